"""What every file format is reduced to: numbered rows of text cells. And the limits on them."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

if TYPE_CHECKING:
    from sdr_comac.readings.files.sieve import Sieve

T = TypeVar("T")
Row: TypeAlias = tuple[int, list[str]]
"""A line number, from 1, and the line's cells."""


class Limit:
    """Below these a file is streamed, and past them refused: an amount, and what the user hears."""

    FILE_BYTES = 2 << 30, "bytes, on disk or unpacked; split the file"
    PACKINGS = 3, "layers of compression"
    LINE_CHARS = 4 << 20, "characters in a line"
    COLUMNS = 200_000, "columns"
    NODES = 20_000, "nodes or keys"
    CELLS = 250_000_000, "nodes times rounds"
    """Each takes 8 bytes of temporary disk."""
    ROUNDS = 5_000_000, "rounds in a log"
    ROUND_LABELS = 500_000, "round labels"
    HELD_BYTES = 32 << 20, "bytes in a JSON document or a workbook's texts; use JSON Lines or CSV"
    """These cannot be streamed."""
    MATLAB_BYTES = 256 << 20, "bytes in a MAT-file, unpacked; save it as CSV or Parquet"
    """Nor can these."""


def first_few(items: Iterable[T], size: Callable[[T], int], most: int, room: int) -> list[T]:
    """Up to `most` items. Once there are five, it also ends where their sizes fill the `room`."""
    few: list[T] = []
    for item in itertools.islice(items, most):
        few.append(item)
        room -= size(item)
        if room < 0 and len(few) >= 5:
            break
    return few


class Sheet(NamedTuple):
    """Rows that can be read again and again, one pass at a time."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    """None where the format itself separates cells."""
    names: list[str] | None = None
    """The columns' names, if the format has no header among its rows. They may be empty."""
    format: str = ""
    """What the lines hold, if not plain cells, to add to a message."""
    layout: Mapping[str, object] = {}
    """The columns of node, value and round, if the format itself says which they are."""
    sieve: "Sieve | None" = None
    """A quicker way through the same rows, if there is one."""
