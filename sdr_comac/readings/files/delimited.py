"""Text whose cells are separated by a character or by spaces, and finding out which."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from sdr_comac.readings.cells import Kind, Missing, decimal_marks, split_time, split_unit
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.sheet import Row, Sheet
from sdr_comac.readings.files.sieve import MAX_LINES_IN_A_CELL, STRAY, Sieve
from sdr_comac.readings.files.stream import Lines
from sdr_comac.readings.records import SPACE, WORD, split_line
from sdr_comac.readings.spec import SEPARATORS

SINGLE_COLUMN = "\x1f"
_NAMES = {character: name for name, character in SEPARATORS.items()}
_SNIFFED_CHARS = 2000
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_GROUPS = re.compile(r" |,.*[.,]|\..*,|,$")
_LUMP = re.compile(r"(^|[\t;|])\s*-?\d[^\s;|]*(?<!,) +-?[\d.,]+(?![^\s;|])")
"""Numbers or times with only spaces between them."""
_STAMP = re.compile(
    r"(\[?(?:[\w./-]{1,12}[ T]){0,3}\d\d?:\d\d[\d:.]*+(?:Z| ?[-+]\d\d:?\d\d)?+\]?+)"
    r"(?: *(?:[-=]?>|:) +|(?<=\]) +| +(?=-?[\d.]+([,;] ?[^\s,;]*)+$)(?!-?\d+,[\d.]+$))"
)
"""The time that a terminal or logger puts before each line, without the line's own separator."""


def delimited_sheet(lines: Lines, report: Report) -> Sheet:
    """Split a text file into cells."""
    sample = [line for _, line in lines.sample]
    stamped = [line[stamp.end() :] for line in sample if (stamp := _STAMP.match(line))]
    if has_stamps := 2 * len(stamped) > len(sample):
        sample = stamped
    declared = _SEP_LINE.fullmatch(sample[0])
    separator = report.spec.separator or (declared[1] if declared else _sniff(sample, report))
    if separator != SINGLE_COLUMN:
        report.notes.append(f"separator: {_NAMES.get(separator, separator)}")
    usual = _Trial(sample if has_stamps or separator == SPACE else [], separator)
    is_padded = any(line != SPACE.join(line.split()) for line in usual.lines)

    def split(numbered: Iterator[tuple[int, str]]) -> Iterator[Row]:
        rest = itertools.dropwhile(lambda line: _SEP_LINE.fullmatch(line[1]), numbered)
        if has_stamps:
            return _split_stamped(rest, separator, usual.width)
        if separator == SPACE:
            return _split_at_spaces(rest, usual.line, is_padded)
        return _split(rest, separator)

    sieve = None
    if separator.isascii() and not has_stamps:
        sieve = Sieve(
            lines, split, separator, is_padded, usual.width if separator == SPACE else None
        )
    return Sheet(lambda: split(iter(lines)), separator, sieve=sieve)


def _split_stamped(lines: Iterable[tuple[int, str]], separator: str, width: int) -> Iterator[Row]:
    """The stamp becomes the first cell. Before names and remarks it means nothing."""
    kind = Missing().kind
    for number, line in lines:
        stamp = _STAMP.match(line)
        cells = split_line(line[stamp.end() if stamp else 0 :], separator)
        if all(kind(cell.strip()) is Kind.TEXT for cell in cells):
            yield number, ["time", *cells] if len(cells) == width else cells
        else:
            yield number, [stamp[1] if stamp else "", *cells]


def _split(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Split line by line, so that a quote left open by a cut line cannot swallow the rest."""
    stray, mark = STRAY.replace(separator, ""), re.escape(separator)
    cell = rf' *+(?:"(?:[^"]|"")*+"|(?!")[^{mark}]*+)'
    is_whole = re.compile(rf"{cell}(?:{mark}{cell})*+").fullmatch
    ahead: list[tuple[int, str]] = []
    while entry := (ahead.pop(0) if ahead else next(lines, None)):
        number, line = entry[0], entry[1].rstrip(stray)
        if '"' not in line:
            yield number, line.split(separator)
            continue
        if line == '""' and separator == SINGLE_COLUMN:
            line = "NA"  # the only way for one column to tell an empty cell from an empty row
        if line.count('"') % 2:
            ahead += itertools.islice(lines, MAX_LINES_IN_A_CELL - len(ahead))
            joined = itertools.accumulate([entry[1], *(f" {text}" for _, text in ahead)])
            whole = (e for e in enumerate(joined) if is_whole(e[1].rstrip(stray)))
            count, line = next(whole, (0, line))
            del ahead[:count]
        yield number, split_line(line.rstrip(stray), separator)


def _split_at_spaces(
    lines: Iterable[tuple[int, str]], full_line: str, is_padded: bool
) -> Iterator[Row]:
    """`full_line` has all its cells. Unless the file `is_padded`, one space parts two cells."""
    width, is_top = len(split_line(full_line, SPACE)), True
    for number, line in lines:
        cells = split_line(line, SPACE)
        if len(cells) == width:
            full_line, is_top = line, False
        elif 0 < len(cells) < width and '"' not in line:
            if is_padded and "  " in full_line:
                cells = _by_alignment(line, full_line, width) or cells
            else:
                cells = _by_single_spaces(line, width) or cells
        elif len(cells) > width and is_top:
            names = re.split(r"\t| {2,}", line.strip())  # aligned names may hold single spaces
            cells = names if len(names) == width else cells
        yield number, cells


def _by_single_spaces(line: str, width: int) -> list[str] | None:
    """A short line's cells, if two spaces in a row account for those that it lacks."""
    cells = line.split(SPACE)
    return cells[:width] if len(cells) >= width and not any(cells[width:]) else None


def _by_alignment(line: str, full_line: str, width: int) -> list[str] | None:
    """A short line's cells, if each of its words starts or ends where one of a full line does."""
    starts = {word.start(): index for index, word in enumerate(WORD.finditer(full_line))}
    ends = {word.end(): index for index, word in enumerate(WORD.finditer(full_line))}
    found = list(WORD.finditer(line))
    places = {ends.get(word.end(), starts.get(word.start(), -1)): word[0] for word in found}
    if -1 in places or len(places) < len(found) or max(places) < len(found):
        return None
    return [places.get(index, "") for index in range(width)]


class _Trial:
    """How well one separator suits a sample."""

    def __init__(self, sample: Sequence[str], separator: str) -> None:
        self.digits = 0
        """How many end up in numbers or times. Later lines count for more than titles."""
        lines: dict[int, list[str]] = {}
        text_widths, stray = set(), STRAY.replace(separator, "")
        for place, line in enumerate(sample, 1):
            cells = [split_unit(cell)[0] for cell in split_line(line.rstrip(stray), separator)]
            if numbers := [*filter(decimal_marks, cells)]:
                lines.setdefault(len(cells), []).append(line)
            else:
                text_widths.add(len(cells))
            # Groups of thousands, as in `5 100` or `512,498,505`, may as well be several cells.
            plain = (cell for cell in numbers if separator in "\t;|" or not _GROUPS.search(cell))
            self.digits += place * sum(
                map(str.isdigit, "".join([*plain, *filter(split_time, cells)]))
            )
        votes = Counter({width: len(found) for width, found in lines.items()})
        votes.update(text_widths & votes.keys())  # a header counts as one more line
        self.width = max(votes, key=lambda width: width * votes[width], default=0)
        self.lines = lines.get(self.width, [""])
        self.line, self.has_header = self.lines[0], self.width in text_widths


def _sniff(sample: Sequence[str], report: Report) -> str:
    """Choose the separator that leaves the most digits in numbers and times."""
    sample = [line[:_SNIFFED_CHARS] for line in sample]
    present = [mark for mark in "\t;|," if any(mark in line for line in sample)]
    trials = {mark: _Trial(sample, mark) for mark in [*present, SINGLE_COLUMN, SPACE]}
    other = max(SINGLE_COLUMN, SPACE, key=lambda mark: trials[mark].digits)
    if not (splitting := [mark for mark in present if trials[mark].width > 1]):
        # A header without readings, or columns of text, should still be split for the message.
        return other if trials[other].digits or not present else present[0]
    best = max(splitting, key=lambda mark: trials[mark].digits)
    lead = trials[best].digits - trials[other].digits
    is_of_preamble = not any(best in line for line in sample[-3:])
    if lead < 0 and (is_of_preamble or _LUMP.search(trials[best].line)):
        return other
    if best != "," or lead > 0 or trials[best].has_header or report.spec.decimal == ".":
        return best
    # Without a header to tell, `21,5` is two whole numbers, or one with a decimal comma.
    if report.spec.decimal == ",":
        return other
    if other == SPACE:
        if lead < 0 and not trials[SPACE].has_header and trials[SPACE].width <= 2:
            either = [Advice({"separator": mark}, f"for {_NAMES[mark]}s") for mark in (SPACE, ",")]
            raise report.error("cells may be separated by commas or by spaces", *either)
        return SPACE if lead < 0 else best
    if all("," in line for line in sample):
        advice = Advice({"decimal": ","}, "if it has one")
        report.warn("read as two columns of whole numbers", advice)
        return best
    advice = Advice({"separator": ","}, "if it has two")
    report.warn("read as one column with decimal commas", advice)
    return other
