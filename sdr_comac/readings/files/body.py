"""The rows of a table below its header, cleaned and all of one width."""

import functools
import itertools
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from sdr_comac.readings.cells import Kind, Missing, any_number, decimal_marks
from sdr_comac.readings.files.header import COMMENT, Top
from sdr_comac.readings.files.sheet import Limit, Report, Row, Sheet, first_few
from sdr_comac.readings.names import conditions, listed, matches, quoted, unique
from sdr_comac.readings.records import SPACE
from sdr_comac.readings.spec import Column

_SAMPLE_SIZE = 1000, 30_000  # rows, cells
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
        self.missing = Missing(value for _, value in report.spec.codes)
        rows = ((n, [sys.intern(c.strip()) for c in cells]) for n, cells in sheet.rows())
        head = first_few((r for r in rows if any(r[1])), lambda r: len(r[1]), *_SAMPLE_SIZE)
        rows.close()  # it holds a whole line; interning too saves memory, as long rows repeat
        if not head:
            raise report.error("the file is empty")
        report.check(max(len(cells) for _, cells in head), Limit.COLUMNS)
        names, self._start = sheet.names or [], 0
        if not names:
            top = Top(head, sheet.separator, self.missing, report)
            names, self._start = top.names, top.first_line
        self.has_header = bool(names)
        self.above = {tuple(cells) for line, cells in head if line < self._start}
        data = [cells for line, cells in head if line >= self._start]
        # Some writers leave out empty cells at the end, so "short" means shorter than usual.
        lengths = Counter(map(len, data))
        usual = max(lengths, key=lambda length: (lengths[length], length))
        if not names:  # with no header to go by, the longest that is not a freak
            rare = 0 if sheet.separator is None else max(1, len(data) // 100)
            usual = max((length for length in lengths if lengths[length] > rare), default=usual)
        self.header = names or [""] * usual
        self.width, self._usual_length = len(self.header), min(usual, len(self.header))
        self.has_rejoined, self._sample_size = False, len(data)
        self.sample = [cells for cells in data if len(cells) >= self._usual_length]  # until cleaned
        self._labels = Counter(next(filter(None, cells)) for cells in data)
        self._first_kind = self._commonest([cells[0] for cells in data])
        tests = conditions(report.spec.where).items()
        self._conditions = [(self.find(column, "--where"), test) for column, test in tests]
        self.sample = self.rows_from(lambda _: True)
        if self._conditions and not self.sample:
            seen = {cell for i, _ in self._conditions for row in data for cell in row[i : i + 1]}
            wanted = listed(report.spec.where)
            raise report.error(f"no line has {wanted} (--where); some have {listed(sorted(seen))}")
        self.kinds = [self._commonest(self.column(index)) for index in range(self.width)]

    @functools.cached_property
    def names(self) -> list[str]:
        """A distinct name for every column, also where the header gives none."""
        return unique(name or f"column{n}" for n, name in enumerate(self.header, 1))

    def column(self, index: int) -> list[str]:
        """A column's cells in the sample."""
        return [cells[index] for cells in self.sample]

    def numbers(self, index: int) -> list[float]:
        """A column's numbers in the sample."""
        return [number for number in map(any_number, self.column(index)) if number is not None]

    def place(self, index: int, line: int = 0) -> str:
        """A column, or a cell of it, for a message."""
        name = f" ({quoted(self.header[index], 40)})" if self.header[index] else ""
        return f"{f'line {line}, ' if line else ''}column {index + 1}{name}"

    def find(self, column: Column, flag: str) -> int:
        """The one column that a flag names."""
        found = matches(str(column), [""] * self.width if isinstance(column, int) else self.names)
        if len(found) == 1:
            return found[0]
        problem = f"is not a number from 1 to {self.width}, nor one of {listed(self.names, 50)}"
        problem += "" if self.has_header else "; no header was found (--header-line)"
        if found:
            problem = f"matches {listed(self.names[index] for index in found)}; choose one"
        raise self.report.error(f"{flag} {quoted(str(column))} {problem}")

    def choose(self, names: list[str], sensors: Sequence[int], numbers: bool = True) -> list[int]:
        """The positions among `names` that `--columns` picks, or all `sensors` without it."""
        chosen, known = [], listed((names[i] for i in sensors or range(len(names))), 50)
        for entry in self.report.spec.columns:
            is_whole = matches(entry, names, sensors, numbers)  # a name may hold commas itself
            for part in [entry] if is_whole else entry.strip(", ").split(","):
                if not (found := matches(part, names, sensors, numbers)):
                    raise self.report.error(f"--columns {part!r} matches no sensor among {known}")
                chosen += found
        if not (chosen or sensors):
            raise self.report.error(f"none of {known} looks like a sensor; give --columns")
        return list(dict.fromkeys(chosen or sensors))

    def rows(self, quietly: bool = False) -> Iterator[Row]:
        """The data rows that `--where` keeps. A pass that only looks reports nothing: `quietly`."""
        unheard = Report(self.report.spec.model_copy(update={"skip_bad": True}))
        rows = self._clean(unheard if quietly else self.report)
        kept = (row for row in rows if all(test(row[1][i]) for i, test in self._conditions))
        return kept if self._conditions else rows

    def rows_from(self, is_start: Callable[[list[str]], object]) -> list[list[str]]:
        """A sample of rows, from the first that passes a test on."""
        rows = itertools.dropwhile(lambda row: not is_start(row[1]), self.rows(quietly=True))
        sample = itertools.islice(rows, self._sample_size)
        return [[sys.intern(cell.strip()) for cell in cells] for _, cells in sample]

    def used_columns(self) -> Sequence[int]:
        """All but the empty, unnamed columns. Reads on until each empty one shows what it holds."""
        empty = [index for index, kind in enumerate(self.kinds) if kind is Kind.MISSING]
        for _, cells in self.rows(quietly=True):
            for index in [index for index in empty if cells[index]]:
                self.kinds[index] = self.missing.kind(cells[index].strip())
            if not (empty := [index for index in empty if self.kinds[index] is Kind.MISSING]):
                break
        used = [i for i in range(self.width) if self.header[i] or self.kinds[i] is not Kind.MISSING]
        return used if self.has_header or not used else range(used[0], used[-1] + 1)

    def _commonest(self, cells: list[str]) -> Kind:
        """A column's kind. A few numbers make it a sensor, so that its bad cells are reported."""
        votes = Counter(map(self.missing.kind, cells))
        del votes[Kind.MISSING]
        if 2 * votes[Kind.TIME] > votes.total():
            return Kind.TIME
        if 4 * votes[Kind.NUMBER] + 2 * votes[Kind.SPOILT] > votes.total():
            return Kind.NUMBER
        return Kind.TEXT if votes else Kind.MISSING

    def _clean(self, report: Report) -> Iterator[Row]:
        width, spec = self.width, self.report.spec
        last_line = num_empty = 0
        for line, cells in itertools.dropwhile(lambda row: row[0] < self._start, self.sheet.rows()):
            if self.sheet.names is None and (len(cells) != width or not cells[0][:1].isdigit()):
                cells = [cell.strip() for cell in cells]
                label = next((cell for cell in cells if cell.strip(",; ")), None)
                if label is None or COMMENT.match(cells[0]):
                    # A spreadsheet's spacer and a round in which all are missing look the same.
                    report.num_empty_rows += label is None
                    num_empty += not any(cells) and (len(cells) == width or width == 1)
                    continue
                if label[0] not in "-0123456789" and (what := self._skipped_as(cells, label)):
                    report.tally(f"{what} skipped", line)
                    continue
            for _ in range(num_empty):
                if spec.keep_empty_rows:
                    report.num_empty_rows -= 1
                    yield last_line + 1, [""] * width
                elif last_line and not spec.value_column:
                    report.tally(_SKIPPED_ROUNDS, last_line + 1)
            last_line, num_empty = line, 0
            if len(cells) < self._usual_length and self.sheet.separator is not None:
                report.tally("short lines, whose last cells count as missing", line)
                cells = ShortCells(cells[:-1] if self._is_cut(cells) else cells)
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            yield line, cells if len(cells) == width else self._shortened(cells, line, report)

    def _skipped_as(self, cells: list[str], label: str) -> str | None:
        """What a line is, if not data. `label` is its first cell that is not empty."""
        if tuple(cells) in self.above:
            return "repeated header lines"
        if _TOTAL.fullmatch(label) and self._labels[label] <= 1 and self.width > 1:
            return "lines of totals"
        # A remark such as `Logger restarted` is not shaped as a row, and has no reading.
        if self.sheet.separator == SPACE and len(cells) != self.width:
            is_remark = self._first_kind is not Kind.TEXT or not any(map(decimal_marks, cells))
        else:
            is_alone = len(cells) == 1 < self.width or self._first_kind is Kind.TIME
            is_remark = is_alone and not any(cells[1:])
        return "lines of text" if is_remark and self.missing.kind(cells[0]) is Kind.TEXT else None

    def _is_cut(self, cells: list[str]) -> bool:
        """Whether a short line ends inside a number, as `2` for `21.5` or `1.8` for `1.8E+01`."""
        last = cells[-1]
        whole = [*filter(decimal_marks, (row[len(cells) - 1] for row in self.sample[:200]))]
        if not (whole and decimal_marks(last)):
            return bool(whole and re.fullmatch(r"[-+\d.,eE]+", last))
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
        advice = "check --separator and --header-line"
        if self.sheet.separator == "," and self.has_header:
            # If a row has only whole numbers, a header that lacks some names is as likely.
            marks, joined = {*map(decimal_marks, cells)}, _rejoined(cells)
            if len(joined) == self.width and (marks == {"", ".,"} or report.spec.decimal == ","):
                report.tally("lines with too many cells, read as numbers with commas", line)
                self.has_rejoined = True
                return joined
            advice += ", and quote numbers with commas or give --decimal comma"
        report.bad(f"{len(cells)} cells, where the table has {self.width}; {advice}", line)
        return [""] * self.width


def _rejoined(cells: Sequence[str]) -> list[str]:
    """Whole numbers side by side, joined in pairs where none is left over."""
    joined = []
    for is_whole, group in itertools.groupby(cells, lambda cell: cell.lstrip("-").isdecimal()):
        run = list(group)
        pairs = [f"{whole},{rest}" for whole, rest in zip(run[::2], run[1::2], strict=False)]
        joined += pairs if is_whole and len(run) % 2 == 0 else run
    return joined
