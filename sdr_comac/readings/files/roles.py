"""Which columns are sensors, and which are times, indices or labels.

A column of numbers is left out in silence only if its name gives a reason and its values bear the
name out. Values alone leave it out if they are plainly those of a clock or a serial number, and
unlike the other columns. That draws a warning, and so does a name that the values do not bear out.
"""

import enum
import itertools
import re

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import Kind, split_time
from sdr_comac.readings.files import patterns
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.names import Meaning

_YEARS, _MONTHS, _DAYS = (1900, 2100), (1, 12), (1, 31)
_DATES = ((_YEARS, _MONTHS, _DAYS), (_DAYS, _MONTHS, _YEARS), (_MONTHS, _DAYS, _YEARS))
_TIME_OF_DAY = (24, 59, 60)
"""The greatest hour, minute and second."""
_ABBREVIATED = re.compile(r"yy|mm|dd|hh|mn|min|ss|sec|second", re.IGNORECASE)
"""Parts of a time, unless they are millimetres, a wind's direction or a minimum."""
_GREATEST = {"yy": 2100, "dd": 31, "hh": 24}
_LEAST_WRAP = 255
_COMPARED = 50
"""With how many other columns one is compared."""


class Role(enum.Enum):
    """What a column is taken for. The value is what the user is told."""

    SENSOR = "read as sensors"
    CLOCK = "left out as times and indices"
    LABEL = "left out as labels and text"
    LIKELY_SENSOR = "read as sensors, as their values are not what their names suggest"
    LIKELY_CLOCK = "left out because their values look like times or indices"
    LIKELY_LABEL = "left out because they look like ids"


SENSORS = (Role.SENSOR, Role.LIKELY_SENSOR)
CLOCKS = (Role.CLOCK, Role.LIKELY_CLOCK)
LABELS = (Role.LABEL, Role.LIKELY_LABEL)


def find_roles(body: Body) -> dict[int, Role]:
    """What each column that is in use is for."""
    roles = {index: _by_name(body, index) for index in body.used_columns}
    for index in _calendar_parts(body, roles):
        name = body.header[index]
        is_named = Meaning.CLOCK.fits(name) or _ABBREVIATED.fullmatch(name)
        roles[index] = Role.CLOCK if is_named else Role.LIKELY_CLOCK
    sensors = [i for i in roles if roles[i] in SENSORS and len(body.numbers(i))]
    suspects = {i: role for i in sensors if (role := _by_values(body, i)) is not Role.SENSOR}
    plain = [index for index in sensors if index not in suspects]
    for index, role in suspects.items():
        others = plain
        if not plain and patterns.are_times(body.numbers(index)):
            others = [other for other in sensors[: _COMPARED + 1] if other != index]
        if role is Role.CLOCK or _stands_out(body, index, others[:_COMPARED]):
            roles[index] = role
    levels = [body.numbers(index) for index in sensors if roles[index] in SENSORS][:_COMPARED]
    for index in roles.keys() - suspects.keys():
        is_doubtful = roles[index] is Role.LIKELY_LABEL
        if is_doubtful and (not levels or patterns.is_alike(body.numbers(index), levels)):
            roles[index] = Role.LIKELY_SENSOR
    return roles


def _by_name(body: Body, index: int) -> Role:
    """What a column's kind and name say, as far as its values agree."""
    name, kind = body.header[index], body.kinds[index]
    if kind is Kind.TIME:
        return Role.CLOCK
    if kind is Kind.TEXT:
        return Role.CLOCK if Meaning.CLOCK.fits(name) else Role.LABEL
    if not name:
        return Role.SENSOR
    values = body.numbers(index)
    if Meaning.CLOCK.fits(name):
        if (values > _GREATEST.get(name.casefold(), np.inf)).any():
            return Role.SENSOR
        is_clock = patterns.are_times(values) or patterns.are_ordered(values)
        return Role.CLOCK if is_clock else Role.LIKELY_SENSOR
    if body.width == 1:
        return Role.SENSOR
    if is_place(body, index):
        return Role.LABEL if _stays_near(values) else Role.LIKELY_SENSOR
    if Meaning.LABEL.fits(name) and (patterns.are_whole(values) or not len(values)):
        is_label = _has_few(values) or patterns.are_ordered(values)
        return Role.LABEL if is_label else Role.LIKELY_LABEL
    return Role.SENSOR


def is_place(body: Body, index: int) -> bool:
    """Whether a column is named like a coordinate. A height is one only beside others."""
    name = body.header[index]
    if Meaning.HEIGHT.fits(name):
        return any(map(Meaning.COORDINATE.fits, body.header))
    return Meaning.COORDINATE.fits(name)


def _has_few(values: Floats) -> bool:
    """Whether there are few different values for so many lines, as of ids or flags."""
    return len(np.unique(values)) <= max(2, 2 * np.sqrt(len(values)))


def _stays_near(values: Floats) -> bool:
    """Whether values are those of a few places, or of one that creeps by a hundredth a line."""
    if _has_few(values):
        return True
    return bool(np.median(np.abs(np.diff(values))) <= max(np.abs(values).max(), 1) / 100)


def _by_values(body: Body, index: int) -> Role:
    """What a column looks like by itself. A name such as `t` or `sample` takes less convincing."""
    name, values = body.header[index], body.numbers(index)
    if name:
        is_refuted = Meaning.CLOCK.fits(name)
        is_hinted = name != "T" and Meaning.CLOCK_IF_RISING.fits(name) and not is_refuted
    else:
        is_hinted = body.has_header and index == 0  # as pandas and R write their row numbers
    if patterns.are_times(values):
        return Role.CLOCK if is_hinted and name else Role.LIKELY_CLOCK
    if _is_serial_number(body, index):
        return Role.LIKELY_LABEL
    step, is_long = patterns.even_step(values), len(values) >= patterns.CONVINCING_ROWS
    if step and patterns.recur(values.tolist()) and values.max() < _LEAST_WRAP:
        return Role.SENSOR  # the numbers of nodes, in turn
    is_counted = step > 0 and (is_long or values[0] in (0, 1, step))
    if is_hinted and is_counted and (len(values) > 2 or step == 1):
        return Role.CLOCK
    if index > 0:
        is_clock = is_counted and step == 1 and len(values) > 3
    elif is_hinted and patterns.rise(values):
        is_clock = is_long or patterns.are_whole(values) or values[0] == 0 or not name
    else:
        is_clock = (is_counted and len(values) > (3 if name else 2)) or patterns.are_days(values)
    return Role.LIKELY_CLOCK if is_clock else Role.SENSOR


def _is_serial_number(body: Body, index: int) -> bool:
    """Whether a column has one long number, with zeros before it or on the first line alone."""
    first, *rest = body.column(index)
    if not (first.isdecimal() and len(first) >= 5 and len(rest) >= 2):
        return False
    return not any(rest) or (first.startswith("0") and int(first) > 0 and set(rest) <= {first, ""})


def _stands_out(body: Body, index: int, others: list[int]) -> bool:
    """Whether a column is unlike the sensors. Where all rise alike, they are meters."""
    if not others:
        return False
    values, rest = body.numbers(index), [body.numbers(other) for other in others]
    if not patterns.is_alike(values, rest):
        return True
    if all(patterns.rise(other) or patterns.even_step(other) for other in rest):
        return False
    # A count from the start may pass through the sensors' level by chance.
    is_from_the_start = values[0] <= max(1, patterns.even_step(values))
    is_toy = len(values) < patterns.CONVINCING_ROWS and all(map(patterns.are_whole, rest))
    return is_from_the_start and not (is_toy and body.header[index])


def _calendar_parts(body: Body, roles: dict[int, Role]) -> list[int]:
    """Whole numbers side by side that make a date, and those after a date that make its time."""
    parts: list[int] = []
    for index in roles:
        date = list(range(index, index + 3))
        if index in parts:
            continue
        if date[-1] < body.width and _make_a_date(body, date):
            parts += date + _time_of_day(body, date, _TIME_OF_DAY)
        elif body.kinds[index] is Kind.TIME:
            if all((split_time(cell) or (None, None))[1] is None for cell in body.column(index)):
                parts += _time_of_day(body, [index], _TIME_OF_DAY)
        elif roles[index] is Role.CLOCK and body.header[index].casefold() in ("hh", "hour"):
            parts += _time_of_day(body, [index], _TIME_OF_DAY[1:])
    return parts


def _lie_within(body: Body, index: int, least: int, most: int) -> bool:
    values = body.numbers(index)
    if 10 * len(values) < 9 * len(body.sample) or not least <= values[0] <= most:
        return False
    return patterns.are_whole(values) and least <= values.min() and values.max() <= most


def _make_a_date(body: Body, columns: list[int]) -> bool:
    forms = list(_DATES)
    if body.header[columns[0]].casefold() == "yy" or _is_padded(body, columns[1]):
        forms.append(((0, 99), _MONTHS, _DAYS))
    for form in forms:
        if all(_lie_within(body, i, *bounds) for i, bounds in zip(columns, form, strict=True)):
            day, month, year = sorted(columns, key=lambda i: _rank(form[i - columns[0]]))
            if len({len(body.numbers(i)) for i in columns}) == 1:
                days = (body.numbers(year) * 12 + body.numbers(month)) * 31 + body.numbers(day)
                if patterns.are_ordered(days) or _has_few(days):
                    return True
    return False


def _rank(bounds: tuple[int, int]) -> int:
    return {_DAYS: 0, _MONTHS: 1}.get(bounds, 2)


def _is_padded(body: Body, index: int) -> bool:
    return any(re.fullmatch(r"0\d", cell) for cell in body.column(index))


def _time_of_day(body: Body, before: list[int], greatest: tuple[int, ...]) -> list[int]:
    """The columns after `before` that are spelt or named like parts of a time, or that move so."""
    parts: list[int] = []
    for index, most in zip(range(before[-1] + 1, body.width), greatest, strict=False):
        if not _lie_within(body, index, 0, most):
            break
        name = body.header[index]
        is_named = Meaning.CLOCK.fits(name) or _ABBREVIATED.fullmatch(name)
        if not (is_named or _is_padded(body, index) or _moves_on(body, before + parts, index)):
            break
        parts.append(index)
    return parts


def _moves_on(body: Body, coarser: list[int], index: int) -> bool:
    """Whether a column rises between lines that agree in the coarser parts of their time."""
    ups = downs = 0
    for row, following in itertools.pairwise(body.sample):
        cell, next_cell = row[index], following[index]
        if all(row[i] == following[i] for i in coarser) and (cell + next_cell).isdecimal():
            if int(next_cell or 0) > int(cell or 0):
                ups += 1
            elif cell != next_cell:
                downs += 1
    return ups >= 2 and ups >= 3 * downs
