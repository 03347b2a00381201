"""The rows of a table below its header, cleaned and all of one width."""

import functools
import re
import sys
from collections import Counter
from collections.abc import Iterator

from sdr_comac.readings.cells import Kind, Missing, decimal_marks
from sdr_comac.readings.files import limits
from sdr_comac.readings.files.header import COMMENT, find_top
from sdr_comac.readings.files.sheet import Report, Row, Sheet
from sdr_comac.readings.names import unique
from sdr_comac.readings.records import SPACE
from sdr_comac.readings.wording import quoted

_SAMPLE_ROWS, _SAMPLE_CELLS, _MIN_SAMPLE_ROWS = 1000, 30_000, 6
_SKIPPED_ROUNDS = "rows of empty cells skipped (--keep-empty-rows makes each a round)"
_TOTAL = re.compile(
    r"((grand |sub)?totals?|summe?|gesamt|average|avg|mean|median|mittelwert|min(imum)?"
    r"|max(imum)?|std\.? ?(dev)?):?",
    re.IGNORECASE,
)


class ShortCells(list[str]):
    """The cells of a line that ended early, filled up with empty ones."""


class Body:
    """A table's data rows. `sample` has the first of them, and `kinds` what each column holds."""

    def __init__(self, sheet: Sheet, report: Report) -> None:
        self.sheet, self.report = sheet, report
        self.missing = Missing(report.spec.missing)
        head = self._head()
        top = find_top(head, sheet, self.missing, report)
        self.has_header = top.names is not None
        self._start = top.first_data_line
        self._above = {tuple(cells) for line, cells in head if line < self._start}
        data = [cells for line, cells in head if line >= self._start]
        # Some writers leave out empty cells at the end, so "short" means shorter than usual.
        lengths = Counter(map(len, data))
        self._usual_length = max(lengths, key=lambda length: (lengths[length], length))
        if not top.names:  # with no header to go by, the longest that is not a freak
            rare = 0 if sheet.separator is None else max(1, len(data) // 100)
            common = (length for length, count in lengths.items() if count > rare)
            self._usual_length = max(common, default=self._usual_length)
        self.width = len(top.names) if top.names else self._usual_length
        self.header = [*(top.names or []), *[""] * self.width][: self.width]
        self._full = [cells for cells in data if len(cells) >= self._usual_length]
        self._labels = Counter(next(filter(None, cells)) for cells in data)
        self._first_kind = self._commonest([cells[0] for cells in data])
        self.sample = [cells for _, cells in self._clean(iter(head), self._unheard())]
        self.kinds = [self._commonest(self.column(index)) for index in range(self.width)]

    @functools.cached_property
    def names(self) -> list[str]:
        """A distinct name for every column, also where the header gives none."""
        return unique(name or f"column{n}" for n, name in enumerate(self.header, 1))

    def column(self, index: int) -> list[str]:
        """A column's cells in the sample."""
        return [cells[index] for cells in self.sample]

    def place(self, index: int) -> str:
        """A column, for a message."""
        name = f" ({quoted(self.header[index], 40)})" if self.header[index] else ""
        return f"column {index + 1}{name}"

    def rows(self) -> Iterator[Row]:
        """Every data row, with whatever is wrong reported. For the pass that takes the readings."""
        return self._clean(self.sheet.rows(), self.report)

    def preview(self) -> Iterator[Row]:
        """Every data row, with nothing reported. For a pass that only looks."""
        return self._clean(self.sheet.rows(), self._unheard())

    def settle_kinds(self) -> None:
        """Read on until each column that is empty in the sample shows what it holds."""
        undecided = [index for index, kind in enumerate(self.kinds) if kind is Kind.MISSING]
        for _, cells in self.preview() if undecided else ():
            if any(cells[index] for index in undecided):
                for index in undecided:
                    self.kinds[index] = self.missing.kind(cells[index].strip())
                undecided = [index for index in undecided if self.kinds[index] is Kind.MISSING]
                if not undecided:
                    break

    def _unheard(self) -> Report:
        return Report(self.report.spec.model_copy(update={"skip_bad": True}))

    def _head(self) -> list[Row]:
        head: list[Row] = []
        num_cells = 0
        for line, cells in self.sheet.rows():
            if len(cells) > limits.MAX_COLUMNS:
                message = f"more than the limit of {limits.MAX_COLUMNS:,} columns"
                raise self.report.error(message, f"line {line}")
            cells = [sys.intern(cell.strip()) for cell in cells]  # long rows repeat themselves
            if any(cells):
                head.append((line, cells))
                num_cells += len(cells)
            enough_cells = num_cells > _SAMPLE_CELLS and len(head) >= _MIN_SAMPLE_ROWS
            if len(head) >= _SAMPLE_ROWS or enough_cells:
                break
        if not head:
            raise self.report.error("the file is empty")
        return head

    def _commonest(self, cells: list[str]) -> Kind:
        """A column's kind. A few numbers make it a sensor, so that its bad cells are reported."""
        votes: Counter[Kind] = Counter()
        for cell, count in Counter(cells).items():
            votes[self.missing.kind(cell)] += count
        del votes[Kind.MISSING]
        if 2 * votes[Kind.TIME] > votes.total():
            return Kind.TIME
        if 4 * votes[Kind.NUMBER] + 2 * votes[Kind.SPOILT] > votes.total():
            return Kind.NUMBER
        return Kind.TEXT if votes else Kind.MISSING

    def _clean(self, rows: Iterator[Row], report: Report) -> Iterator[Row]:
        width, start = self.width, self._start
        is_record = self.sheet.names is not None
        last_line = num_empty = 0
        for line, cells in rows:
            if line < start:
                continue
            if not is_record and (len(cells) != width or not cells[0][:1].isdigit()):
                cells = [cell.strip() for cell in cells]
                if self._is_not_data(cells, line, report):
                    # A spreadsheet's spacer and a round in which all are missing look the same.
                    num_empty += not any(cells) and (len(cells) == width or width == 1)
                    continue
            for _ in range(num_empty if last_line or self.report.spec.keep_empty_rows else 0):
                if self.report.spec.keep_empty_rows:
                    report.num_empty_rows -= 1
                    yield last_line + 1, [""] * width
                elif not self.report.spec.value_column:
                    report.tally(_SKIPPED_ROUNDS, last_line + 1)
            last_line, num_empty = line, 0
            if len(cells) < width:
                is_short = len(cells) < self._usual_length and self.sheet.separator is not None
                if is_short:
                    report.tally("short lines, whose last cells count as missing", line)
                    cells = cells[:-1] if self._is_cut(cells) else cells
                cells = (ShortCells if is_short else list)(cells + [""] * (width - len(cells)))
            elif len(cells) > width:
                cells = self._shortened(cells, line, report)
            yield line, cells

    def _is_not_data(self, cells: list[str], line: int, report: Report) -> bool:
        label = next((cell for cell in cells if cell.strip(",; ")), None)
        if label is None or COMMENT.match(cells[0]):
            report.num_empty_rows += label is None
            return True
        if label[0].isdigit() or label[0] == "-":
            return False
        if tuple(cells) in self._above:
            report.tally("repeated header lines skipped", line)
        elif _TOTAL.fullmatch(label) and self._labels[label] <= 1 and self.width > 1:
            report.tally("lines of totals skipped", line)
        elif self._is_remark(cells):
            report.tally("lines of text skipped", line)
        else:
            return False
        return True

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether a line is like `Logger restarted`: not shaped as a row, and with no reading."""
        if self.missing.kind(cells[0]) is not Kind.TEXT:
            return False
        if self.sheet.separator == SPACE and len(cells) != self.width:
            return self._first_kind is not Kind.TEXT or not any(map(decimal_marks, cells))
        is_alone = len(cells) == 1 < self.width or self._first_kind is Kind.TIME
        return is_alone and not any(cells[1:])

    def _is_cut(self, cells: list[str]) -> bool:
        """Whether a short line ends inside a number, as `2` for `21.5` or `1.8` for `1.8E+01`."""
        last = cells[-1]
        whole = [row[len(cells) - 1] for row in self._full[:200]]
        whole = [cell for cell in whole if decimal_marks(cell)]
        if not last or not whole:
            return False
        if not decimal_marks(last):
            return re.fullmatch(r"[-+\d.,eE]+", last) is not None
        has_fraction = re.search(r"[.,]\d", last) and not any("e" in c.lower() for c in whole)
        return not has_fraction and len(last) < min(map(len, whole))

    def _shortened(self, cells: list[str], line: int, report: Report) -> list[str]:
        """A long line may end in stray separators or a remark. Otherwise its cells have shifted."""
        kept, extra = cells[: self.width], [c for c in cells[self.width :] if c.strip(",; ")]
        if not extra:
            return kept
        if not kept[-1].isdigit() and all(self.missing.kind(cell) is Kind.TEXT for cell in extra):
            report.tally("lines with text after the last column, which is ignored", line)
            return kept
        others = "the header has" if self.has_header else "other lines have"
        hint = ", and quote numbers with commas" if self.sheet.separator == "," else ""
        shape = f"{len(cells)} cells, where {others} {self.width}"
        report.bad(f"{shape}; check --separator and --header-line{hint}", line)
        return [""] * self.width
