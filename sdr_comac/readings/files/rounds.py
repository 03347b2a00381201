"""The round column of a log: sequence numbers, times or labels, as numbers that sort."""

import functools
import math
import re

import numpy as np

from sdr_comac.readings.cells import SECONDS, Kind, day_number, split_time, to_number, unix_unit
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.numbers import find_decimal_mark
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.names import quoted
from sdr_comac.readings.spec import split_step

_DATE_ORDERS = ("dmy", "mdy", "ymd")
_DAY_S = SECONDS["d"]
_FINE_UNITS = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_NAMED_UNIT = re.compile(
    r"(?<![a-z])(?:(?P<ms>ms|msec|milli\w*)|(?P<us>[uµ]s|micro\w*)|(?P<s>s|sec(ond)?s?)"
    r"|(?P<min>min(ute)?s?)|(?P<h>h|hours?)|(?P<d>days?))(?![a-z])"
)


class RoundKeys:
    """Gives the lines of one round the same key, and later rounds greater keys."""

    def __init__(self, body: Body, index: int) -> None:
        self._body, self._report, spec = body, body.report, body.report.spec
        self.index, self.kind, self._first = index, body.kinds[index], index
        self._labels: dict[str, float] = {}
        self._last: dict[str, float] = {}
        self._ends: list[float] = []  # the first key and the latest
        self._period, self._parsed = spec.round_wrap, functools.lru_cache(1024)(self._parse)
        is_fraction = self.kind is Kind.NUMBER and not "".join(body.column(index)).isdigit()
        self._mark = find_decimal_mark(body, [index]) if is_fraction else "."
        if self.kind is Kind.TIME:
            # A time of day belongs with a date in the column before it. Alone, it wraps.
            pairs = ((split_time(row[index - 1]), split_time(row[index])) for row in body.sample)
            self._first -= any(index and a and b and a[1] is None and not b[0] for a, b in pairs)
            self._order = spec.date_order or self._find_date_order()
            if self._period is None and all((self.raw(r) or 0) < 2 * _DAY_S for r in body.sample):
                self._period = _DAY_S
        elif self.kind is not Kind.NUMBER:
            self._period = 0
            if spec.round_step or spec.round_wrap:
                raise body.report.error(f"{body.place(index)} has labels, so no step and no wrap")
        self._step = spec.round_step and self._in_own_unit(*split_step(spec.round_step))

    def raw(self, cells: list[str]) -> float | None:
        """The number in a row's round cell, or None if that cannot be read."""
        if (text := cells[self.index]).isdecimal() and self.kind is Kind.NUMBER and len(text) < 99:
            return float(text)
        return self._parsed(self._text(cells)) if text else None

    def __call__(self, raw: float, node: str, line: int) -> float:
        """The key of a node's next line."""
        key = raw if self._period == 0 else self._unwrapped(raw, node, line)
        return round(key / self._step, 6) // 1 if self._step else key

    def _unwrapped(self, key: float, node: str, line: int) -> float:
        """Count on where a clock or counter starts again. A key is at most 1/4 of a period late."""
        last, period = self._last.get(node), self._period
        if period is None and last is not None and 0 <= key < last / 2 and last >= 7:
            # A counter's first fall decides: from just under a power of two or ten, it wraps.
            period = min(2 ** int(last).bit_length(), 10 ** len(str(int(last))))
            period = self._period = period if key + period - last <= period / 8 else 0
            if not period:
                self._report.warn(f"line {line} is taken as out of order; see --round-wrap")
        if period:
            late = 1 / 4 if node in self._last else 1 / 2
            if last is None:  # a node starts with the log, if that is sorted by node, or joins now
                last = min(self._ends or [key], key=lambda k: abs(math.remainder(key - k, period)))
            key -= period * math.floor((key - last) / period + late)
            is_plain = self.kind is Kind.TIME and abs(key - last) <= period / 8
            if key // period != last // period and not (is_plain or self._report.spec.round_wrap):
                what = "pass midnight" if self.kind is Kind.TIME else f"wrap at {period}"
                self._report.tally(f"rounds taken to {what} (else give --round-wrap 0)", line)
        self._last[node], self._ends[1:] = key, [key]
        return key

    def _in_own_unit(self, step: float, unit: str) -> float:
        named = _NAMED_UNIT.search(self._body.header[self.index].lower())
        own = "s" if self.kind is Kind.TIME else unix_unit(self._body.numbers(self.index))
        own = own or (named.lastgroup if named else None)
        if unit and own is None:
            self._report.warn("rounds are taken to be in seconds; else give a bare --round-step")
        elif not unit and own in _FINE_UNITS:
            problem = f"--round-step {step:g} is in the column's own unit, {_FINE_UNITS[own]}"
            self._report.warn(f"{problem}; write {step:g}s for seconds, or {step:g}{own}")
        return step * SECONDS[unit] / SECONDS[own or "s"] if unit else step

    def _text(self, cells: list[str]) -> str:
        return " ".join(cells[self._first : self.index + 1]).strip()

    def _parse(self, text: str) -> float | None:
        if self.kind is Kind.NUMBER:
            key = to_number(text, self._mark)
            return key if key is not None and math.isfinite(key) else None
        if self.kind is Kind.TIME:
            parts = split_time(text)
            day = 0 if parts is None or parts[0] is None else day_number(parts[0], self._order)
            return None if parts is None or day is None else _DAY_S * day + (parts[1] or 0.0)
        self._report.check(len(self._labels), Limit.ROUND_LABELS)
        return self._labels.setdefault(text.casefold(), float(len(self._labels)))

    def _find_date_order(self) -> str:
        """The order that fits every date. Several may, if they give the same rounds."""
        dates: dict[str, int] = {}
        for line, cells in self._body.rows(quietly=True):
            text, _ = split_time(self._text(cells)) or (None, None)
            if text and text[:4].isdigit():
                return "ymd"
            if text and len(dates) < Limit.ROUND_LABELS[0]:
                dates.setdefault(text, line)
        found = {order: [(t, day_number(t, order)) for t in dates] for order in _DATE_ORDERS}
        days = {order: {t: day for t, day in found[order] if day is not None} for order in found}
        days = {o: days[o] for o in days if len(days[o]) == max(map(len, days.values()))}
        if len({tuple(sorted(day, key=day.__getitem__)) for day in days.values()}) > 1:
            text, line = next(iter(dates.items()))
            problem = f"dates such as {quoted(text)} can be read in more than one order"
            advice = f"give --date-order {' or '.join(days)}"
            raise self._report.error(f"{problem}; {advice}", f"line {line}")
        # The rounds come out alike, so take the order under which the log is shortest.
        return min(days, key=lambda order: np.ptp([*days[order].values()] or [0]))
