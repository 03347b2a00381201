"""What every file format is reduced to, numbered rows of text cells, and the report on them."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import NamedTuple, TypeAlias, TypeVar

from sdr_comac.errors import ComacError
from sdr_comac.readings.spec import ReadingsSpec

logger = logging.getLogger(__name__)

T = TypeVar("T")
Row: TypeAlias = tuple[int, list[str]]
"""A line number, from 1, and the line's cells."""


class Limit:
    """Below these a file is streamed, and past them refused: an amount, and what the user hears."""

    FILE_BYTES = 2 << 30, "bytes, on disk or unpacked; split the file"
    LINE_CHARS = 4 << 20, "characters in a line"
    COLUMNS = 200_000, "columns"
    NODES = 20_000, "nodes or keys; check --transpose and --node-column, or give --columns"
    CELLS = 250_000_000, "nodes times rounds; give --columns or --round-step, or split the file"
    """Each takes 8 bytes of temporary disk."""
    ROUNDS = 5_000_000, "rounds in a log; group them by --round-step"
    ROUND_LABELS = 500_000, "round labels"
    HELD_BYTES = 32 << 20, "bytes in a JSON document or a workbook's texts; use JSON Lines or CSV"
    """These cannot be streamed."""


def first_few(items: Iterable[T], size: Callable[[T], int], most: int, room: int) -> list[T]:
    """Up to `most` items. Once there are five, it also ends where their sizes fill the `room`."""
    few: list[T] = []
    for item in itertools.islice(items, most):
        few.append(item)
        if (room := room - size(item)) < 0 and len(few) >= 5:
            break
    return few


class Report:
    """How a file is being read, and what has been noticed on the way."""

    def __init__(self, spec: ReadingsSpec) -> None:
        self.spec, self.num_empty_rows = spec, 0
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.stack = ExitStack()
        """Closes what was opened for reading."""
        self._tallies: dict[str, tuple[int, int]] = {}

    def error(self, message: str, where: str = "") -> ComacError:
        """An error that names the file, and the place in it."""
        return ComacError(f"{self.spec.file}{where and ', '}{where}: {message}")

    def check(self, amount: int, limit: tuple[int, str]) -> None:
        """Refuse an amount that is past a `Limit`."""
        if amount > limit[0]:
            raise self.error(f"larger than the limit of {limit[0]:,} {limit[1]}")

    def warn(self, message: str) -> None:
        """Log a doubt at once, as it may be the cause of an error that follows."""
        self.warnings.append(message)
        logger.warning("%s: %s", self.spec.file and self.spec.file.name, message)

    def tally(self, what: str, line: int) -> None:
        """Count one of many like events. `finish` makes one warning of them."""
        count, first_line = self._tallies.get(what, (0, line))
        self._tallies[what] = count + 1, first_line

    def bad(self, message: str, line: int, column: str = "") -> None:
        """Refuse an unreadable line or cell, or count it if the user chose to skip those."""
        if not self.spec.skip_bad:
            where = f"line {line}{column and ', '}{column}"
            raise self.error(f"{message}; --skip-bad counts all such as missing", where)
        self.tally(f"unreadable {'cells' if column else 'lines'} counted as missing", line)

    def finish(self) -> None:
        """Turn the tallies into warnings."""
        if self.num_empty_rows:
            self.notes.append(f"empty rows skipped: {self.num_empty_rows}")
        for what, (count, first_line) in self._tallies.items():
            self.warn(f"{what}: {count}, the first on line {first_line}")


class Sheet(NamedTuple):
    """Rows that can be read again and again, one pass at a time."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    """None where the format itself separates cells."""
    names: list[str] | None = None
    """The columns' names, if the format has them outside its rows."""
    format: str = ""
    """What the lines hold, if not plain cells, to add to a message."""
