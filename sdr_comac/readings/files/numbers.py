"""Turning many cells into readings: which decimal mark a file uses, and quick conversion."""

import functools
import itertools
import math
import re
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import Kind, Missing, decimal_marks, split_unit, to_number
from sdr_comac.readings.files.blocks import Block, Indices
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.report import Advice
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.names import listed, matches, quoted

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_VOTES = 5000
_PADDED = re.compile(r"[-+]?0\d+,\d")
_SCALE = re.compile(r"(?:°|[dD]eg ?|[(\[_])([CF])\b")
_KEPT_SPELLINGS = 1000


def find_decimal_mark(body: Body, columns: Sequence[int]) -> str:
    """The decimal mark of these columns, from cells such as `0,5` that allow only one."""
    report, separator = body.report, body.sheet.separator
    if report.spec.decimal is not None:
        return report.spec.decimal
    marked = list(itertools.islice(_marked_cells(body, columns), _VOTES))
    for cell, line, index in marked:
        if separator == "," and _PADDED.fullmatch(cell):
            problem = f"{quoted(cell)} looks like a value,quality-flag pair; split the column"
            advice = Advice({"decimal": ","}, "if it is one number")
            raise report.error(problem, advice, line=line, column=body.place(index))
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
    is_usual = mark == "." or separator == ";" or body.cleaner.has_rejoined
    as_read = {m: f"{to_number(cell, m):g}" for m in _MARK_NAMES}
    if doubtful or not is_usual or any(len(other.lstrip("-")) == 3 for other in whole):
        problem = f"{quoted(cell)} may be {as_read['.']} or {as_read[',']}"
        either = [Advice({"decimal": m}, f"for {as_read[m]}") for m in _MARK_NAMES]
        raise report.error(problem, *either, line=line, column=body.place(index))
    if separator == ";" or mark == "," or whole:
        advice = Advice({"decimal": _OTHER_MARK[mark]}, "for thousands")
        report.warn(f"{quoted(cell)} on line {line} is read as {as_read[mark]}", advice)
    return mark


def _marked_cells(body: Body, columns: Sequence[int]) -> Iterator[tuple[str, int, int]]:
    """Each cell that has a point or a comma, with its line and its column."""
    for block in body.blocks(quietly=True):
        cells = block.columns(columns)
        characters = cells.characters()
        has_mark = ((characters == ord(".")) | (characters == ord(","))).any(axis=1)
        found = np.flatnonzero(has_mark)[:_VOTES]
        for position, cell in zip(found.tolist(), cells[found].texts(), strict=True):
            row, column = divmod(position, len(columns))
            yield cell.strip(), int(block.lines[row]), columns[column]


class Converter:
    """Reads the numbers in some columns of a table."""

    def __init__(self, body: Body, columns: Sequence[int]) -> None:
        self._body, self._columns = body, columns
        self.mark = find_decimal_mark(body, columns)
        body.report.notes.append(f"decimal mark: {_MARK_NAMES[self.mark]}")
        self._missing_in = functools.lru_cache(Limit.NODES[0])(self._missing)
        self._everywhere = Missing(value for column, value in body.report.spec.codes if not column)
        self._gaps: set[str] = set()
        """The spellings met so far that mean no reading in any column."""
        self._units: dict[str, str] = {}
        self._words: set[str] = set()

    def __call__(
        self, block: Block, nodes: Indices | None = None, names: Sequence[str] = ()
    ) -> Floats:
        """The readings, shaped (rows, columns), with NaN for a missing one.

        Row r is of the node `names[nodes[r]]`, unless the columns are the nodes.
        """
        cells = block.columns(self._columns)
        values = cells.numbers(self.mark)
        is_filled = cells.lengths > 0
        others = np.flatnonzero(np.isnan(values) & is_filled)
        values[others] = [self._as_float(cell) for cell in cells[others].texts()]
        is_odd = is_filled & ~np.isfinite(values)
        if self._body.missing.numbers:
            values[np.isin(values, self._everywhere.numbers)] = np.nan
            is_odd |= np.isin(values, self._body.missing.numbers)
        odd = np.flatnonzero(is_odd)
        for position, cell in zip(odd.tolist(), cells[odd].texts(), strict=True):
            if cell not in self._gaps:
                row, column = divmod(position, len(self._columns))
                node = "" if nodes is None else names[nodes[row]]
                line, index = int(block.lines[row]), self._columns[column]
                values[position] = self._parse(cell, line, index, node)
        return values.reshape(len(block), len(self._columns))

    def finish(self, nodes: Sequence[str]) -> None:
        """Refuse a `--missing` that is for no column, and warn of mixed units."""
        body = self._body
        for column, value in body.report.spec.codes:
            known = not column or matches(column, body.names) or matches(column, nodes)
            if not known and f"{column}={value}" not in self._words:
                raise body.report.error(f"--missing: {quoted(column)} is none of {listed(nodes)}")
        above = [cells[i] for cells in body.cleaner.above for i in self._columns if i < len(cells)]
        scales = {f"°{scale}" for cell in [*above, *nodes] for scale in _SCALE.findall(cell)}
        if len(units := max({*self._units.values()}, scales, key=len)) > 1:
            problem = f"mixed units, which are not converted: {listed(sorted(units))}"
            body.report.warn(f"{problem}; --columns chooses the sensors")

    def _as_float(self, cell: str) -> float:
        """What `float` can read, and NaN for the rest, which gets a closer look."""
        if cell in self._gaps or "_" in cell:
            return math.nan
        if self.mark == ",":
            cell = cell.replace(".", "?").replace(",", ".")
        try:
            return float(cell)
        except ValueError:
            return math.nan

    def _missing(self, index: int, node: str) -> Missing:
        """What stands for no reading in one column, or for one node."""
        names, codes = self._body.names, self._body.report.spec.codes
        own = {c for c, _ in codes if c and index in matches(c, names, numbers=not node)}
        own |= {c for c, _ in codes if not c or matches(c, [node], numbers=False)}
        return Missing(value for column, value in codes if column in own)

    def _parse(self, cell: str, line: int, index: int, node: str) -> float:
        body = self._body
        if cell.strip() in body.report.spec.missing:
            self._words.add(cell.strip())
        if cell.strip().casefold() in self._everywhere.words and len(self._gaps) < _KEPT_SPELLINGS:
            self._gaps.add(cell)
        value = self._missing_in(index, node).parse(cell, self.mark)
        if value is None:
            self._refuse(cell.strip(), line, index, node)
            return math.nan
        if math.isinf(value):
            body.report.tally("infinite values counted as missing", line)
            return math.nan
        unit = split_unit(cell)[1]
        if math.isnan(value) or not unit:
            return value
        usual = self._units.setdefault(node or body.names[index], unit)
        if unit == usual:
            return value
        problem = (
            f"{quoted(cell.strip(), 40)} follows readings in {usual}; convert them to one unit"
        )
        body.report.bad(problem, line, column=body.place(index))
        return math.nan

    def _refuse(self, cell: str, line: int, index: int, node: str) -> None:
        body, text, advice = self._body, quoted(cell, 40), []
        if decimal_marks(cell):
            problem = f"{text} does not have a decimal {_MARK_NAMES[self.mark]}"
            advice.append(Advice({"decimal": _OTHER_MARK[self.mark]}))
        elif body.missing.kind(cell) is Kind.SPOILT:
            problem = f"{text} is not a number, alone or with a known unit"
        else:
            problem = f"{text} is not a number"
            advice.append(Advice({"missing": (cell,)}, "if it means no reading"))
        if node:
            problem += f" (it is of {quoted(node)}, and --columns chooses the sensors)"
        body.report.bad(problem, line, *advice, column=body.place(index))
