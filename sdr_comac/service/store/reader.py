"""Reads a store of any version, whether or not a fusion center is writing to it."""

import math
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from operator import itemgetter
from pathlib import Path
from typing import Any, get_args

from sdr_comac.common.packing import is_packed, unpack
from sdr_comac.result import Result, Status
from sdr_comac.service.records import MAX_ROUND, Entry, NodeRecord, Selection
from sdr_comac.service.store.format import StoreError, connect, explained, read_nodes, version_of

PAGE_ROWS = 500
"""A reader takes this many at a time, so that a slow one holds no transaction open."""

_COLUMNS = "round, position, time_s, CAST(json AS BLOB), crc32"
_TIME = itemgetter(2, 0)
_CONDITIONS = {
    # The plus keeps SQLite off the index, by which it would sort all matches for every page.
    "function": "+function = :function",
    "status": "status = :status",
    "since_s": "time_s >= :since_s",
    "until_s": "time_s <= :until_s",
}
_OF_KIND = "FROM results WHERE function = ? AND status = ?"
_IN_SPAN = "time_s >= ? AND time_s < ?"
_VECTORS = (
    "SELECT data, vectors.crc32 FROM results LEFT JOIN vectors USING (round, position) "
    "WHERE round = ? AND position = ?"
)


class StoreReader:
    """One connection, which changes nothing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not os.path.isfile(path):
            raise StoreError(f"{path}: no such store")
        with explained(path), ExitStack() as undo:
            # Not read-only: after a crash, even a reader may have a journal to roll back.
            self._db = undo.enter_context(closing(connect(path, "rw")))
            self._db.execute("PRAGMA query_only = ON")
            self._blank = not version_of(self._db, path)
            undo.pop_all()

    def entries(self, wanted: Selection) -> Iterator[Entry]:
        """Yield, oldest first, the selected results among those that are stored by now."""
        if self._blank or wanted.last == 0:
            return
        terms = [term for key, term in _CONDITIONS.items() if getattr(wanted, key) is not None]
        where = " AND ".join(["(round, position) >= (:round, :position) AND round <= :end", *terms])
        with explained(self.path):
            (next_round,) = self._db.execute("SELECT next_round FROM state").fetchone()
            end = min(next_round - 1, MAX_ROUND if wanted.to_round is None else wanted.to_round)
            values = vars(wanted) | {"round": wanted.from_round or 0, "position": 0, "end": end}
            if wanted.last:
                for row in self._db.execute(
                    f"SELECT round, position FROM results WHERE {where} "
                    "ORDER BY round DESC, position DESC LIMIT 1 OFFSET :last - 1",
                    values,
                ).fetchall():
                    values["round"], values["position"] = row
            while rows := self._db.execute(
                f"SELECT {_COLUMNS} FROM results WHERE {where} "
                f"ORDER BY round, position LIMIT {PAGE_ROWS}",
                values,
            ).fetchall():
                for row in rows:
                    if row[:2] < (values["round"], values["position"]):
                        raise ValueError(f"round {row[0]} is out of order")
                    values["round"], values["position"] = row[0], row[1] + 1
                    yield from self._entries([row])

    def newest(
        self, function: str, count: int, until_s: float, since_s: float = -math.inf
    ) -> list[Entry]:
        """Return a function's last results in a span of time, oldest first."""
        with explained(self.path):
            rows = [
                row
                for status in get_args(Status)
                for row in self._last(function, status, since_s, until_s, count)
            ]
            return list(self._entries(sorted(rows, key=_TIME)[-count:]))

    def has_more_than(self, count: int, function: str, since_s: float, until_s: float) -> bool:
        """Say whether a span of time has more of a function's results. No more are looked at."""
        query = f"SELECT count(*) FROM (SELECT 1 {_OF_KIND} AND {_IN_SPAN} LIMIT ?)"
        found = 0
        with explained(self.path):
            for status in get_args(Status):
                values = (function, status, since_s, until_s, count + 1)
                found += self._db.execute(query, values).fetchone()[0]
        return found > count

    def thinned(self, function: str, since_s: float, until_s: float, step_s: float) -> list[Entry]:
        """Cut a time into steps, and return the newest result of each status in each, oldest first.

        A lone failure is thus never thinned away. The work is one look-up in the index per
        result returned, however large the store is.
        """
        rows = []
        with explained(self.path):
            for status in get_args(Status):
                edge_s = until_s
                while found := self._last(function, status, since_s, edge_s, 1):
                    rows += found
                    time_s = found[0][2]
                    edge_s = time_s - time_s % step_s
            return list(self._entries(sorted(rows, key=_TIME)))

    def first_time_s(self, function: str) -> float:
        """Return the time of a function's oldest result, or infinity if it has none."""
        with explained(self.path):
            times = [
                self._db.execute(f"SELECT min(time_s) {_OF_KIND}", (function, status)).fetchone()[0]
                for status in get_args(Status)
            ]
            return min((float(each) for each in times if each is not None), default=math.inf)

    def nodes(self) -> list[NodeRecord]:
        """Return each node's calibration and last contact."""
        with explained(self.path):
            return [] if self._blank else read_nodes(self._db)

    def close(self) -> None:
        """Release the file."""
        self._db.close()

    def _last(
        self, function: str, status: str, since_s: float, until_s: float, count: int
    ) -> list[Any]:
        query = f"SELECT {_COLUMNS} {_OF_KIND} AND {_IN_SPAN} ORDER BY time_s DESC LIMIT ?"
        return self._db.execute(query, (function, status, since_s, until_s, count)).fetchall()

    def _entries(self, rows: Iterable[Any]) -> Iterator[Entry]:
        """Check and read rows. Long lists are fetched one at a time, and may be pruned by then."""
        for round_index, position, time_s, line, checksum in rows:
            result = Result.from_json(_checked(line, checksum, round_index))
            if not is_packed(result):
                yield Entry(result, time_s)
                continue
            for data, own in self._db.execute(_VECTORS, (round_index, position)).fetchall():
                yield Entry(unpack(result, _checked(data or b"", own, round_index)), time_s)


def _checked(data: bytes, checksum: int, round_index: int) -> bytes:
    if zlib.crc32(data) != checksum:
        raise ValueError(f"round {round_index} is not as it was written")
    return data
