"""Turning many cells into readings: which decimal mark a file uses, and quick conversion."""

import functools
import itertools
import math
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.readings.cells import Kind, Missing, decimal_marks, split_unit, to_number
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.sheet import Row, T
from sdr_comac.readings.names import listed, matches, quoted

_BATCH_CELLS = 20_000
"""How many cells are converted at once. This sets the memory in use."""
_MARK_NAMES = {".": "point", ",": "comma"}
_VOTES, _MARKED = 5000, re.compile(r"[.,]")
_PADDED = re.compile(r"[-+]?0\d+,\d")
_SCALE = re.compile(r"(?:°|[dD]eg ?|[(\[_])([CF])\b")


def batches(rows: Iterable[T], width: int) -> Iterator[list[T]]:
    """Rows in groups of bounded size, each valid until the next is asked for."""
    rows = iter(rows)
    while batch := list(itertools.islice(rows, max(1, _BATCH_CELLS // width))):
        yield batch
        batch.clear()  # or two would be in memory while the next is read


def find_decimal_mark(body: Body, columns: Sequence[int]) -> str:
    """The decimal mark of these columns, from cells such as `0,5` that allow only one."""
    report, separator = body.report, body.sheet.separator
    if report.spec.decimal is not None:
        return report.spec.decimal
    rows = body.rows(quietly=True)
    found = ((row[i], line, i) for line, row in rows for i in columns if _MARKED.search(row[i]))
    marked = list(itertools.islice(found, _VOTES))
    for cell, line, index in marked:
        if separator == "," and _PADDED.fullmatch(cell):
            problem = f"{quoted(cell)} looks like a value,quality-flag pair; split the column"
            raise report.error(f"{problem}, or give --decimal comma", body.place(index, line))
    if marks := [m for m in (decimal_marks(cell) for cell, _, _ in marked) if len(m) == 1]:
        return statistics.mode(marks)
    doubtful = {"." if "." in at[0] else ",": at for at in marked[::-1] if decimal_marks(at[0])}
    if not doubtful or (list(doubtful) == ["."] and separator in (",", None)):
        return "."
    numeric = [index for index, kind in enumerate(body.kinds) if kind is Kind.NUMBER]
    elsewhere = {decimal_marks(row[i]) for row in body.sample for i in numeric} & {".", ","}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # Every mark has three digits after it. Beside whole hundreds it may well mean thousands.
    mark, (cell, line, index) = doubtful.popitem()
    whole = [other for other in body.column(index) if other.lstrip("-").isdigit()]
    is_usual = mark == "." or separator == ";" or body.has_rejoined
    if doubtful or not is_usual or any(len(other.lstrip("-")) == 3 for other in whole):
        problem = f"{quoted(cell)} may be {to_number(cell, '.'):g} or {to_number(cell, ','):g}"
        raise report.error(f"{problem}; give --decimal point or comma", body.place(index, line))
    if separator == ";" or mark == "," or whole:
        doubt = f"{quoted(cell)} on line {line} is read as {to_number(cell, mark):g}"
        report.warn(f"{doubt}; for thousands, give --decimal {'comma' if mark == '.' else 'point'}")
    return mark


class Converter:
    """Reads the numbers in some columns of a table."""

    def __init__(self, body: Body, columns: Sequence[int]) -> None:
        self._body, self._columns = body, columns
        self.mark = find_decimal_mark(body, columns)
        body.report.notes.append(f"decimal mark: {_MARK_NAMES[self.mark]}")
        self._missing_in = functools.lru_cache(_BATCH_CELLS)(self._missing)
        self._units: dict[str, str] = {}
        self._words: set[str] = set()

    def __call__(self, batch: Sequence[Row], nodes: Sequence[str] = ()) -> Floats:
        """The readings, shaped (rows, columns), with NaN for a missing one.

        `nodes` has each row's node, unless the columns are the nodes.
        """
        cells = [row[index] for _, row in batch for index in self._columns]
        values = np.fromiter(self._plain_numbers(cells), np.float64, len(cells))
        is_odd = ~np.isfinite(values) | np.isin(values, self._body.missing.numbers)
        for position in np.flatnonzero(is_odd).tolist():
            if cells[position]:
                row, column = divmod(position, len(self._columns))
                place = batch[row][0], self._columns[column], nodes[row] if nodes else ""
                values[position] = self._parse(cells[position], *place)
        return values.reshape(len(batch), len(self._columns))

    def finish(self, nodes: Sequence[str]) -> None:
        """Refuse a `--missing` that is for no column, and warn of mixed units."""
        body = self._body
        for column, value in body.report.spec.codes:
            known = not column or matches(column, body.names) or matches(column, nodes)
            if not known and f"{column}={value}" not in self._words:
                raise body.report.error(f"--missing: {quoted(column)} is none of {listed(nodes)}")
        above = [cells[i] for cells in body.above for i in self._columns if i < len(cells)]
        scales = {f"°{scale}" for cell in [*above, *nodes] for scale in _SCALE.findall(cell)}
        if len(units := max({*self._units.values()}, scales, key=len)) > 1:
            problem = f"mixed units, which are not converted: {listed(sorted(units))}"
            body.report.warn(f"{problem}; --columns chooses the sensors")

    def _plain_numbers(self, cells: list[str]) -> Iterator[float]:
        """What `float` can read, and NaN for the rest, which gets a closer look."""
        if self.mark == ",":
            cells = [cell.replace(".", "?").replace(",", ".") for cell in cells]
        for cell in cells:
            try:
                yield float(cell) if cell and "_" not in cell else math.nan
            except ValueError:
                yield math.nan

    def _missing(self, index: int, node: str) -> Missing:
        """What stands for no reading in one column, or for one node."""
        names, codes = self._body.names, self._body.report.spec.codes
        own = {c for c, _ in codes if c and index in matches(c, names, numbers=not node)}
        own |= {c for c, _ in codes if not c or matches(c, [node], numbers=False)}
        return Missing(value for column, value in codes if column in own)

    def _parse(self, cell: str, line: int, index: int, node: str) -> float:
        body, text = self._body, quoted(cell.strip(), 40)
        value = self._missing_in(index, node).parse(cell, self.mark)
        self._words.update({cell.strip()}.intersection(body.report.spec.missing))
        if value is not None and math.isinf(value):
            body.report.tally("infinite values counted as missing", line)
            return math.nan
        if value is not None:
            unit = "" if math.isnan(value) else split_unit(cell)[1]
            usual = unit and self._units.setdefault(node or body.names[index], unit)
            if unit == usual:
                return value
            problem = f"{text} follows readings in {usual}; convert mixed units to one"
        elif decimal_marks(cell):
            problem = f"{text} does not have a decimal {_MARK_NAMES[self.mark]} (--decimal)"
        elif body.missing.kind(cell.strip()) is Kind.SPOILT:
            problem = f"{text} is not a number, alone or with a known unit"
        else:
            problem = f"{text} is not a number; if it means no reading, give --missing {text}"
            problem += f", and if {quoted(node)} is no sensor, --columns" if node else ""
        body.report.bad(problem, line, body.place(index))
        return math.nan
