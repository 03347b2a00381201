"""What every file format is reduced to: numbered rows of text cells."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from sdr_comac.errors import ComacError
from sdr_comac.readings.spec import ReadingsSpec

Row: TypeAlias = tuple[int, list[str]]
"""A line number, from 1, and the line's cells."""


@dataclass
class Report:
    """How a file is being read, and what has been noticed on the way."""

    spec: ReadingsSpec
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    num_empty_rows: int = 0
    _counts: Counter[str] = field(default_factory=Counter)
    _first_lines: dict[str, int] = field(default_factory=dict)

    def error(self, message: str, where: str = "") -> ComacError:
        """An error that names the file, and the place in it."""
        return ComacError(f"{self.spec.file}{where and ', '}{where}: {message}")

    def tally(self, what: str, line: int) -> None:
        """Count one of many like events. `finish` makes one warning of them."""
        self._counts[what] += 1
        self._first_lines.setdefault(what, line)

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
        for what, count in self._counts.items():
            self.warnings.append(f"{what}: {count}, the first on line {self._first_lines[what]}")


@dataclass(frozen=True)
class Sheet:
    """Rows that can be read again and again, one pass at a time."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    """None where the format itself separates cells."""
    names: list[str] | None = None
    """The columns' names, if the format has them outside its rows."""
