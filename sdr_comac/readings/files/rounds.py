"""The round column of a log: sequence numbers, times or labels, as numbers that sort."""

import math
import re

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import SECONDS, Kind, day_number, split_time, to_number, unix_unit
from sdr_comac.readings.files.blocks import Block, Indices
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.numbers import find_decimal_mark
from sdr_comac.readings.files.report import Advice
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.files.times import DATE_ORDERS, DAY_S, sample_times, seconds, time_columns
from sdr_comac.readings.names import quoted
from sdr_comac.readings.spec import split_step

_FINE_UNITS = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_NAMED_UNIT = re.compile(
    r"(?<![a-z])(?:(?P<ms>ms|msec|milli\w*)|(?P<us>[uµ]s|micro\w*)|(?P<s>s|sec(ond)?s?)"
    r"|(?P<min>min(ute)?s?)|(?P<h>h|hours?)|(?P<d>days?))(?![a-z])"
)
_COMES_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
_LEAST_TOP = 7
"""A counter that falls from less than this is out of order, and has not wrapped."""


def own_unit(body: Body, index: int) -> str | None:
    """The unit of time of a column, if its values or its name show one."""
    if body.kinds[index] is Kind.TIME:
        return "s"
    named = _NAMED_UNIT.search(body.header[index].lower())
    return unix_unit(body.numbers(index).tolist()) or (named.lastgroup if named else None)


class RoundKeys:
    """Gives the lines of one round the same key, and later rounds greater keys."""

    def __init__(self, body: Body, index: int) -> None:
        self._body, self._report, spec = body, body.report, body.report.spec
        self.index, self.kind = index, body.kinds[index]
        self._labels: dict[str, float] = {}
        self._period = spec.round_wrap
        """None while it is not known whether the column wraps."""
        self._last = np.full(Limit.NODES[0] + 1, np.nan)
        """Each node's latest number, as it was written."""
        self._offsets = np.zeros(Limit.NODES[0] + 1)
        """What is added to each node's numbers, for the times that they have wrapped."""
        self._ends: list[float] = []  # the first key and the latest
        self._mark = "."
        if self.kind is Kind.TIME:
            self._columns = time_columns(body, index)
            self._order = spec.date_order or self._find_date_order()
            has_dates = (sample_times(body, index, body.sample) >= 2 * DAY_S).any()
            if self._period is None and not has_dates:
                self._period = DAY_S
        elif self.kind is not Kind.NUMBER:
            self._period = 0
            if spec.round_step or spec.round_wrap:
                problem = f"{body.place(index)} has labels, so no step and no wrap"
                raise body.report.error(problem, Advice({"round_step": None, "round_wrap": None}))
        elif not "".join(body.column(index)).isdigit():
            self._mark = find_decimal_mark(body, [index])
        self._step = self._in_own_unit(*split_step(spec.round_step)) if spec.round_step else None

    def raw(self, block: Block) -> Floats:
        """The number in each row's round cell, or NaN if that cannot be read."""
        if self.kind is Kind.TIME:
            return seconds([block.column(index) for index in self._columns], self._order)
        cells = block.column(self.index)
        if self.kind is Kind.NUMBER:
            raw = cells.numbers(self._mark)
            others = np.flatnonzero(np.isnan(raw))
            raw[others] = np.array([self._number(text) for text in cells[others].texts()], float)
            return np.where(np.isinf(raw), np.nan, raw)
        texts, positions = cells.distinct()
        return np.array([self._label_number(text.strip()) for text in texts])[positions]

    def _number(self, text: str) -> float | None:
        return float(text) if text.isdecimal() else to_number(text.strip(" \t()"), self._mark)

    def _label_number(self, label: str) -> float:
        if not label:
            return math.nan
        self._report.check(len(self._labels), Limit.ROUND_LABELS)
        return self._labels.setdefault(label.casefold(), float(len(self._labels)))

    def __call__(self, raw: Floats, nodes: Indices, lines: Indices) -> Floats:
        """The keys of the next lines. Row r is of the node with the number `nodes[r]`."""
        keys = raw if self._period == 0 else self._unwrapped(raw, nodes, lines)
        if self._step:
            return np.floor(np.round(keys / self._step, 6))
        return keys

    def _unwrapped(self, raw: Floats, nodes: Indices, lines: Indices) -> Floats:
        """Count on where a clock or counter starts again. A key is at most 1/4 of a period late."""
        order = np.argsort(nodes.astype(np.uint16), kind="stable")
        bounds = np.flatnonzero(np.diff(nodes[order], prepend=-1, append=-1))
        firsts, lasts = order[bounds[:-1]], order[bounds[1:] - 1]
        before = np.empty(len(raw))
        before[order[1:]] = raw[order[:-1]]
        before[firsts] = self._last[nodes[firsts]]
        self._last[nodes[lasts]] = raw[lasts]
        start = 0
        if self._period is None:
            falls = np.flatnonzero((raw >= 0) & (raw < before / 2) & (before >= _LEAST_TOP))
            if len(falls):
                start = int(falls[0])
                self._period = self._period_at(before[start], raw[start], int(lines[start]))
        self._ends = self._ends or [raw[0], raw[0]]
        if not (period := self._period):
            self._ends[1] = raw[-1]
            return raw
        # What each line adds to its node's offset. That of a new node depends on the line before.
        jumps = -period * np.floor(np.nan_to_num(raw - before) / period + 1 / 4)
        jumps[:start] = 0
        sums = np.cumsum(jumps[order])
        offsets = self._offsets[nodes]
        offsets[order] += sums - np.repeat(sums[bounds[:-1]] - jumps[firsts], np.diff(bounds))
        previous = before + offsets - jumps
        for group in np.argsort(firsts):
            if np.isnan(before[row := firsts[group]]) and row >= start:
                latest = raw[row - 1] + offsets[row - 1] if row else self._ends[1]
                # A node starts with the log, if that is sorted by node, or joins now.
                ends = self._ends[0], latest
                previous[row] = min(
                    ends, key=lambda end: abs(math.remainder(raw[row] - end, period))
                )
                own = order[bounds[group] : bounds[group + 1]]
                shift = -period * math.floor((raw[row] - previous[row]) / period + 1 / 2)
                offsets[own] += shift
                previous[own[1:]] += shift
        self._offsets[nodes[lasts]] = offsets[lasts]
        keys = raw + offsets
        self._ends[1] = keys[-1]
        self._tally_wraps(keys[start:], previous[start:], lines[start:], period)
        return keys

    def _period_at(self, last: float, raw: float, line: int) -> float:
        """A counter's first fall decides: from just under a power of two or ten, it wraps."""
        period: int = min(2 ** int(last).bit_length(), 10 ** len(str(int(last))))
        if raw + period - last <= period / 8:
            return period
        wrap = Advice({"round_wrap": int(last) + 1}, "if the count starts again there")
        self._report.warn(f"line {line} is taken as out of order", *([wrap] if raw <= 1 else []))
        return 0

    def _tally_wraps(self, keys: Floats, previous: Floats, lines: Indices, period: float) -> None:
        """A wrap is a guess, unless the user gave its period or a clock just passes midnight."""
        is_guess = np.floor(keys / period) != np.floor(previous / period)
        if self.kind is Kind.TIME:
            is_guess &= np.abs(keys - previous) > period / 8
        if is_guess.any() and not self._report.spec.round_wrap:
            what = "pass midnight" if self.kind is Kind.TIME else f"wrap at {period}"
            advice = Advice({"round_wrap": 0}, "if they are out of order")
            first_line, count = int(lines[is_guess][0]), np.count_nonzero(is_guess)
            self._report.tally(f"rounds taken to {what}", first_line, advice, count=int(count))

    def _in_own_unit(self, step: float, unit: str) -> float:
        own = own_unit(self._body, self.index)
        if unit and own is None:
            problem = f"the numbers in {self._body.place(self.index)} are taken to be in seconds"
            self._report.warn(f"{problem}; a --round-step without a unit is in the column's own")
        elif not unit and own in _FINE_UNITS:
            problem = f"--round-step {step:g} is in the column's own unit, {_FINE_UNITS[own]}"
            self._report.warn(problem, Advice({"round_step": f"{step:g}s"}, "for seconds"))
        return step * SECONDS[unit] / SECONDS[own or "s"] if unit else step

    def _find_date_order(self) -> str:
        """The order that fits every date. Several may, if they give the same rounds."""
        dates: dict[str, int] = {}
        for block in self._body.blocks(quietly=True):
            texts, positions = block.column(self._columns[0]).distinct()
            lines = block.lines[np.unique(positions, return_index=True)[1]].tolist()
            for text, line in zip(texts, lines, strict=True):
                date, _ = split_time(text.strip()) or (None, None)
                if date and date[:4].isdigit():
                    return "ymd"
                if date and len(dates) < Limit.ROUND_LABELS[0]:
                    dates.setdefault(date, line)
        found = {order: [(t, day_number(t, order)) for t in dates] for order in DATE_ORDERS}
        days = {order: {t: day for t, day in found[order] if day is not None} for order in found}
        fitting = [order for order in days if len(days[order]) == max(map(len, days.values()))]
        # The order under which the log is shortest is the likeliest.
        fitting.sort(key=lambda order: np.ptp([*days[order].values()] or [0]))
        if len({tuple(sorted(days[order], key=days[order].__getitem__)) for order in fitting}) > 1:
            date, line = next(iter(dates.items()))
            problem = f"dates such as {quoted(date)} can be read in more than one order"
            advice = [
                Advice({"date_order": order}, f"if the {_COMES_FIRST[order]} comes first")
                for order in fitting
            ]
            raise self._report.error(problem, *advice, line=line)
        return fitting[0]
