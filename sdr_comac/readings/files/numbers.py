"""Turning many cells into readings: which decimal mark a file uses, and quick conversion."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.readings.cells import Kind, decimal_marks, to_number
from sdr_comac.readings.files import limits
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.sheet import Row
from sdr_comac.readings.wording import quoted

_MARK_NAMES = {".": "point", ",": "comma"}


def batches(rows: Iterable[Row], width: int) -> Iterator[list[Row]]:
    """Rows in groups of bounded size, each valid until the next is asked for."""
    rows = iter(rows)
    while batch := list(itertools.islice(rows, max(1, limits.BATCH_CELLS // width))):
        yield batch
        batch.clear()  # or two would be in memory while the next is read


def find_decimal_mark(body: Body, columns: Sequence[int]) -> str:
    """The decimal mark of these columns, from cells such as `0,5` that allow only one."""
    report, separator = body.report, body.sheet.separator
    if report.spec.decimal is not None:
        return report.spec.decimal
    doubtful: dict[str, tuple[int, int, str]] = {}
    for batch in batches(body.preview(), body.width):
        votes: Counter[str] = Counter()
        for line, index, cell in ((n, i, cells[i]) for n, cells in batch for i in columns):
            if "." in cell or "," in cell:
                marks = decimal_marks(cell)
                if len(marks) == 1:
                    votes[marks] += 1
                elif marks:
                    doubtful.setdefault("." if "." in cell else ",", (line, index, cell.strip()))
        if votes:
            return votes.most_common(1)[0][0]
    if not doubtful or (list(doubtful) == ["."] and separator in (",", None)):
        return "."
    numeric = [index for index, kind in enumerate(body.kinds) if kind is Kind.NUMBER]
    elsewhere = {decimal_marks(cells[index]) for cells in body.sample for index in numeric}
    if len(elsewhere & {".", ","}) == 1:
        return "." if "." in elsewhere else ","
    # Every mark has three digits after it. Beside whole hundreds it may well mean thousands.
    mark, (line, index, cell) = doubtful.popitem()
    has_hundreds = any(re.fullmatch(r"-?\d{3}", other) for other in body.column(index))
    if doubtful or has_hundreds or (mark == "," and separator != ";"):
        raise report.error(
            f"{quoted(cell)} may be {to_number(cell, '.'):g} or {to_number(cell, ','):g};"
            " give --decimal point or --decimal comma",
            f"line {line}, {body.place(index)}",
        )
    if separator == ";":
        report.warnings.append(
            f"{quoted(cell)} on line {line} is read as {to_number(cell, mark):g};"
            f" if it has thousands, give --decimal {'comma' if mark == '.' else 'point'}"
        )
    return mark


class Converter:
    """Reads the numbers in some columns of a table."""

    def __init__(self, body: Body, columns: Sequence[int]) -> None:
        self._body, self._columns = body, columns
        self.mark = find_decimal_mark(body, columns)
        body.report.notes.append(f"decimal mark: {_MARK_NAMES[self.mark]}")

    def __call__(self, batch: Sequence[Row]) -> Floats:
        """The readings, shaped (rows, columns), with NaN for a missing one."""
        cells = [row[index] for _, row in batch for index in self._columns]
        values = np.fromiter(self._plain_numbers(cells), np.float64, len(cells))
        for position in np.flatnonzero(~np.isfinite(values)).tolist():
            if cells[position]:
                row, column = divmod(position, len(self._columns))
                values[position] = self._parse(cells[position], batch[row][0], column)
        values[np.isin(values, self._body.missing.numbers)] = np.nan
        return values.reshape(len(batch), len(self._columns))

    def _plain_numbers(self, cells: list[str]) -> Iterator[float]:
        """What `float` can read, and NaN for the rest, which gets a closer look."""
        if self.mark == ",":
            cells = [cell.replace(".", "?").replace(",", ".") for cell in cells]
        for cell in cells:
            try:
                yield float(cell) if cell and "_" not in cell else math.nan
            except ValueError:
                yield math.nan

    def _parse(self, cell: str, line: int, column: int) -> float:
        body = self._body
        value = body.missing.parse(cell, self.mark)
        if value is None:
            text = quoted(cell.strip(), 40)
            if decimal_marks(cell):
                problem = f"{text} does not have a decimal {_MARK_NAMES[self.mark]} (--decimal)"
            else:
                problem = f"{text} is not a number; if it means no reading, give --missing {text}"
            body.report.bad(problem, line, body.place(self._columns[column]))
        elif math.isinf(value):
            body.report.tally("infinite values counted as missing", line)
        else:
            return value
        return math.nan
