"""Which columns are sensors, and which are times, indices or labels.

A column with a name is left out only if the name gives a reason. Values alone leave out only a
column without one, and that with a warning.
"""

import enum
import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sdr_comac.readings.cells import Kind, unix_unit
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.names import Meaning

_DIGITS_OF_A_DATE = re.compile(r"(199|20\d)\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
_SPREADSHEET_DAYS = (32_000, 60_000)  # 1987 to 2064
_CONVINCING_ROWS = 10
_CALENDAR_PARTS = re.compile(r"(yy|yyyy|dd|hh) mm|(hh|hour) min|(mm|min|minute) (ss|sec|second)")
"""Pairs of names, of which the second means part of a time only after the first."""


class Role(enum.Enum):
    """What a column is taken for. The value is what the user is told."""

    SENSOR = "read as sensors"
    CLOCK = "left out as times and indices"
    LABEL = "left out as labels and text"
    LIKELY_SENSOR = "read as sensors, though their values look like times or indices"
    LIKELY_CLOCK = "left out because their values look like times or indices"


CLOCKS = (Role.CLOCK, Role.LIKELY_CLOCK)


def is_label(body: Body, index: int) -> bool:
    """Whether a column holds text, ids or coordinates."""
    name = body.header[index]
    if Meaning.HEIGHT.fits(name):
        name = next(filter(Meaning.COORDINATE.fits, body.header), name)
    is_id = Meaning.LABEL.fits(name) and all(map(float.is_integer, body.numbers(index)))
    is_named = body.width > 1 and (is_id or Meaning.COORDINATE.fits(name))
    return is_named or body.kinds[index] is Kind.TEXT


def role(body: Body, index: int) -> Role:
    """What a column is for."""
    name, values = body.header[index], body.numbers(index)
    is_part = _CALENDAR_PARTS.fullmatch(" ".join(body.header[index - 1 : index + 1]).casefold())
    if body.kinds[index] is Kind.TIME or Meaning.CLOCK.fits(name) or is_part:
        return Role.CLOCK
    if is_label(body, index):
        return Role.LABEL
    is_hinted = name != "T" and Meaning.CLOCK_IF_RISING.fits(name) if name else body.has_header
    if unix_unit(values) or all(map(_DIGITS_OF_A_DATE.fullmatch, body.column(index))):
        return Role.LIKELY_CLOCK if not name else Role.CLOCK if is_hinted else Role.LIKELY_SENSOR
    if not _rises(values):
        return Role.SENSOR
    steps, is_long = np.diff(values), len(values) >= _CONVINCING_ROWS
    is_even, is_whole = np.ptp(steps) <= 0.1 * steps[0], all(map(float.is_integer, values))
    starts = values[0] in (0, 1) and (len(steps) > 1 or (is_hinted and steps[0] == 1))
    is_regular = is_even and (is_long or starts)
    if is_hinted and (name or index == 0) and is_regular:
        return Role.CLOCK
    # Where every column rises, they are meters.
    others = [i for i in range(min(body.width, 20)) if i != index and body.kinds[i] is Kind.NUMBER]
    stands_out = any(not _rises(body.numbers(i)) for i in others) or (is_regular and is_long)
    is_day = _SPREADSHEET_DAYS[0] < values[0] < values[-1] < _SPREADSHEET_DAYS[1]
    by_name = is_hinted and (is_long or is_whole or not values[0] or not name)
    if index == 0 and others and (by_name or (not name and stands_out and (is_regular or is_day))):
        return Role.LIKELY_CLOCK
    counts = name and is_whole and len(steps) > 1 and {*steps} == {1}
    is_striking = is_regular or counts or len(values) >= (5 if index else 1) * _CONVINCING_ROWS
    return Role.LIKELY_SENSOR if is_striking and stands_out else Role.SENSOR


def _rises(values: Sequence[float]) -> bool:
    return len(values) > 1 and all(a < b for a, b in itertools.pairwise(values))


def turnover(labels: Sequence[str]) -> float:
    """The share of lines on which a label changes; 0 unless several labels keep coming back.

    It is near 1 where sensors take turns, and near 0 for a state such as `ok` or `low`.
    """
    recurring = [count for label, count in Counter(labels).items() if label and count > 1]
    if len(recurring) < 2 or 4 * sum(recurring) < 3 * len(labels):
        return 0.0
    return sum(a != b for a, b in itertools.pairwise(labels)) / (len(labels) - 1)
