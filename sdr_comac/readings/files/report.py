"""What is noticed while a file is read: notes, doubts and refusals, and the advice on them."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from sdr_comac.errors import ComacError
from sdr_comac.readings.spec import ReadingsSpec


class Advice(NamedTuple):
    """Flags that may help. The user hears of them only once they have been tried."""

    changes: Mapping[str, object]
    """By key of `ReadingsSpec`. None takes a flag away, and a tuple adds to a repeatable one."""
    when: str = ""
    """When to take it, such as "if the day comes first". Of several alike, one is given."""
    is_certain: bool = False
    """Whether its outcome has been counted already, so that it needs no trial."""


class Doubt(NamedTuple):
    """The makings of a warning."""

    text: str
    advice: Sequence[Advice]


class Refusal(ComacError):
    """Why a file cannot be read as it was asked for. `line` is 0 if no single line is to blame."""

    def __init__(self, message: str, advice: Sequence[Advice] = (), line: int = 0) -> None:
        super().__init__(message)
        self.advice, self.line = advice, line


class PastLimit(Refusal):
    """A file that is too large."""


class Report:
    """How a file is being read, and what has been noticed on the way.

    `most_cells` ends the reading early, for a trial that needs only the start of a file.
    """

    def __init__(self, spec: ReadingsSpec, most_cells: int | None = None) -> None:
        self.spec, self.most_cells = spec, most_cells
        self.notes: list[str] = []
        self.doubts: list[Doubt] = []
        self.misfit: Doubt | None = None
        """A doubt which shows that the columns of node or round are ill chosen."""
        self.stack = ExitStack()
        """Closes what was opened for reading."""
        self.first_line = 0
        """Where the data were taken to start."""
        self.num_rows = self.num_empty_rows = self.num_bad_lines = 0
        self.num_dropped = 0
        """Cells that were unreadable, and readings that found their node's round taken."""
        self._tallies: dict[str, tuple[int, int, Sequence[Advice]]] = {}

    def error(self, message: str, *advice: Advice, line: int = 0, column: str = "") -> Refusal:
        """An error that names the file, and the place in it."""
        place = [str(self.spec.file)]
        if line:
            place.append(f"line {line}")
        if column:
            place.append(column)
        return Refusal(f"{', '.join(place)}: {message}", advice, line)

    def check(self, amount: int, limit: tuple[int, str], *advice: Advice) -> None:
        """Refuse an amount that is past a `Limit`."""
        most, what = limit
        if amount > most:
            raise PastLimit(f"{self.spec.file}: larger than the limit of {most:,} {what}", advice)

    def warn(self, message: str, *advice: Advice, is_misfit: bool = False) -> None:
        """Note a doubt."""
        self.doubts.append(Doubt(message, advice))
        if is_misfit and self.misfit is None:
            self.misfit = self.doubts[-1]

    def tally(self, what: str, line: int, *advice: Advice, count: int = 1) -> None:
        """Count like events, the first of them on `line`. `finish` makes one doubt of them."""
        before, first_line, _ = self._tallies.get(what, (0, line, ()))
        self._tallies[what] = before + count, min(line, first_line), advice

    def bad(self, message: str, line: int, *advice: Advice, column: str = "") -> None:
        """Refuse an unreadable line or cell, or count it if the user chose to skip those."""
        if not self.spec.skip_bad:
            skip = Advice({"skip_bad": True}, "to count all such as missing")
            raise self.error(message, *advice, skip, line=line, column=column)
        if column:
            self.num_dropped += 1
            self.tally("unreadable cells counted as missing", line)
        else:
            self.num_bad_lines += 1
            self.tally("unreadable lines counted as missing", line)

    @property
    def has_odd_lines(self) -> bool:
        """Whether anything has been tallied."""
        return bool(self._tallies)

    def finish(self) -> None:
        """Turn the tallies into doubts, in the order of their lines."""
        if self.num_empty_rows:
            self.notes.append(f"empty rows skipped: {self.num_empty_rows}")
        for what in sorted(self._tallies, key=lambda what: (self._tallies[what][1], what)):
            count, first_line, advice = self._tallies[what]
            self.warn(f"{what}: {count}, the first on line {first_line}", *advice)
