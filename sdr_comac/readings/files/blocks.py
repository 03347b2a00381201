"""Many cells at once, as spans of one buffer of UTF-8, so that NumPy can work on them."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.files.sheet import Row

Bytes: TypeAlias = NDArray[np.uint8]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

LONGEST = 64
"""Cells of up to this many bytes are worked on together. A buffer ends in as many zeros."""
PADDING = bytes(LONGEST)
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], "<u8")
_EXACT_DIGITS = 15
"""A whole number of this many digits is exact as a double, and so is its power of ten."""
_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(LONGEST)])


class ShortCells(list[str]):
    """The cells of a line that ended early, filled up with empty ones."""


@dataclass(frozen=True)
class Cells:
    """Cell i is `data[starts[i]:ends[i]]`."""

    data: bytes
    starts: Indices
    ends: Indices

    @classmethod
    def of(cls, texts: Sequence[str], before: bytes = b"") -> Self:
        """These cells, in a buffer that starts with `before`."""
        joined = "".join(texts)
        if joined.isascii():
            lengths = np.fromiter(map(len, texts), np.intp, len(texts))
        else:
            lengths = np.array([len(_encoded(text)) for text in texts], np.intp)
        ends = len(before) + np.cumsum(lengths)
        return cls(b"".join([before, _encoded(joined), PADDING]), ends - lengths, ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Indices | Mask) -> "Cells":
        return Cells(self.data, self.starts[which], self.ends[which])

    @property
    def lengths(self) -> Indices:
        """In bytes."""
        return self.ends - self.starts

    def texts(self) -> list[str]:
        """Every cell as a string."""
        spans = zip(self.starts.tolist(), self.ends.tolist(), strict=True)
        return [self.data[start:end].decode("utf-8", "surrogatepass") for start, end in spans]

    def characters(self, most: int = LONGEST) -> Bytes:
        """Each cell as a row of bytes, filled up with zeros to whole words, or cut at `most`."""
        lengths = self.lengths
        num_words = -(-min(int(lengths.max(initial=1)), most) // 8)
        word_at = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        words = np.empty((len(self), num_words), "<u8")
        for word in range(num_words):
            kept = _FIRST_BYTES.take(lengths - 8 * word, mode="clip")
            np.bitwise_and(word_at[self.starts + 8 * word], kept, out=words[:, word])
        return words.view(np.uint8)

    def numbers(self, mark: str) -> Floats:
        """The value of each cell that is a plain decimal, such as -21.5, and NaN for any other."""
        lengths = self.lengths
        width = min(int(lengths.max(initial=1)), _EXACT_DIGITS + 2)
        return decimals(self.characters(width)[:, :width], lengths, mark)

    def distinct(self) -> tuple[list[str], Indices]:
        """The different texts in order of appearance, and each cell's position among them."""
        if self.lengths.max(initial=0) <= LONGEST:
            firsts, positions = distinct_rows(self.characters())
            return self[firsts].texts(), positions
        seen: dict[str, int] = {}
        places = [seen.setdefault(text, len(seen)) for text in self.texts()]
        return list(seen), np.array(places, np.intp)


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")  # JSON can spell half a character


def distinct_rows(characters: Bytes) -> tuple[Indices, Indices]:
    """Where each different row first appears, in order, and each row's position among those."""
    width = characters.shape[1]
    keys = characters.view(np.uint64 if width == 8 else f"S{width}")[:, 0]
    _, firsts, positions = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[positions]


def decimals(characters: Bytes, lengths: Indices | int, mark: str) -> Floats:
    """The plain decimal in each row of characters, or NaN. Each equals what `float` gives.

    The digits make an exact whole number, so its one division by a power of ten rounds correctly.
    """
    by_place = np.ascontiguousarray(characters.T)
    digits = by_place - np.uint8(ord("0"))
    is_digit, is_mark = digits < 10, by_place == ord(mark)
    whole, is_past_mark = np.zeros(len(characters)), np.zeros(len(characters), bool)
    num_decimals = np.zeros(len(characters), np.uint8)
    for place in range(len(by_place)):
        np.copyto(whole, 10 * whole + digits[place], where=is_digit[place])
        np.add(num_decimals, 1, out=num_decimals, where=is_digit[place] & is_past_mark)
        is_past_mark |= is_mark[place]
    values: Floats = whole / _POWERS_OF_TEN.take(num_decimals)
    num_digits = is_digit.sum(axis=0, dtype=np.uint8)
    num_marks = is_mark.sum(axis=0, dtype=np.uint8)
    is_negative = by_place[0] == ord("-")
    has_lead = is_negative | (by_place[0] == ord("+")) | (by_place[0] == ord(" "))
    num_others = lengths - (num_digits + num_marks).astype(np.intp)
    is_plain = (num_others == 0) | ((num_others == 1) & has_lead)
    is_plain &= (num_marks <= 1) & (num_digits >= 1) & (num_digits <= _EXACT_DIGITS)
    np.negative(values, out=values, where=is_negative)
    values[~is_plain] = np.nan
    return values


@dataclass(frozen=True)
class Block:
    """Rows of one width. Row r is on `lines[r]`, and its column c is cell `firsts[r] + c`."""

    cells: Cells
    firsts: Indices
    lines: Indices
    is_short: Mask

    @classmethod
    def of(cls, rows: Sequence[Row], width: int, others: "Block | None" = None) -> Self:
        """These rows, merged by line with those of another block."""
        before = others.cells.data if others else b""
        cells = Cells.of([cell for _, row in rows for cell in row], before)
        firsts = np.arange(len(rows)) * width
        lines = np.array([line for line, _ in rows], np.intp)
        is_short = np.array([isinstance(row, ShortCells) for _, row in rows], bool)
        if not others:
            return cls(cells, firsts, lines, is_short)
        starts = np.concatenate([others.cells.starts, cells.starts])
        ends = np.concatenate([others.cells.ends, cells.ends])
        places = np.searchsorted(others.lines, lines)
        return cls(
            Cells(cells.data, starts, ends),
            np.insert(others.firsts, places, firsts + len(others.cells)),
            np.insert(others.lines, places, lines),
            np.insert(others.is_short, places, is_short),
        )

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Indices | Mask) -> "Block":
        return Block(self.cells, self.firsts[rows], self.lines[rows], self.is_short[rows])

    def column(self, index: int) -> Cells:
        """One cell of each row."""
        return self.cells[self.firsts + index]

    def columns(self, indices: Sequence[int]) -> Cells:
        """The cells of these columns, row by row."""
        return self.cells[(self.firsts[:, None] + np.asarray(indices, np.intp)).ravel()]

    def rows(self, width: int) -> list[list[str]]:
        """Each row as stripped strings. Equal ones are shared, as long rows repeat."""
        cells = [sys.intern(cell.strip()) for cell in self.columns(range(width)).texts()]
        return [cells[start : start + width] for start in range(0, len(cells), width)]
