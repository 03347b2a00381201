"""Which columns are sensors, and which are times, indices or labels."""

import itertools
import math
from collections.abc import Sequence

from sdr_comac.readings.cells import Kind, any_number
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.names import hints_at_a_clock, names_a_clock, names_a_node
from sdr_comac.readings.wording import quoted

_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_SPREADSHEET_DAYS = (32_000, 60_000)  # 1987 to 2064
_CONVINCING_ROWS = 10
_CALENDAR_PARTS = {
    "mm": ("yy", "yyyy", "dd", "hh"),
    "min": ("hh", "hour"),
    **dict.fromkeys(("ss", "sec", "second"), ("mm", "min", "minute")),
}
"""Names that mean part of a time only after one of these others."""


def _numbers(body: Body, index: int) -> list[float]:
    numbers = (any_number(cell) for cell in body.column(index))
    return [number for number in numbers if number is not None]


def _steps(values: Sequence[float]) -> list[float]:
    return [after - before for before, after in itertools.pairwise(values)]


def _rises_evenly(values: Sequence[float]) -> bool:
    steps = _steps(values)
    return bool(steps) and all(s > 0 and math.isclose(s, steps[0], rel_tol=0.01) for s in steps)


def _counts(values: Sequence[float]) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and set(_steps(values)) == {1}


def _is_timestamp(values: Sequence[float]) -> bool:
    """Whether numbers are Unix times, in seconds down to nanoseconds, or digits of a date."""
    if not values:
        return False
    low, high = min(values), max(values)
    is_unix = any(
        _UNIX_SECONDS[0] < low / 1000**k <= high / 1000**k < _UNIX_SECONDS[1] for k in range(4)
    )
    is_digits = any(1990 < low / 100**k <= high / 100**k < 2100 for k in (2, 4, 5))
    steps = _steps(values)
    in_order = max(sum(s >= 0 for s in steps), sum(s <= 0 for s in steps)) >= 0.9 * len(steps)
    return (is_unix or is_digits) and in_order and (low < high or len(values) == 1)


def is_clock(body: Body, index: int) -> bool:
    """Whether a column tells when a row was taken, or which row it is."""
    name = body.header[index]
    if body.kinds[index] is Kind.TIME or names_a_clock(name):
        return True
    if name.casefold() in _CALENDAR_PARTS and index > 0:
        before = body.header[index - 1].casefold()
        if before in _CALENDAR_PARTS[name.casefold()]:
            return True
    if body.kinds[index] is not Kind.NUMBER:
        return False
    values = _numbers(body, index)
    if _is_timestamp(values):
        return True
    steps = _steps(values)
    is_long = len(values) >= _CONVINCING_ROWS
    if not steps or min(steps) < 0:
        return False
    if name and hints_at_a_clock(name):
        leads = index == 0 and name != "T" and len(values) > 2 and _rises_evenly(values)
        return min(steps) > 0 and (is_long or leads or values[0] == 0 or _counts(values))
    if index > 0 or body.width == 1:
        return False
    # The first column, with a name that says nothing: it must stand out from the others.
    others = [other for other in range(1, min(body.width, 20)) if body.kinds[other] is Kind.NUMBER]
    if body.has_header and not name and min(steps) > 0:
        return True
    if not others or all(_rises_evenly(_numbers(body, other)) for other in others):
        return not name and _counts(values) and is_long
    if name:
        return _counts(values) and is_long
    is_day = _SPREADSHEET_DAYS[0] < values[0] < values[-1] < _SPREADSHEET_DAYS[1]
    starts_even = len(values) > 2 and values[0] in (0, 1) and _rises_evenly(values)
    return min(steps) > 0 and (starts_even or is_day or (is_long and _rises_evenly(values)))


def is_label(body: Body, index: int) -> bool:
    """Whether a column holds text, or the numbers by which sensors go."""
    if body.kinds[index] is Kind.TEXT:
        return True
    is_whole = all(number.is_integer() for number in _numbers(body, index))
    return names_a_node(body.header[index]) and is_whole and body.width > 1


def used_columns(body: Body) -> Sequence[int]:
    """All but the empty, unnamed columns that stray separators leave."""
    used = [i for i in range(body.width) if body.header[i] or body.kinds[i] is not Kind.MISSING]
    return used if body.has_header or not used else range(used[0], used[-1] + 1)


def warn_of_counters(body: Body, columns: Sequence[int]) -> None:
    """Point out a column that is read as a sensor although it only ever rises."""
    for index in columns[:20]:
        values = _numbers(body, index)
        if len(values) >= (5 if index else 1) * _CONVINCING_ROWS and min(_steps(values)) > 0:
            body.report.warnings.append(
                f"{quoted(body.names[index])} only rises, like a time or an index;"
                " if it is no sensor, leave it out with --columns"
            )
