"""Finding where a table starts, under its titles, names and units."""

import itertools
import re
from collections import Counter

from sdr_comac.readings.cells import Kind, Missing
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.sheet import Row
from sdr_comac.readings.names import Meaning, is_unit, listed, matches, quoted, tidied
from sdr_comac.readings.records import SPACE

COMMENT = re.compile(r"#(?!\d|N/A|NV|DIV/0|VALUE|REF!|NUM!|NAME\?|NULL!|#+$)|//|```")
_NUMBERS = {Kind.NUMBER, Kind.SPOILT}
_VALUES = {Kind.TIME, *_NUMBERS}
_FITTING = {(kind, kind) for kind in _VALUES} | {(Kind.NUMBER, Kind.SPOILT)}
_SETTING = re.compile(r" =|= | : |: .*[^:]$")
"""The middle of a line such as `Serial number = 7`."""
_MOST_LINES_UNDER_NAMES = 4
"""Units, rules and the like. Farther up, a line with the right number of words has it by chance."""


class _Line:
    """A row of the sample. `counts` says in how many rows each text appears."""

    def __init__(self, row: Row, missing: Missing, counts: Counter[str]) -> None:
        self.number, self.cells = row
        self.kinds = tuple(map(missing.kind, self.cells))
        self.filled = [cell for cell in self.cells if cell]
        self.is_comment = COMMENT.match(self.cells[0]) is not None
        self.is_rule = {*"".join(self.cells)} <= {*"-–—"}
        self.has_key = self.kinds[0] is Kind.TEXT and counts[self.cells[0]] == 1
        self._counts = counts

    def measure(self, usual: tuple[Kind, ...]) -> None:
        """Compare with a usual row of readings: which of its numbers and times are here too?"""
        width, pairs = len(usual), list(zip(self.kinds, usual, strict=False))
        tried = [i for i, (a, b) in enumerate(pairs) if a is not Kind.MISSING and b in _VALUES]
        self.misfits = [i for i in tried if pairs[i] not in _FITTING]
        self.fits = len(tried) - len(self.misfits)
        self.lacks_time = any(usual[index] is Kind.TIME for index in self.misfits)
        self.names_a_gap = (Kind.TEXT, Kind.MISSING) in pairs
        self.is_wide = len(self.cells) >= width
        is_full = self.is_wide and not any(self.cells[width:])
        self.is_usual = is_full and self.fits > 0 and not (self.misfits or self.is_comment)
        labels = [self.cells[i] for i, pair in enumerate(pairs) if pair == (Kind.TEXT, Kind.TEXT)]
        is_text = 2 * len(self.misfits) > sum(kind in _VALUES for kind in usual)
        self.has_names = is_text and all(self._counts[label] < 3 for label in labels)
        is_pair = self.has_key and (not self.is_wide or len(self.filled) <= 2)
        self.is_detail = is_pair or len(self.misfits) > 0 < self.fits or 2 * len(self.cells) < width
        """Whether it is shaped like `Serial number, 1234`."""

    def is_data(self, under_header: bool) -> bool:
        if not self.misfits:
            return self.fits > 0 or (under_header and not self.names_a_gap)
        if any(Meaning.CLOCK.fits(self.cells[index]) for index in self.misfits):
            return False
        # A first row with a bad cell must be refused, not skipped. Names are seldom fractions.
        kinds = zip(self.cells, self.kinds, strict=True)
        measured = any(kind in _VALUES and not cell.isdigit() for cell, kind in kinds)
        is_mostly_fit = self.fits >= len(self.misfits)
        if under_header:
            return is_mostly_fit or (measured and (self.fits > 0 or Kind.TEXT not in self.kinds))
        return measured and is_mostly_fit and self.is_wide and not self.lacks_time


class Top:
    """The top of a table: its `names`, which are none without a header, and its `first_line`."""

    def __init__(self, head: list[Row], separator: str | None, missing: Missing, report: Report):
        self._separator, self._report, spec = separator, report, report.spec
        counts = Counter(cell for _, cells in head for cell in set(cells))
        lines = [_Line(row, missing, counts) for row in head]
        header = next((line for line in lines if line.number == spec.header_line), None)
        if spec.header_line and header is None:
            raise report.error(f"--header-line {spec.header_line} is empty")
        least = spec.data_line or (spec.header_line or 0) + 1
        self._usual = _usual_kinds([line for line in lines if line.number >= least])
        for line in lines:
            line.measure(self._usual)
        if not self._usual:
            raise self._no_data(lines)
        start = self._marked_row(lines) if spec.data_line else self._first_data_row(lines)
        above, self._first = lines[:start], lines[start]
        if spec.header_line is None:
            if not spec.data_line and self._is_numbered_header(lines[start:], above):
                header, self._first = self._first, lines[start + 1]
            else:
                header = self._best_header(above)
        self.first_line = self._first.number
        self.names = self._stacked_names(header, above) if header else []
        if skipped := [str(line.number) for line in above if line is not header]:
            shown = ", ".join(skipped if len(skipped) < 8 else [skipped[0], "…", skipped[-1]])
            report.notes.append(f"lines skipped as titles or units: {shown}")
        report.notes.append(f"header: {f'line {header.number}' if header else 'none'}")
        if header is None:
            return
        self._complete_names(lines[start:])
        for line in above:
            is_plain = line.is_rule or line.is_comment or any(map(is_unit, line.filled))
            if line.number > header.number and (line.fits or not is_plain) and not spec.data_line:
                words = tuple(dict.fromkeys(line.cells[index] for index in line.misfits))
                advice = Advice({"data_line": line.number, "missing": words}, "if it is a round")
                is_row = line.is_wide and len(words) <= 2 and line is above[-1]
                report.warn(
                    f"line {line.number} is skipped as units", *([advice] if is_row else [])
                )

    def _marked_row(self, lines: list[_Line]) -> int:
        """The row at `--data-line`, or the next one if that has the names."""
        spec = self._report.spec
        index = next(i for i, line in enumerate(lines) if line.number >= (spec.data_line or 0))
        line = lines[index]
        has_names = line.has_names and not line.is_data(under_header=True)
        if has_names and spec.header_line is None and Kind.MISSING not in line.kinds[1:]:
            return index + self._first_data_row(lines[index:])
        return index

    def _first_data_row(self, lines: list[_Line]) -> int:
        """A row that is not quite as usual is data if no text parts it from those that are."""
        spec = self._report.spec
        last_text = max((x.number for x in lines[:-1] if x.has_names), default=0)
        under_header = spec.header_line is not None
        start = None
        for index, line in enumerate(lines):
            is_out_of_place = not under_header or (line.has_key and 0 in line.misfits)
            is_detail = line.is_detail and is_out_of_place and line.number < last_text
            is_rule = line.is_rule and line.filled[0] not in spec.missing
            if line.number <= (spec.header_line or 0) or is_detail or is_rule:
                continue
            is_count = len(line.cells) == 1 < len(self._usual) and not lines[index - 1].is_wide
            if line.is_comment or is_count or not line.is_data(under_header):
                under_header |= line.has_names and line.is_wide and not line.fits
                if not line.is_comment:
                    start = None
            elif line.is_usual:
                return index if start is None else start
            elif start is None:
                start = index
        if start is None:
            raise self._no_data(lines)
        return start

    def _no_data(self, lines: list[_Line]) -> Exception:
        last = " ".join(lines[-1].filled)
        if len(lines) > 1 and re.search(r"(?<![^\W\d])\d", last):
            marks = Counter([*re.findall(r'[^\w.+"-]', last), ",", ";", "\t"])
            advice = [Advice({"separator": mark}) for mark, _ in marks.most_common(5)]
            return self._report.error(f"no cell of {quoted(last)} is a number", *advice)
        return self._report.error(f"a header, but no rows of readings: {listed(lines[0].filled)}")

    def _complete_names(self, data: list[_Line]) -> None:
        """A header with too few names names the first columns, if nothing else explains that.

        Numbers with commas would, and so would a first column without a name.
        """
        width, num_names = len(self._usual), len(self.names)
        has_more = Kind.NUMBER in self._usual[num_names:]
        has_points = any("." in cell for line in data for cell in line.cells[1:])
        is_split = self._separator == SPACE or (self._separator == "," and not has_points)
        has_keys = self._usual[0] is not Kind.NUMBER or data[0].cells[0] in ("0", "1")
        is_shifted = width == num_names + 1 and has_keys
        is_named = Meaning.CLOCK.fits(self.names[0]) or Meaning.LABEL.fits(self.names[0])
        is_usual = 2 * sum(len(line.cells) == width for line in data) > len(data)
        if has_more and is_usual and not is_split and (is_named or not is_shifted):
            problem = f"the header has {num_names} names for {width} columns"
            self._report.warn(f"{problem}, and is taken to name the first of them")
            self.names += [""] * (width - num_names)

    def _is_numbered_header(self, lines: list[_Line], above: list[_Line]) -> bool:
        """Whether the first row of numbers names the columns, as `sensor,1,2,3` or `0,1,2,3` do."""
        first, label = lines[0], lines[0].cells[0]
        if len(lines) < 2 or any(len(line.filled) >= max(2, len(first.filled)) for line in above):
            return False
        if label != lines[1].cells[0] and (Meaning.CLOCK.fits(label) or Meaning.SENDER.fits(label)):
            return True
        if first.cells[:4] == ["", "0", "1", "2"] and all(line.cells[0] for line in lines[1:]):
            return True
        numbers = first.filled[1:] if label and first.kinds[0] is not Kind.NUMBER else first.filled
        if len(numbers) < 3 or not all(re.fullmatch("[0-9]{1,18}", cell) for cell in numbers):
            return False
        below = [cell for line in lines[1:] for cell in line.filled[1:]]
        steps = {int(b) - int(a) for a, b in itertools.pairwise(numbers)}
        if min(steps) < 1 or 2 * sum(cell.isdigit() for cell in below) >= len(below):
            return False
        counts_up = steps == {1} and numbers[0] in ("0", "1")
        what, other = ("names", 0) if counts_up else ("readings", first.number)
        advice = Advice({"header_line": other}, "if not")
        self._report.warn(f"line {first.number} is read as {what}", advice)
        return counts_up

    def _best_header(self, above: list[_Line]) -> _Line | None:
        """Among titles, group names, names and units, the row of names."""
        spec, width = self._report.spec, len(self._usual)
        num_used = width - self._usual.count(Kind.MISSING)
        wanted = [str(name) for name in (spec.node_column, spec.value_column) if name is not None]
        if not spec.transpose:
            wanted += [part for entry in spec.columns for part in entry.split(",")]
        scores: dict[_Line, tuple[float, ...]] = {}
        if spec.data_line:
            above = [line for line in above if not line.is_usual]
        for line in above:
            names = self._names(line)
            filled, has_clock = [*filter(None, names[:width])], any(map(Meaning.CLOCK.fits, names))
            # Too few names, right above the data, are reported when the rows are read.
            is_adjacent = line.number + 1 == self._first.number and not line.is_comment
            if self._separator == SPACE:
                is_candidate = len(names) == width or (line is above[-1] and has_clock)
                under = [x for x in above if x.number > line.number]
                num_under = sum(line.is_comment or not x.is_comment for x in under)
                is_candidate &= num_under <= _MOST_LINES_UNDER_NAMES
                is_candidate &= not _SETTING.search(" ".join(names))
            else:
                is_candidate = 2 * len(filled) > num_used or (len(filled) > 1 and is_adjacent)
                is_candidate |= len(names) == width == 2 and not names[0]
            # Names such as `C` and `V` are units only right under a line that is no wider.
            over = (x for x in scores if x.number + 1 == line.number and not x.fits)
            may_be_units = any(len(other.cells) <= len(line.cells) for other in over)
            distinct: float = len(set(filled))
            if may_be_units:
                distinct -= sum(map(is_unit, filled)) / 2
            hits = sum(bool(matches(name, names, numbers=False)) for name in wanted)
            if is_candidate and filled:
                scores[line] = hits, distinct, -line.fits, has_clock, -abs(len(names) - width)
        if not scores and above and len(above[-1].filled) > 1 and not above[-1].is_comment:
            self._report.warn(f"line {above[-1].number} lacks a name per column, so it is skipped")
        return max(reversed(scores), key=scores.__getitem__, default=None)

    def _stacked_names(self, header: _Line, above: list[_Line]) -> list[str]:
        """Names that repeat go on in the line above or below, which is then taken from `above`."""
        if len(set(header.filled)) == len(header.filled):
            return self._names(header)
        for line in above:
            is_near = abs(line.number - header.number) == 1 and len(line.cells) == len(header.cells)
            has_names = len(line.filled) >= max(2, 2 * sum(map(is_unit, line.filled)))
            if is_near and has_names and not (line.fits or line.is_rule or line.is_comment):
                above.remove(line)
                pair = (line, header) if line.number < header.number else (header, line)
                parts = zip(*map(self._names, pair), strict=False)
                return [" ".join(dict.fromkeys(part)).strip() for part in parts]
        return self._names(header)

    def _names(self, header: _Line) -> list[str]:
        """A header's names, lined up with the data."""
        names, width = [tidied(cell) for cell in header.cells], len(self._usual)
        if self._separator == "\t" and len(names) == 1 and len(names[0].split()) == width:
            names = names[0].split()  # typed with spaces over columns that a program wrote
        names[0] = names[0].lstrip("# ") or names[0]
        if self._separator != SPACE:
            return names
        if len(names) > width and names[0] == "#":
            del names[0]
        for index in range(len(names) - 1, 0, -1):
            if len(names) >= width and names[index].startswith(("(", "[")):
                names[index - 1 : index + 1] = [f"{names[index - 1]} {names[index]}"]
        # One name may stand over date and time, and R leaves its row numbers without one.
        times = [index for index, kind in enumerate(self._usual) if kind is Kind.TIME]
        if len(names) == width - 1 and (len(times) > 1 or self._first.cells[0] == "1"):
            names.insert(times[1] if len(times) > 1 else 0, "")
        return names


def _usual_kinds(lines: list[_Line]) -> tuple[Kind, ...]:
    """What the cells hold in the commonest kind of row that has numbers.

    A row counts for more if it comes late, has no key, or is as wide as the last row of text.
    """
    text_widths = [len(line.kinds) for line in lines if _NUMBERS.isdisjoint(line.kinds)][-1:]
    rows = [line for line in lines if _NUMBERS & {*line.kinds} and not line.is_comment]
    votes: Counter[tuple[Kind, ...]] = Counter()
    for place, line in enumerate(rows, 1):
        weight = place * (1 if line.has_key else 5) * (3 if len(line.kinds) in text_widths else 1)
        votes[line.kinds] += weight * sum(kind in _VALUES for kind in line.kinds)
    return max(votes, key=votes.__getitem__, default=())
