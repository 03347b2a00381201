"""The careful path: rows that are no data are skipped, and short and long ones are mended."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from sdr_comac.readings.cells import Kind, Missing, decimal_marks
from sdr_comac.readings.files.blocks import ShortCells
from sdr_comac.readings.files.header import COMMENT
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.sheet import Row, Sheet
from sdr_comac.readings.records import SPACE

_TOTAL = re.compile(
    r"((grand |sub)?totals?|summe?|gesamt|average|avg|mean|median|mittelwert|min(imum)?"
    r"|max(imum)?|std\.? ?(dev)?):?",
    re.IGNORECASE,
)
_KEEP_EMPTY = Advice({"keep_empty_rows": True}, "if each is a round")


def commonest_kind(cells: Iterable[str], missing: Missing) -> Kind:
    """A column's kind. A few numbers make it a sensor, so that its bad cells are reported."""
    votes: Counter[Kind] = Counter()
    for cell, count in Counter(cells).items():
        votes[missing.kind(cell)] += count
    del votes[Kind.MISSING]
    if 2 * votes[Kind.TIME] > votes.total():
        return Kind.TIME
    if 4 * votes[Kind.NUMBER] + 2 * votes[Kind.SPOILT] > votes.total():
        return Kind.NUMBER
    return Kind.TEXT if votes else Kind.MISSING


class Cleaner:
    """Makes the rows from `first_line` on all `width` cells wide. `head` has the first rows."""

    def __init__(
        self, sheet: Sheet, head: list[Row], names: list[str], first_line: int, missing: Missing
    ) -> None:
        self._sheet, self._missing, self._has_header = sheet, missing, bool(names)
        self.first_line = first_line
        self.above = {tuple(cells) for line, cells in head if line < first_line}
        self.has_rejoined = False
        """Whether numbers with unquoted decimal commas have been put together again."""
        data = [cells for line, cells in head if line >= first_line]
        # Some writers leave out empty cells at the end, so "short" means shorter than usual.
        lengths = Counter(map(len, data))
        usual = max(lengths, key=lambda length: (lengths[length], length))
        if not names:  # with no header to go by, the longest that is not a freak
            rare = 0 if sheet.separator is None else max(1, len(data) // 100)
            usual = max((length for length in lengths if lengths[length] > rare), default=usual)
        self.width = len(names) or usual
        self._usual_length = min(usual, self.width)
        self._whole_rows = [cells for cells in data if len(cells) >= self._usual_length][:200]
        self._numbers: dict[int, list[str]] = {}
        self._labels = Counter(next(filter(None, cells)) for cells in data)
        self._first_kind = commonest_kind((cells[0] for cells in data), missing)
        self._openings = {cells[0] for cells in self.above}

    def is_ordinary(self, first_cell: str) -> bool:
        """Whether a row of full width that starts with this cell is sure to be data."""
        cell = first_cell.strip()
        if not cell.strip(",; ") or COMMENT.match(cell) or _TOTAL.fullmatch(cell):
            return False
        is_remark = self._first_kind is Kind.TIME and self._missing.kind(cell) is Kind.TEXT
        return not is_remark and cell not in self._openings

    def clean(self, rows: Iterable[Row], report: Report) -> Iterator[Row]:
        """The rows that are data."""
        width, spec = self.width, report.spec
        last_line = num_empty = 0
        for line, cells in itertools.dropwhile(lambda row: row[0] < self.first_line, rows):
            if self._sheet.names is None and (len(cells) != width or not cells[0][:1].isdigit()):
                cells = [cell.strip() for cell in cells]
                label = next((cell for cell in cells if cell.strip(",; ")), None)
                if label is None:
                    report.num_empty_rows += 1
                    # A spreadsheet's spacer and a round in which all are missing look the same.
                    if not any(cells) and width in (1, len(cells)):
                        num_empty += 1
                    continue
                if COMMENT.match(cells[0]):
                    continue
                if label[0] not in "-0123456789" and (what := self._skipped_as(cells, label)):
                    report.tally(f"{what} skipped", line)
                    continue
            for _ in range(num_empty):
                if spec.keep_empty_rows:
                    report.num_empty_rows -= 1
                    yield last_line + 1, [""] * width
                elif last_line and not spec.value_column:
                    report.tally("rows of empty cells skipped", last_line + 1, _KEEP_EMPTY)
            last_line, num_empty = line, 0
            if len(cells) < self._usual_length and self._sheet.separator is not None:
                report.tally("short lines, whose last cells count as missing", line)
                cells = ShortCells(cells[:-1] if self._is_cut(cells) else cells)
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            elif len(cells) > width:
                cells = self._shortened(cells, line, report)
            yield line, cells

    def _skipped_as(self, cells: list[str], label: str) -> str | None:
        """What a line is, if not data. `label` is its first cell that is not empty."""
        if tuple(cells) in self.above:
            return "repeated header lines"
        if _TOTAL.fullmatch(label) and self._labels[label] <= 1 and self.width > 1:
            return "lines of totals"
        # A remark such as `Logger restarted` is not shaped as a row, and has no reading.
        if self._sheet.separator == SPACE and len(cells) != self.width:
            is_remark = self._first_kind is not Kind.TEXT or not any(map(decimal_marks, cells))
        else:
            is_alone = len(cells) == 1 < self.width or self._first_kind is Kind.TIME
            is_remark = is_alone and not any(cells[1:])
        return "lines of text" if is_remark and self._missing.kind(cells[0]) is Kind.TEXT else None

    def _is_cut(self, cells: list[str]) -> bool:
        """Whether a short line ends inside a number, as `2` for `21.5` or `1.8` for `1.8E+01`."""
        last, index = cells[-1], len(cells) - 1
        if index not in self._numbers:
            numbers = [row[index] for row in self._whole_rows if decimal_marks(row[index])]
            exponents = [number for number in numbers if "e" in number.lower()]
            self._numbers[index] = sorted(numbers, key=len)[:1] + exponents[:1]
        if not (whole := self._numbers[index]):
            return False
        if not decimal_marks(last):
            return re.fullmatch(r"[-+\d.,eE]+", last) is not None
        has_fraction = re.search(r"[.,]\d", last) and "e" not in whole[-1].lower()
        return not has_fraction and len(last) < len(whole[0])

    def _shortened(self, cells: list[str], line: int, report: Report) -> list[str]:
        """A long line may end in stray separators or a remark. Otherwise its cells have shifted."""
        kept, extra = cells[: self.width], [c for c in cells[self.width :] if c.strip(",; ")]
        if not extra:
            return kept
        if not kept[-1].isdigit() and all(self._missing.kind(cell) is Kind.TEXT for cell in extra):
            report.tally("lines with text after the last column, which is ignored", line)
            return kept
        problem, advice = f"{len(cells)} cells, where the table has {self.width}", []
        if self._sheet.separator == "," and self._has_header:
            # If a row has only whole numbers, a header that lacks some names is as likely.
            marks, joined = {*map(decimal_marks, cells)}, _rejoined(cells)
            if len(joined) == self.width and (marks == {"", ".,"} or report.spec.decimal == ","):
                report.tally("lines with too many cells, read as numbers with commas", line)
                self.has_rejoined = True
                return joined
            if any(map(str.isdecimal, cells)):
                problem += " (numbers with commas need quotes)"
            advice.append(Advice({"decimal": ","}, "if its numbers have decimal commas"))
        if self._has_header and line == self.first_line:
            by_number = {"header_line": 0, "data_line": line, "columns": None}
            advice.append(Advice(by_number, "if the header lacks names"))
        report.bad(problem, line, *advice)
        return [""] * self.width


def _rejoined(cells: Sequence[str]) -> list[str]:
    """Whole numbers side by side, joined in pairs where none is left over."""
    joined: list[str] = []
    for is_whole, group in itertools.groupby(cells, lambda cell: cell.lstrip("-").isdecimal()):
        run = list(group)
        if is_whole and len(run) % 2 == 0:
            joined += [f"{whole},{rest}" for whole, rest in zip(run[::2], run[1::2], strict=True)]
        else:
            joined += run
    return joined
