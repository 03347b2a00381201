"""Finding where a table starts, under its titles, names and units."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sdr_comac.readings.cells import Kind, Missing
from sdr_comac.readings.files.sheet import Report, Row, Sheet
from sdr_comac.readings.names import hints_at_a_node, is_unit, matches, names_a_clock, tidied
from sdr_comac.readings.records import SPACE
from sdr_comac.readings.times import split_time

COMMENT = re.compile(r"#(?!\d|N/A|NV|DIV/0|VALUE|REF!|NUM!|NAME\?|NULL!|#+$)|//|```")
_VALUES = (Kind.NUMBER, Kind.TIME)


@dataclass(frozen=True)
class Top:
    """The top of a table. `names` is None where there is no header."""

    names: list[str] | None
    first_data_line: int


@dataclass(frozen=True)
class _Line:
    """A row of the sample, measured against what the columns usually hold."""

    number: int
    cells: list[str]
    kinds: list[Kind]
    fits: int
    """Cells with a number or time where the column has those."""
    misfits: list[int]
    """Where it has text instead."""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


def find_top(sample: Sequence[Row], sheet: Sheet, missing: Missing, report: Report) -> Top:
    """Decide which row of the sample has the names, and which is the first of the data."""
    spec = report.spec
    if sheet.names is not None:
        return Top(sheet.names, 0)
    typed = [(number, cells, [missing.kind(cell) for cell in cells]) for number, cells in sample]
    usual = _usual_kinds([row for row in typed if row[0] > (spec.header_line or 0)])
    if not usual:
        raise report.error("no line has a number; if there are readings, give --separator")
    lines = [_measure(*row, usual) for row in typed]
    header: _Line | None = None
    if spec.header_line:
        header = next((line for line in lines if line.number == spec.header_line), None)
        if header is None:
            raise report.error(f"--header-line {spec.header_line} is empty, or too far down")
    elif spec.header_line is None and lines[0].cells[0] in ("TOA5", "TOACI1"):
        # Campbell's station line can pass for names.
        header = next((line for line in lines[1:5] if _has_every_name(line, usual)), None)
    start = _first_data_row(lines, usual, header, report)
    if header is None and spec.header_line is None and start < len(lines):
        if _is_numbered_header(lines[start:], lines[:start], report):
            header, start = lines[start], start + 1
        else:
            header = _best_header(lines[:start], lines[start], usual, sheet, report)
    if start >= len(lines):
        raise report.error("there are no readings under the header")
    first = lines[start]
    skipped = [str(line.number) for line in lines[:start] if line is not header]
    if skipped:
        shown = ", ".join(skipped if len(skipped) < 8 else [skipped[0], "…", skipped[-1]])
        report.notes.append(f"lines skipped as titles or units: {shown}")
    for line in lines[:start]:
        if header and line.number > header.number and _may_be_data(line):
            report.warnings.append(
                f"line {line.number} is skipped as units; if it is a round, declare its text"
                " with --missing"
            )
    report.notes.append(f"header: {f'line {header.number}' if header else 'none'}")
    return Top(_names(header, first, usual, sheet) if header else None, first.number)


def _may_be_data(line: _Line) -> bool:
    is_rule = not any(letter.isalnum() for letter in "".join(line.cells))
    is_marked = is_rule or COMMENT.match(line.cells[0]) or any(map(is_unit, line.filled))
    return line.fits > 0 or not is_marked


def _has_every_name(line: _Line, usual: Sequence[Kind]) -> bool:
    return len(set(line.filled)) >= len(usual) and not line.fits


def _usual_kinds(rows: Sequence[tuple[int, list[str], list[Kind]]]) -> list[Kind]:
    """What each column holds in the rows of the commonest width.

    Later rows count for more, as do those as wide as the last row of text: the likely header.
    """
    text_widths = [len(kinds) for _, _, kinds in rows if Kind.NUMBER not in kinds][-1:]
    rows = [row for row in rows if Kind.NUMBER in row[2] and not COMMENT.match(row[1][0])]
    widths: Counter[int] = Counter()
    for place, (_, _, kinds) in enumerate(rows, 1):
        weight = place * (3 if len(kinds) in text_widths else 1)
        widths[len(kinds)] += weight * sum(kind in _VALUES for kind in kinds)
    if not widths:
        return []
    width = widths.most_common(1)[0][0]
    usual = []
    for column in zip(*(kinds for _, _, kinds in rows if len(kinds) == width), strict=True):
        votes = Counter(kind for kind in column[len(column) // 3 :] if kind is not Kind.MISSING)
        order = (Kind.TIME, Kind.NUMBER, Kind.SPOILT, Kind.TEXT)
        usual.append(max(order, key=votes.__getitem__) if votes else Kind.MISSING)
    return usual


def _measure(number: int, cells: list[str], kinds: list[Kind], usual: Sequence[Kind]) -> _Line:
    fits, misfits = 0, []
    for index, (kind, expected) in enumerate(zip(kinds, usual, strict=False)):
        if kind is expected or (kind, expected) == (Kind.SPOILT, Kind.NUMBER):
            fits += kind not in (Kind.TEXT, Kind.MISSING)
        elif kind is not Kind.MISSING and expected in (*_VALUES, Kind.SPOILT):
            misfits.append(index)
    return _Line(number, cells, kinds, fits, misfits)


def _first_data_row(
    lines: Sequence[_Line], usual: Sequence[Kind], header: _Line | None, report: Report
) -> int:
    num_values = sum(kind in _VALUES for kind in usual)
    labels = Counter(cell for line in lines for cell in set(line.filled))

    def is_header(line: _Line) -> bool:
        texts = (c for c, kind in zip(line.cells, usual, strict=False) if kind is Kind.TEXT)
        return 2 * len(line.misfits) > num_values and all(labels[text] < 3 for text in texts)

    last_header = max((line.number for line in lines[:-1] if is_header(line)), default=0)
    under_header = False
    for index, line in enumerate(lines):
        if header and line.number <= header.number:
            under_header = True
        elif COMMENT.match(line.cells[0]):
            under_header |= is_header(line)
        elif set("".join(line.cells)) <= set("-–—") and line.filled[0] not in report.spec.missing:
            continue  # a rule, or units that are all "none"
        elif not under_header and line.number < last_header and _is_detail(line, usual, labels):
            continue
        elif _is_data(line, usual, under_header or report.spec.header_line == 0):
            return index
        else:
            under_header |= is_header(line) and not line.fits and len(line.cells) >= len(usual)
    return len(lines)


def _is_detail(line: _Line, usual: Sequence[Kind], labels: Counter[str]) -> bool:
    """Whether a row with a header still to come is like `Serial number, 1234`."""
    is_short = len(line.cells) < len(usual)
    starts_with_key = line.kinds[0] is Kind.TEXT and labels[line.cells[0]] == 1
    if starts_with_key and (is_short or len(line.filled) <= 2):
        return True
    return len(line.misfits) > 0 < line.fits or 2 * len(line.cells) < len(usual)


def _is_data(line: _Line, usual: Sequence[Kind], under_header: bool) -> bool:
    if not line.misfits:
        names_empty_columns = any(
            (kind, expected) == (Kind.TEXT, Kind.MISSING)
            for kind, expected in zip(line.kinds, usual, strict=False)
        )
        return line.fits > 0 or (under_header and not names_empty_columns)
    if any(usual[index] is Kind.TIME for index in line.misfits) and not under_header:
        return False
    if any(names_a_clock(line.cells[index]) for index in line.misfits):
        return False
    # A first row with a bad cell must be refused, not skipped. Names are seldom fractions.
    kinds = zip(line.cells, line.kinds, strict=True)
    measured = any(kind in _VALUES and not cell.isdigit() for cell, kind in kinds)
    if under_header:
        return line.fits >= len(line.misfits) or (line.fits > 0 and measured)
    return measured and line.fits >= len(line.misfits) and len(line.cells) >= len(usual)


def _is_numbered_header(lines: Sequence[_Line], above: Sequence[_Line], report: Report) -> bool:
    """Whether the first row of numbers names the columns, as `sensor,1,2,3` or `0,1,2,3` do."""
    if len(lines) < 2:
        return False
    first, label = lines[0], lines[0].cells[0]
    if any(len(line.filled) >= max(2, len(first.filled)) for line in above):
        return False
    if label != lines[1].cells[0] and (names_a_clock(label) or hints_at_a_node(label)):
        return True
    numbers = first.cells[1:] if first.kinds[0] is not Kind.NUMBER else first.cells
    numbers = [cell for cell in numbers if cell]
    if len(numbers) < 3 or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in numbers):
        return False
    if not label and all(line.cells[0] for line in lines[1:]) and numbers[:3] == ["0", "1", "2"]:
        return True
    below = [cell for line in lines[1:] for cell in line.filled[1:]]
    steps = {int(b) - int(a) for a, b in itertools.pairwise(numbers)}
    if min(steps) < 1 or 2 * sum(cell.isdigit() for cell in below) >= len(below):
        return False
    if steps == {1} and numbers[0] in ("0", "1"):
        report.warnings.append(
            f"line {first.number} counts up, so it is taken for the header;"
            " if it holds readings, give --header-line 0"
        )
        return True
    report.warnings.append(
        f"line {first.number} is read as readings; if these whole numbers name the columns,"
        f" give --header-line {first.number}"
    )
    return False


def _best_header(
    above: Sequence[_Line], first: _Line, usual: Sequence[Kind], sheet: Sheet, report: Report
) -> _Line | None:
    """Among titles, group names, names and units, the row of names."""
    spec = report.spec
    used = [index for index, kind in enumerate(usual) if kind is not Kind.MISSING]
    wanted = [str(name) for name in (spec.node_column, spec.value_column) if name is not None]
    wanted += [] if spec.transpose else [part for e in spec.columns for part in e.split(",")]
    scores: dict[int, tuple[float, ...]] = {}
    for index, line in enumerate(above):
        names = _names(line, first, usual, sheet)
        covered = [names[column] for column in used if column < len(names) and names[column]]
        if sheet.separator == SPACE:
            is_candidate = len(names) == len(usual) or (
                line is above[-1] and names_a_clock(names[0])
            )
        else:  # too few names, right above the data, are reported when the rows are read
            is_adjacent = line.number + 1 == first.number and not COMMENT.match(line.cells[0])
            is_candidate = 2 * len(covered) > len(used) or (len(covered) > 1 and is_adjacent)
            is_candidate |= len(names) == len(usual) == 2 and not names[0]
        if is_candidate and covered:
            scores[index] = (
                sum(bool(matches(name, names, numbers=False)) for name in wanted),
                len(set(covered)) - sum(map(is_unit, covered)) / 2 * bool(scores),
                -line.fits,
                any(names_a_clock(name) for name in names),
                -abs(len(names) - len(usual)),
                index,
            )
    if not scores and above and len(above[-1].filled) > 1 and not COMMENT.match(above[-1].cells[0]):
        report.warnings.append(
            f"line {above[-1].number} does not have one name a column, so it is taken for a title"
        )
    return above[max(scores, key=scores.__getitem__)] if scores else None


def _names(header: _Line, first: _Line, usual: Sequence[Kind], sheet: Sheet) -> list[str]:
    """A header's names, lined up with the data."""
    names = [tidied(cell) for cell in header.cells]
    if sheet.separator == "\t" and len(names) == 1 and len(names[0].split()) == len(usual):
        names = names[0].split()  # typed with spaces over columns that a program wrote
    if len(names[0]) > 1:
        names[0] = names[0].lstrip("# ")
    if sheet.separator != SPACE:
        return names
    if len(names) > len(usual) and names[0] == "#":
        del names[0]
    for index in range(len(names) - 1, 0, -1):
        if len(names) > len(usual) - 1 and names[index].startswith(("(", "[")):
            names[index - 1 : index + 1] = [f"{names[index - 1]} {names[index]}"]
    if len(names) == len(usual) - 1:
        times = [split_time(cell) is not None for cell in first.cells]
        pairs = [index for index, pair in enumerate(itertools.pairwise(times), 1) if all(pair)]
        if pairs or first.cells[0] == "1":  # one name over date and time; R's unnamed row numbers
            names.insert(pairs[0] if pairs else 0, "")
    return names
