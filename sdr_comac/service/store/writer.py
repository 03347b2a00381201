"""The one writer of a store."""

import fcntl
import logging
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sdr_comac.common.packing import pack
from sdr_comac.service.clock import SteadyClock
from sdr_comac.service.records import Entry, NodeRecord
from sdr_comac.service.store.format import (
    StoreError,
    connect,
    explained,
    migrate,
    read_nodes,
    version_of,
)

log = logging.getLogger(__name__)

UNNAMED = "comac"
"""The name of a network that was given none. It tells no two networks apart."""
PRUNE_ROWS = 250
"""About so many old results go with each round, so that none takes long."""
_SETTINGS = (
    *("journal_mode = WAL", "synchronous = FULL", "cache_size = -256", "busy_timeout = 500"),
    *("wal_autocheckpoint = 100", "journal_size_limit = 1000000"),
)


class Store:
    """Creates a store or brings it to the newest version, unless it is another network's.

    Args:
        network, names: Of the network, and of its nodes.
        retention_days: Older results are deleted.

    Attributes:
        next_round, beacon_counter, nodes: The newest that are stored.
    """

    def __init__(
        self,
        path: Path,
        network: str = UNNAMED,
        names: Sequence[str] = (),
        retention_days: float | None = None,
    ) -> None:
        self.path, self._network, self.retention_days = path, network, retention_days
        self.next_round = self.beacon_counter = 0
        self._open(names)

    def add(
        self, entries: Sequence[Entry], beacon_counter: int, nodes: Sequence[NodeRecord] = ()
    ) -> None:
        """Store one round's results, all or none. They are on the disk when this returns.

        `nodes`, if given, replace those that are stored.
        """
        if self._files != self._files_now():
            log.warning("%s was removed or replaced; opening it anew", self.path)
            nodes = nodes or self.nodes
            self.close()
            self._open([record.name for record in nodes])
        rows, vectors = [], []
        for position, (result, time_s) in enumerate(entries):
            line, data = pack(result)
            keys = (result.round, position, time_s, result.function, result.status)
            rows.append((*keys, line, zlib.crc32(line.encode())))
            vectors += [(result.round, position, zlib.crc32(data), data)] if data else []
        next_round = max(self.next_round, entries[0].result.round + 1 if entries else 0)
        beacon_counter = max(self.beacon_counter, beacon_counter)
        with explained(self.path), self._db as db:
            db.execute("BEGIN IMMEDIATE")
            self._prune()
            db.executemany("INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
            db.executemany("INSERT INTO vectors VALUES (?, ?, ?, ?)", vectors)
            db.execute(
                "UPDATE state SET next_round = ?, beacon_counter = ?", (next_round, beacon_counter)
            )
            if nodes:
                db.execute("DELETE FROM nodes")
                db.executemany("INSERT OR IGNORE INTO nodes VALUES (?, ?, ?, ?, ?)", nodes)
        self.next_round, self.beacon_counter = next_round, beacon_counter
        self.nodes: list[NodeRecord] = list(nodes) or self.nodes

    def close(self) -> None:
        """Leave one plain file, which can be copied, or read from a folder that is not writable."""
        with self._undo, suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 200")
            # The checkpoint writes the log into the store even if that has been moved meanwhile.
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._db.execute("PRAGMA journal_mode = DELETE")

    def _open(self, names: Sequence[str]) -> None:
        path = self.path
        with explained(path), ExitStack() as undo:
            undo.enter_context(_sole_writer(path))
            db = self._db = undo.enter_context(closing(connect(path, "rwc")))
            if version := version_of(db, path):
                self._check(version, names)
            migrate(db, version, self._network)
            self.nodes = read_nodes(db)
            for setting in _SETTINGS:
                db.execute(f"PRAGMA {setting}")
            newest = db.execute("SELECT time_s FROM results ORDER BY round DESC LIMIT 1").fetchone()
            self._clock = SteadyClock(newest and float(newest[0]), "the store's retention")
            self._files = self._files_now()
            self._undo = undo.pop_all()

    def _check(self, version: int, names: Sequence[str]) -> None:
        """Refuse a store that is damaged or another network's, before anything is written."""
        (verdict,) = self._db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise ValueError(verdict.splitlines()[-1])
        columns = f"next_round, beacon_counter, {'network' if version > 1 else 'NULL'}"
        next_round, counter, owner = self._db.execute(f"SELECT {columns} FROM state").fetchone()
        self.next_round = max(self.next_round, int(next_round))
        self.beacon_counter = max(self.beacon_counter, int(counter))
        if owner not in (None, self._network):
            raise StoreError(
                f"{self.path}: it is the store of another network, {owner!r}, and this is "
                f"{self._network!r}; choose another file. If the network was renamed, run "
                "`UPDATE state SET network = NULL` on it"
            )
        stored = read_nodes(self._db)
        given = [each.name for each in stored if each.name != f"node{each.node}"]
        shared = {each.name for each in stored}.intersection(names)
        if owner in (None, UNNAMED) and given and names and not shared:
            raise StoreError(
                f"{self.path}: it is the store of another network, as none of its nodes, such as "
                f"{given[0]!r}, is in this one; choose another file. If all nodes were renamed, "
                "run `DELETE FROM nodes` on it"
            )

    def _files_now(self) -> list[tuple[int, int] | None]:
        """Identify the files that are at the store's paths. SQLite writes on to removed ones."""
        found: list[tuple[int, int] | None] = []
        for ending in ("", "-wal", "-shm", "-lock"):
            try:
                status = os.stat(f"{os.path.realpath(self.path)}{ending}")
                found.append((status.st_dev, status.st_ino))
            except OSError:
                found.append(None)
        return found

    def _prune(self) -> None:
        if self.retention_days:
            now_s = min(time.time(), self._clock())
            self._db.execute(
                "DELETE FROM results WHERE time_s < :oldest AND round IN "
                "(SELECT round FROM results WHERE time_s <= :now ORDER BY round LIMIT :rows)",
                {"oldest": now_s - 86_400 * self.retention_days, "now": now_s, "rows": PRUNE_ROWS},
            )


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    """Hold a lock that ends with the process. It has its own file, clear of SQLite's locks."""
    if path.exists() and not path.is_file():
        raise StoreError(f"{path}: a store must be an ordinary file")
    lock_path = Path(f"{path.resolve()}-lock")
    while True:
        with lock_path.open("ab") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"{path}: in use: another fusion center writes to it") from None
            # If the last holder has just removed the file, the lock guards nothing: try again.
            if os.fstat(lock.fileno()).st_nlink:
                try:
                    yield
                finally:
                    lock_path.unlink(missing_ok=True)
                return
