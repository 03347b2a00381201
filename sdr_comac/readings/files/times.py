"""Columns of dates and times, as seconds."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import SECONDS, TIME, Kind, any_number, day_number, split_time
from sdr_comac.readings.files.blocks import Cells, decimals, distinct_rows
from sdr_comac.readings.files.body import Body

DATE_ORDERS = ("dmy", "mdy", "ymd")
DAY_S = SECONDS["d"]


def time_columns(body: Body, index: int) -> list[int]:
    """The columns that make up a time: a time of day belongs with a date in the column before."""
    if index > 0:
        for row in body.sample:
            date, clock = split_time(row[index - 1]), split_time(row[index])
            if date and clock and date[1] is None and clock[0] is None:
                return [index - 1, index]
    return [index]


def seconds(parts: Sequence[Cells], order: str) -> Floats:
    """The times in the columns from `time_columns`, with dates in this order."""
    total = np.zeros(len(parts[0]))
    for cells in parts:
        total += _seconds_in(cells, order)
    return total


def _seconds_in(cells: Cells, order: str) -> Floats:
    """Each cell's seconds since 1970, or since midnight if it has no date. NaN if it is no time.

    Cells of one shape have their minutes and seconds in the same places. Those are read together
    and set to zero, which leaves one text for each hour to be parsed.
    """
    characters = cells.characters()
    is_digit = (characters >= ord("0")) & (characters <= ord("9"))
    shapes = np.where(is_digit, np.uint8(ord("0")), characters)
    past_the_hour = np.zeros(len(cells))
    firsts, positions = distinct_rows(shapes)
    for position, first in enumerate(firsts.tolist()):
        shape = shapes[first].tobytes().rstrip(b"\0 ").decode("latin-1")
        found = TIME.fullmatch(shape, len(shape) - len(shape.lstrip()))
        if found is None:
            continue
        rows = np.flatnonzero(positions == position)
        for part, unit_s in (("minute", 60), ("second", 1)):
            if found[part]:
                start, end = found.span(part)
                mark = "," if "," in found[part] else "."
                digits = characters[rows, start:end][:, :15]  # down to picoseconds
                past_the_hour[rows] += unit_s * decimals(digits, digits.shape[1], mark)
                characters[rows, start:end] = shapes[first, start:end]
    firsts, positions = distinct_rows(characters)
    hours = [_seconds_of(characters[first].tobytes(), order) for first in firsts.tolist()]
    past_the_hour += np.take(hours, positions)
    return past_the_hour


@functools.lru_cache(1 << 12)
def _seconds_of(cell: bytes, order: str) -> float:
    parts = split_time(cell.decode("utf-8", "replace").rstrip("\0").strip())
    if parts is None:
        return math.nan
    date, clock = parts
    day = 0 if date is None else day_number(date, order)
    return math.nan if day is None else DAY_S * day + (clock or 0.0)


def sample_times(body: Body, index: int, rows: Sequence[list[str]]) -> Floats:
    """A column of times or numbers in some rows. Dates are read in the likeliest order."""
    if body.kinds[index] is not Kind.TIME:
        return np.array([any_number(row[index]) for row in rows], float)
    parts = [Cells.of([row[i] for row in rows]) for i in time_columns(body, index)]
    orders = [body.report.spec.date_order] if body.report.spec.date_order else DATE_ORDERS
    readings = [seconds(parts, order) for order in orders]

    def unlikeliness(times: Floats) -> tuple[int, float]:
        known = times[~np.isnan(times)]
        return -len(known), float(np.ptp(known)) if len(known) else 0.0

    likeliest: Floats = min(readings, key=unlikeliness)
    return likeliest
