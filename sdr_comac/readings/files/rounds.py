"""The round column of a log: sequence numbers, times or labels, as numbers that sort."""

import math

import numpy as np

from sdr_comac.readings.cells import Kind, decimal_marks, to_number
from sdr_comac.readings.files import limits
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.numbers import find_decimal_mark
from sdr_comac.readings.times import DATE_ORDERS, day_number, split_time
from sdr_comac.readings.wording import quoted

_DAY_S = 86_400
_MAX_LABELS = limits.MAX_KEYED_ROUNDS // 10


class RoundKeys:
    """Gives the lines of one round the same key, and later rounds greater keys."""

    def __init__(self, body: Body, index: int) -> None:
        self._body, self.index, self._step = body, index, body.report.spec.round_step
        self.kind = body.kinds[index]
        self._labels: dict[str, float] = {}
        self._columns = [index]
        self._last: tuple[str, float | None] = ("", None)
        if self.kind is Kind.TIME:
            self._columns = self._date_and_time()
            self._order = body.report.spec.date_order or self._find_date_order()
        elif self.kind is Kind.NUMBER:
            is_whole = all(cell.isdigit() for cell in body.column(index) if decimal_marks(cell))
            self._mark = "." if is_whole else find_decimal_mark(body, [index])
        elif self._step is not None:
            raise body.report.error(f"--round-step needs numbers or times in {body.place(index)}")

    def __call__(self, cells: list[str]) -> float | None:
        """The key of a row, or None if its cell cannot be read."""
        text = cells[self.index] if len(self._columns) == 1 else self._text(cells)
        if text != self._last[0]:
            key = self._key(text.strip())
            if key is not None and self._step is not None:
                key = float(np.floor(round(key / self._step, 6)))
            self._last = text, key
        return self._last[1]

    def _text(self, cells: list[str]) -> str:
        return " ".join(cells[index].strip() for index in self._columns)

    def _key(self, text: str) -> float | None:
        if self.kind is Kind.NUMBER:
            key = float(text) if text.isdecimal() else to_number(text, self._mark)
            return key if key is not None and math.isfinite(key) else None
        if self.kind is Kind.TIME:
            parts = split_time(text)
            day = 0 if parts is None or parts[0] is None else day_number(parts[0], self._order)
            return None if parts is None or day is None else _DAY_S * day + (parts[1] or 0.0)
        if len(self._labels) > _MAX_LABELS:
            raise self._body.report.error(f"more than the limit of {_MAX_LABELS:,} round labels")
        return self._labels.setdefault(text.casefold(), float(len(self._labels)))

    def _date_and_time(self) -> list[int]:
        """A time of day belongs with the date in the column before it."""
        for cells in self._body.sample if self.index > 0 else ():
            before, own = split_time(cells[self.index - 1]), split_time(cells[self.index])
            if before and own and before[1] is None and own[0] is None:
                return [self.index - 1, self.index]
        return [self.index]

    def _find_date_order(self) -> str:
        """The order that fits every date. Several may, if they give the same rounds."""
        dates: dict[str, int] = {}
        for line, cells in self._body.preview():
            parts = split_time(self._text(cells))
            if parts and parts[0] and len(dates) < _MAX_LABELS:
                dates.setdefault(parts[0], line)
                if parts[0][:4].isdigit():
                    return "ymd"
        days = {order: [day_number(text, order) for text in dates] for order in DATE_ORDERS}
        fewest = min(numbers.count(None) for numbers in days.values())
        possible = [order for order in DATE_ORDERS if days[order].count(None) == fewest]
        rankings = {
            tuple(sorted(dates, key=lambda text: day_number(text, order) or 0))
            for order in possible
        }
        if len(rankings) > 1:
            text, line = next(iter(dates.items()))
            raise self._body.report.error(
                f"dates such as {quoted(text)} can be read in more than one order;"
                f" give --date-order {' or '.join(possible)}",
                f"line {line}, {self._body.place(self.index)}",
            )
        # The rounds come out alike, so take the order under which the log is shortest.
        known = {
            order: [day for day in days[order] if day is not None] or [0] for order in possible
        }
        return min(possible, key=lambda order: max(known[order]) - min(known[order]))
