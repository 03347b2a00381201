"""The rows of a table below its header, cleaned and all of one width."""

import functools
import itertools
import sys
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import Kind, Missing, any_number
from sdr_comac.readings.files.blocks import Block
from sdr_comac.readings.files.cleaning import Cleaner, commonest_kind
from sdr_comac.readings.files.header import Top
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.sheet import Limit, Row, Sheet, first_few
from sdr_comac.readings.files.stream import nothing_in
from sdr_comac.readings.names import conditions, listed, matches, quoted, unique
from sdr_comac.readings.spec import Column

_SAMPLE_SIZE = 1000, 30_000  # rows, cells
_LINES_ABOVE = 100
"""How far above the line that the user names the titles, names and units are looked for."""
_BLOCK_CELLS = 20_000
"""How many cells are gathered on the careful path before they are converted."""


class Body:
    """A table's data rows. `sample` has the first of them, and `kinds` what each column holds."""

    def __init__(self, sheet: Sheet, report: Report) -> None:
        self.sheet, self.report = sheet, report
        self.missing = Missing(value for _, value in report.spec.codes)
        head = self._head()
        report.check(max(len(cells) for _, cells in head), Limit.COLUMNS)
        if sheet.names is None:
            top = Top(head, sheet.separator, self.missing, report)
            names, first_line = top.names, top.first_line
            self.has_header = bool(names)
        else:
            names, first_line = sheet.names, report.spec.data_line or 0
            self.has_header = any(names)
        report.first_line = first_line
        self.cleaner = Cleaner(sheet, head, names, first_line, self.missing)
        self.width = self.cleaner.width
        self.header = names or [""] * self.width
        self._numbers: dict[int, Floats] = {}
        data = [cells for line, cells in head if line >= first_line]
        tests = conditions(report.spec.where).items()
        self._conditions = [(self.find(column, "--where"), test) for column, test in tests]
        self.sample = self._first_rows(len(data))
        if self._conditions and not self.sample:
            seen = {cell for i, _ in self._conditions for row in data for cell in row[i : i + 1]}
            wanted = listed(report.spec.where)
            raise report.error(f"no line has {wanted} (--where); some have {listed(sorted(seen))}")
        self.kinds = [commonest_kind(self.column(i), self.missing) for i in range(self.width)]

    def _head(self) -> list[Row]:
        """The first rows that are not empty, or those around the line that the user names."""
        spec = self.report.spec
        start = spec.data_line or spec.header_line or 0
        above: list[Row] = []

        def below() -> Iterator[Row]:
            for line, cells in self.sheet.rows():
                if line < start - _LINES_ABOVE and line != spec.header_line:
                    continue
                # Long rows have many equal cells, which then share their memory.
                row = line, [sys.intern(cell.strip()) for cell in cells]
                if any(row[1]) and line < start:
                    above.append(row)
                elif any(row[1]):
                    yield row

        head = first_few(below(), lambda row: len(row[1]), *_SAMPLE_SIZE)
        if not head:
            raise self.report.error(nothing_in(self.report))
        return above + head

    @functools.cached_property
    def names(self) -> list[str]:
        """A distinct name for every column, also where the header gives none."""
        return unique(name or f"column{n}" for n, name in enumerate(self.header, 1))

    def column(self, index: int) -> list[str]:
        """A column's cells in the sample."""
        return [cells[index] for cells in self.sample]

    def numbers(self, index: int) -> Floats:
        """A column's numbers in the sample."""
        if index not in self._numbers:
            values = np.array([any_number(cell) for cell in self.column(index)], float)
            self._numbers[index] = values[np.isfinite(values)]
        return self._numbers[index]

    def place(self, index: int) -> str:
        """A column, for a message."""
        name = f" ({quoted(self.header[index], 40)})" if self.header[index] else ""
        return f"column {index + 1}{name}"

    def reference(self, index: int) -> Column:
        """A column, for a flag: its name if that can be typed, and else its number."""
        name = self.names[index]
        is_typable = self.header[index] and name.isprintable() and "=" not in name
        return name if is_typable and len(name) <= 80 else index + 1

    def find(self, column: Column, flag: str) -> int:
        """The one column that a flag names."""
        found = matches(str(column), [""] * self.width if isinstance(column, int) else self.names)
        if len(found) == 1:
            return found[0]
        if found:
            problem = f"matches {listed(self.names[index] for index in found)}; choose one"
        else:
            problem = f"is not a number from 1 to {self.width}, nor one of {listed(self.names, 50)}"
        if not (found or self.has_header):
            problem += "; no header was found"
        raise self.report.error(f"{flag} {quoted(str(column))} {problem}", *self._headers(column))

    def _headers(self, name: Column) -> list[Advice]:
        """The first line that has this name, as the header. Or none, if that is too short."""
        if str(name).isdecimal() and self.has_header:
            without = {"header_line": 0, "data_line": self.cleaner.first_line}
            return [Advice(without, "if the header lacks names")]
        for line, cells in first_few(self.sheet.rows(), lambda row: len(row[1]), *_SAMPLE_SIZE):
            if isinstance(name, str) and name.casefold() in (c.strip().casefold() for c in cells):
                return [Advice({"header_line": line}, f"if line {line} has the names")]
        return []

    def choose(self, names: list[str], sensors: Sequence[int], numbers: bool = True) -> list[int]:
        """The positions among `names` that `--columns` picks, or all `sensors` without it."""
        chosen, known = [], listed((names[i] for i in sensors or range(len(names))), 50)
        for entry in self.report.spec.columns:
            is_whole = matches(entry, names, sensors, numbers)  # a name may hold commas itself
            parts = [entry] if is_whole else entry.strip(", ").split(",")
            for part in parts:
                if not (found := matches(part, names, sensors, numbers)):
                    problem = f"--columns {part!r} matches no sensor among {known}"
                    raise self.report.error(problem, *self._headers(part))
                chosen += found
        if not (chosen or sensors):
            numeric = [name for i, name in enumerate(self.names) if self.kinds[i] is Kind.NUMBER]
            advice = [Advice({"columns": (n,)}, "to read one all the same") for n in numeric[-1:]]
            raise self.report.error(f"none of {known} looks like a sensor", *advice)
        return list(dict.fromkeys(chosen or sensors))

    def blocks(self, quietly: bool = False) -> Iterator[Block]:
        """The data rows that `--where` keeps. A pass that only looks reports nothing: `quietly`."""
        report, num_rows = self.report, 0
        if quietly:
            report = Report(report.spec.model_copy(update={"skip_bad": True}))
        for block in self._all_blocks(report):
            report.num_rows += len(block)
            for index, test in self._conditions:
                texts, positions = block.column(index).distinct()
                block = block[np.array([test(text) for text in texts], bool)[positions]]
            if len(block):
                yield block
            num_rows += len(block)
            if self.report.most_cells and num_rows * self.width > self.report.most_cells:
                return

    def _all_blocks(self, report: Report) -> Iterator[Block]:
        """The rows of the fast path and of the careful one, in the order of their lines."""
        cleaner, sieve = self.cleaner, self.sheet.sieve
        clean: deque[Block] = deque()
        if sieve is not None and sieve.width in (None, self.width):
            doubtful = sieve.rows(self.width, cleaner.first_line, cleaner.is_ordinary, clean)
        else:
            doubtful = self.sheet.rows()
        rows: list[Row] = []
        for row in cleaner.clean(doubtful, report):
            while clean and clean[0].lines[-1] < row[0]:
                yield Block.of(rows, self.width, clean.popleft())
                rows = []
            rows.append(row)
            is_before_clean = not clean or row[0] < clean[0].lines[0]
            if len(rows) * self.width >= _BLOCK_CELLS and is_before_clean:
                yield Block.of(rows, self.width)
                rows = []
        assert not clean, "a line that follows clean ones always takes the careful path"
        if rows:
            yield Block.of(rows, self.width)

    def _first_rows(self, count: int) -> list[list[str]]:
        rows: list[list[str]] = []
        for block in self.blocks(quietly=True):
            rows += block[np.arange(min(len(block), count - len(rows)))].rows(self.width)
            if len(rows) >= count:
                break
        return rows

    @functools.cached_property
    def used_columns(self) -> Sequence[int]:
        """All but the empty, unnamed columns. Reads on until each empty one shows what it holds."""
        empty = [index for index, kind in enumerate(self.kinds) if kind is Kind.MISSING]
        blocks = self.blocks(quietly=True)
        while empty and (block := next(blocks, None)):
            is_filled = block.columns(empty).lengths.reshape(len(block), -1).any(axis=0)
            for index in itertools.compress(empty, np.ravel(is_filled)):
                kinds = (self.missing.kind(c.strip()) for c in block.column(index).distinct()[0])
                self.kinds[index] = next((k for k in kinds if k is not Kind.MISSING), Kind.MISSING)
            empty = [index for index in empty if self.kinds[index] is Kind.MISSING]
        used = [i for i in range(self.width) if self.header[i] or self.kinds[i] is not Kind.MISSING]
        return used if self.has_header or not used else range(used[0], used[-1] + 1)
