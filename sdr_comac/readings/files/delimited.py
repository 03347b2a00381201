"""Text whose cells are separated by a character or by spaces, and finding out which."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from sdr_comac.readings.cells import Kind, Missing, decimal_marks
from sdr_comac.readings.files.sheet import Report, Row, Sheet
from sdr_comac.readings.files.stream import Lines
from sdr_comac.readings.records import SPACE, WORD, split_line, words

SINGLE_COLUMN = "\x1f"
_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", SPACE: "space"}
_SAMPLE_LINES, _SAMPLE_CHARS, _SNIFFED_CHARS = 300, 1 << 16, 2000
_MAX_LINES_IN_A_CELL = 20
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_TWO_INTEGERS = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")


def delimited_sheet(lines: Lines, report: Report) -> Sheet:
    """Split a text file into cells."""
    sample, size = [], 0
    for _, line in lines:
        if line.strip(" \t,;"):
            sample.append(line)
            size += len(line)
        if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARS and len(sample) > 4):
            break
    if not sample:
        raise report.error("the file is empty")
    declared = _SEP_LINE.fullmatch(sample[0])
    separator = report.spec.separator or (declared[1] if declared else _sniff(sample, report))
    if separator != SINGLE_COLUMN:
        report.notes.append(f"separator: {_NAMES.get(separator, separator)}")
    width = _usual_width(sample) if separator == SPACE else 0

    def rows() -> Iterator[Row]:
        rest = itertools.dropwhile(lambda line: _SEP_LINE.fullmatch(line[1]), lines)
        if separator == SPACE:
            return _split_at_spaces(rest, width)
        return _split(rest, separator)

    return Sheet(rows, separator)


def _split(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Split line by line, so that a quote left open by a cut line cannot swallow the rest."""
    stray = " ,;\t".replace(separator, "")
    ahead: list[tuple[int, str]] = []
    while entry := (ahead.pop(0) if ahead else next(lines, None)):
        number, line = entry[0], entry[1].rstrip(stray)
        if '"' not in line:
            yield number, line.split(separator)
            continue
        if line == '""' and separator == SINGLE_COLUMN:
            line = "NA"  # the only way for one column to tell an empty cell from an empty row
        if line.count('"') % 2 and not _well_quoted(line, separator):
            ahead += itertools.islice(lines, _MAX_LINES_IN_A_CELL - len(ahead))
            for count in range(1, len(ahead) + 1):
                joined = " ".join([entry[1], *(text for _, text in ahead[:count])]).rstrip(stray)
                if _well_quoted(joined, separator):
                    line = joined
                    del ahead[:count]
                    break
        yield number, split_line(line, separator)


def _well_quoted(line: str, separator: str) -> bool:
    try:
        next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _usual_width(sample: Sequence[str]) -> int:
    """How many words a full line of readings has."""
    widths = Counter(len(words(line)) for line in sample)
    numeric = {len(words) for words in map(words, sample) if any(map(decimal_marks, words))}
    return max(numeric, key=lambda width: width * widths[width], default=0)


def _split_at_spaces(lines: Iterable[tuple[int, str]], width: int) -> Iterator[Row]:
    full_line = ""
    for number, line in lines:
        cells = words(line)
        if len(cells) == width:
            full_line = line
        elif 0 < len(cells) < width and '"' not in line:
            cells = _with_gaps(line, full_line, width) or cells
        elif len(cells) > width and not full_line:
            names = re.split(r"\t| {2,}", line.strip())  # aligned names may hold single spaces
            cells = names if len(names) == width else cells
        yield number, cells


def _with_gaps(line: str, full_line: str, width: int) -> list[str] | None:
    """Find a short line's empty cells: between single spaces, or by a full line's alignment."""
    cells = line.split(SPACE)
    if "  " not in full_line and len(cells) >= width and not any(cells[width:]):
        return cells[:width]
    if "  " not in full_line:
        return None
    spans = [word.span() for word in WORD.finditer(full_line)]
    starts = {start: index for index, (start, _) in enumerate(spans)}
    ends = {end: index for index, (_, end) in enumerate(spans)}
    words = list(WORD.finditer(line))
    places = {ends.get(word.end(), starts.get(word.start(), -1)): word[0] for word in words}
    if -1 in places or len(places) < len(words) or max(places) < len(words):
        return None
    return [places.get(index, "") for index in range(width)]


@dataclass(frozen=True)
class _Trial:
    """How well one separator suits a sample."""

    digits: int
    """Digits that end up in cells which are whole numbers or times."""
    lumps: bool
    """Whether many cells still hold several numbers with spaces between."""
    has_header: bool
    width: int


def _try(sample: Sequence[str], separator: str) -> _Trial:
    kind = Missing().kind
    digits = lumps = 0
    widths: Counter[int] = Counter()
    text_widths = set()
    for line in sample:
        cells = [cell.strip() for cell in split_line(line[:_SNIFFED_CHARS], separator)]
        kinds = [kind(cell) for cell in cells]
        for cell, found in zip(cells, kinds, strict=True):
            # Between commas, "5 100" is the end of 21,5 and the start of 100,2.
            is_number = found is Kind.NUMBER and not (separator == "," and SPACE in cell)
            if is_number or found is Kind.TIME:
                digits += sum(map(str.isdigit, cell))
            elif SPACE in cell:
                lumps += all(kind(word) in (Kind.NUMBER, Kind.TIME) for word in cell.split())
        if Kind.NUMBER in kinds:
            widths[len(cells)] += 1
        else:
            text_widths.add(len(cells))
    width = widths.most_common(1)[0][0] if widths else 0
    return _Trial(digits, 2 * lumps > widths.total(), width in text_widths, width)


def _sniff(sample: Sequence[str], report: Report) -> str:
    """Choose the separator that leaves the most numbers and times whole."""
    present = [mark for mark in _NAMES if mark == SPACE or any(mark in line for line in sample)]
    trials = {mark: _try(sample, mark) for mark in present}
    spaces = trials.pop(SPACE)
    fallback = SPACE if spaces.width > 1 else SINGLE_COLUMN
    splitting = [mark for mark in trials if trials[mark].width > 1]
    if not splitting:
        # A header without readings, or columns of text, should still be split for the message.
        return fallback if spaces.digits or not trials else next(iter(trials))
    best = max(splitting, key=lambda mark: trials[mark].digits)
    trial = trials[best]
    if trial.lumps and spaces.digits >= trial.digits:
        return SPACE
    if best != "," or spaces.digits < trial.digits:
        return best
    if report.spec.decimal is not None:
        return fallback if report.spec.decimal == "," and not trial.has_header else best
    if trial.has_header:
        return best
    if spaces.digits > trial.digits:
        if spaces.has_header or spaces.width > 2:
            return SPACE
        raise report.error("cells may be separated by commas or by spaces; give --separator")
    return _comma_or_decimal(sample, report)


def _comma_or_decimal(sample: Sequence[str], report: Report) -> str:
    """Lines such as `21,5` are two whole numbers, or one with a decimal comma."""
    body = list(itertools.dropwhile(lambda line: not decimal_marks(line), sample))
    if not body or not all(_TWO_INTEGERS.fullmatch(line) for line in body):
        return ","
    if len(body) < len(sample) or not all("," in line for line in body):
        report.warnings.append(
            "read as one column with decimal commas; if it has two, give --separator comma"
        )
        return SINGLE_COLUMN
    report.warnings.append(
        "read as two columns of whole numbers; if it has one, give --decimal comma"
    )
    return ","
