"""The fast path through a text file.

A line is *clean* if cutting it at every separator gives just the cells that the careful path
would. The sieve finds those lines with NumPy, a piece of the file at a time, and hands all others
to the careful path. That path looks at the lines around a doubtful one, so it gets these too: the
line before, the line after, and as many as an open quote may span.
"""

import codecs
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sdr_comac.readings.files import stream
from sdr_comac.readings.files.blocks import PADDING, Block, Bytes, Cells, Indices, Mask
from sdr_comac.readings.files.sheet import Row
from sdr_comac.readings.records import SPACE

MAX_LINES_IN_A_CELL = 20
STRAY = " ,;\t"
"""What is taken off the end of a line, unless it is the separator."""

_FEED, _RETURN, _TAB, _SPACE, _QUOTE = b'\n\r\t "'
_MARK_FIRST, _, _MARK_LAST = codecs.BOM_UTF8


@dataclass(frozen=True)
class Sieve:
    """How a text file's lines are split. `split` is the careful way."""

    lines: stream.Lines
    split: Callable[[Iterator[tuple[int, str]]], Iterator[Row]]
    separator: str
    is_padded: bool = False
    """Whether a run of spaces and tabs is one separator."""
    width: int | None = None
    """The number of cells that `split` expects, if it expects any."""

    def rows(
        self, width: int, first_line: int, is_ordinary: Callable[[str], bool], clean: deque[Block]
    ) -> Iterator[Row]:
        """The rows that take care. Meanwhile the clean ones are put in `clean`, a little ahead.

        A clean line is not above `first_line`, has `width` cells, and the first of them starts
        with a digit or `is_ordinary`.
        """
        return self.split(self._doubtful_lines(width, first_line, is_ordinary, clean))

    def _doubtful_lines(
        self, width: int, first_line: int, is_ordinary: Callable[[str], bool], clean: deque[Block]
    ) -> Iterator[tuple[int, str]]:
        number, careful_until = 1, first_line
        for data in self.lines.pieces(stream.PIECE_BYTES):
            piece = _Piece(data, self.separator, self.is_padded)
            numbers = number + np.arange(len(piece.firsts))
            is_clean = piece.is_clean(width) & (numbers >= careful_until)
            for index in piece.open_quotes.tolist():
                is_clean[index : index + MAX_LINES_IN_A_CELL + 1] = False
                careful_until = max(careful_until, number + index + MAX_LINES_IN_A_CELL + 1)
            worded = np.flatnonzero(is_clean & ~piece.starts_with_digit())
            if len(worded):
                texts, positions = piece.cells[piece.firsts[worded]].distinct()
                is_clean[worded] = np.array([is_ordinary(text) for text in texts])[positions]
            is_quick = np.zeros_like(is_clean)
            is_quick[1:-1] = is_clean[:-2] & is_clean[1:-1] & is_clean[2:]
            if count := np.count_nonzero(is_quick):
                firsts = piece.firsts[is_quick]
                clean.append(Block(piece.cells, firsts, numbers[is_quick], np.zeros(count, bool)))
            doubtful = map(stream.trimmed, piece.lines[~is_quick].texts())
            yield from zip(numbers[~is_quick].tolist(), doubtful, strict=True)
            number += len(numbers)


def _cuts(data: bytes, separator: str) -> tuple[Indices, Bytes]:
    """Where a text has separators and control characters, and which they are."""
    text = np.frombuffer(data, np.uint8)
    if separator == SPACE:
        cuts = np.flatnonzero(text <= _SPACE)
    else:
        cuts = np.flatnonzero((text < _SPACE) | (text == ord(separator)))
    return cuts, text.take(cuts)


class _Piece:
    """Whole lines, cut at every separator. Line i has `counts[i]` cells, from cell `firsts[i]`."""

    def __init__(self, data: bytes, separator: str, is_padded: bool) -> None:
        self._separator = separator
        cuts, kinds = _cuts(data, separator)
        buffer = data + PADDING
        after_returns = np.frombuffer(buffer, np.uint8)[cuts[kinds == _RETURN] + 1]
        if (after_returns != _FEED).any():  # some lines end in CR alone
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            (cuts, kinds), buffer = _cuts(data, separator), data + PADDING
        self._bytes: Bytes = np.frombuffer(buffer, np.uint8)
        starts = np.empty_like(cuts)
        starts[0] = 0
        np.add(cuts[:-1], 1, out=starts[1:])
        feeds = np.flatnonzero(kinds == _FEED)
        firsts = np.concatenate([[0], feeds[:-1] + 1])
        lasts = np.where(self._bytes[cuts[feeds] - 1] == _RETURN, feeds - 1, feeds)
        self.lines = Cells(buffer, starts[firsts], cuts[lasts])
        self._is_odd = np.zeros(len(feeds), bool)
        is_control = (kinds != ord(separator)) & (kinds != _FEED) & (kinds != _RETURN)
        if is_padded:
            is_control &= kinds != _TAB
        self._is_odd[np.searchsorted(feeds, np.flatnonzero(is_control))] = True
        self.cells, self.firsts, self.counts = (
            Cells(buffer, starts, cuts),
            firsts,
            lasts - firsts + 1,
        )
        if is_padded:  # the empty cells between separators go, but for the last, to be pointed at
            kept = np.flatnonzero(cuts > starts)
            self.cells = self.cells[np.append(kept, len(cuts) - 1)]
            self.firsts = np.searchsorted(kept, firsts)
            self.counts = np.diff(self.firsts, append=len(kept))
        self.open_quotes: Indices = np.empty(0, np.intp)
        """The lines that have an odd number of quotes."""
        if _QUOTE in data:
            self._unquote(np.flatnonzero(self._bytes == _QUOTE))

    def _unquote(self, quotes: Indices) -> None:
        """Take the quotes off whole cells. A line with any other quote is not clean."""
        cells, num_lines = self.cells, len(self.lines)
        is_quoted = (self._bytes[cells.starts] == _QUOTE) & (self._bytes[cells.ends - 1] == _QUOTE)
        is_quoted &= cells.lengths >= 2
        feeds = self.lines.ends
        found = np.bincount(np.searchsorted(feeds, quotes), minlength=num_lines)
        pairs = np.bincount(np.searchsorted(feeds, cells.starts[is_quoted]), minlength=num_lines)
        self._is_odd |= found != 2 * pairs
        if self._separator == SPACE:
            self._is_odd |= found > 0
        self.open_quotes = np.flatnonzero(found % 2)
        cells.starts[is_quoted] += 1
        cells.ends[is_quoted] -= 1

    def is_clean(self, width: int) -> Mask:
        """Which lines have `width` cells, and nothing that takes care."""
        last_cells = self.cells[self.firsts + np.maximum(self.counts, 1) - 1]
        fits: Mask = self.counts == width
        if self._separator != SPACE:
            fits |= (self.counts == width + 1) & (last_cells.lengths == 0)
        is_stray = np.zeros(256, bool)
        is_stray[[*STRAY.replace(self._separator, "").encode(), _MARK_LAST]] = True
        fits &= ~is_stray.take(self._bytes.take(last_cells.ends - 1))
        fits &= self._bytes.take(self.lines.starts) != _MARK_FIRST
        return fits & ~self._is_odd

    def starts_with_digit(self) -> Mask:
        """Which lines have a first cell that starts with a digit."""
        first: Bytes = self._bytes[self.cells.starts[self.firsts]]
        return (first >= ord("0")) & (first <= ord("9"))
