"""Results and nodes as they are kept, selected and exported."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any, NamedTuple, TextIO, get_args

from sdr_comac.errors import ConfigError
from sdr_comac.result import NUMBERS, Result, Status, iso_time

MAX_ROUND = (1 << 63) - 1
RESULT_COLUMNS = (
    *("round", "time", "function", "component", "value", "low", "high", "truth", "nodes"),
    *("status", "reasons", "air_time_s", "symbols", "no_reading", "missing"),
)


class Entry(NamedTuple):
    """A result, and the Unix time at which it was known."""

    result: Result
    time_s: float

    def to_json(self, with_time: bool = False) -> str:
        """Return the line that was printed, with a `time` added if that is wanted."""
        return self._with(time=iso_time(self.time_s)) if with_time else self.result.to_json()

    def message(self, network: str) -> str:
        """Return what is published: the line, with its `time` and its `network`."""
        return self._with(time=iso_time(self.time_s), network=network)

    def _with(self, **more: str | None) -> str:
        return f"{self.result.to_json()[:-1]}, {json.dumps(more)[1:]}"

    def rows(self) -> Iterator[list[Any]]:
        """Yield `RESULT_COLUMNS`: one row, or one for each component of a list."""
        result = self.result
        numbers = {key: getattr(result, key) for key in NUMBERS}
        length = max((len(n) for n in numbers.values() if isinstance(n, list)), default=0)
        words = {"reasons": _in_one_cell(result.reasons), "missing": _in_one_cell(result.missing)}
        common = vars(result) | words | {"time": iso_time(self.time_s)}
        components: Sequence[int | None] = range(length) or [None]
        for index in components:
            own = {key: n[index or 0] if isinstance(n, list) else n for key, n in numbers.items()}
            cells = common | own | {"component": index}
            yield [cells[column] for column in RESULT_COLUMNS]


def _in_one_cell(words: Sequence[str]) -> str:
    """Put spaces between words, and quotes around any that has a space of its own.

    >>> _in_one_cell(["door", "living room"])
    'door "living room"'
    """
    cell = io.StringIO()
    csv.writer(cell, delimiter=" ").writerow(words)
    return cell.getvalue().removesuffix("\r\n")


class NodeRecord(NamedTuple):
    """What outlasts a restart of what the fusion center knows of a node."""

    node: int
    name: str
    correction_db: float | None
    last_round: int | None
    last_time_s: float | None


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which results are wanted. Both ends of a range count, and `last` keeps only the newest."""

    function: str | None = None
    status: str | None = None
    from_round: int | None = None
    to_round: int | None = None
    since_s: float | None = None
    until_s: float | None = None
    last: int | None = None

    def __post_init__(self) -> None:
        if self.status not in (None, *get_args(Status)):
            raise ConfigError(f"no status {self.status!r}; allowed: {', '.join(get_args(Status))}")
        for field in fields(self):
            number = getattr(self, field.name)
            if isinstance(number, int) and not 0 <= number <= MAX_ROUND:
                raise ConfigError(f"{field.name.replace('_', '-')} must be from 0 to 2**63 - 1")

    def pick(self, entries: Iterable[Entry]) -> list[Entry]:
        """Select in memory, as the store does in SQL."""
        found = [
            entry
            for entry in entries
            if self.function in (None, entry.result.function)
            and self.status in (None, entry.result.status)
            and _between(self.from_round, entry.result.round, self.to_round)
            and _between(self.since_s, entry.time_s, self.until_s)
        ]
        return found if self.last is None else found[max(len(found) - self.last, 0) :]


def _between(low: float | None, value: float, high: float | None) -> bool:
    return (low is None or low <= value) and (high is None or value <= high)


def parse_time(text: str | None) -> float | None:
    """Read an ISO 8601 date or time. Without a zone it is UTC, as exported times are."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ConfigError(f"{text!r} is no time such as 2026-03-01 or 2026-03-01T12:00Z") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def write_csv(file: TextIO, columns: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table whose text no spreadsheet takes for a formula."""
    csv.writer(file).writerow(columns)
    for row in rows:
        cells = [_as_text(cell) if isinstance(cell, str) else cell for cell in row]
        csv.writer(file).writerow(cells)


def _as_text(text: str) -> str:
    """Disarm each place where a cell can start, also for a spreadsheet that splits at `;`.

    >>> _as_text("=1+1"), _as_text("a; @b"), _as_text("north-2")
    ("'=1+1", "a;' @b", 'north-2')
    """
    return re.sub(r'(^|[;\t\r\n])(?=[\s"]*[-=+@])', r"\1'", text)
