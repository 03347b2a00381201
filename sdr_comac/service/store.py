"""The store, version 1: an SQLite file with one writer and any number of readers."""

import fcntl
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sdr_comac.errors import ComacError
from sdr_comac.result import Result
from sdr_comac.service.records import MAX_ROUND, Entry, NodeRecord, Selection

APPLICATION_ID = int.from_bytes(b"CoMa")
FORMAT_VERSION = 1
PAGE_ROWS = 500
"""A reader takes this many at a time, so that a slow one holds no transaction open."""

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE results (
    round INTEGER NOT NULL, position INTEGER NOT NULL, time_s REAL NOT NULL,
    function TEXT NOT NULL, status TEXT NOT NULL, json TEXT NOT NULL, crc32 INTEGER NOT NULL,
    PRIMARY KEY (round, position)
) WITHOUT ROWID;
CREATE TABLE nodes (
    node INTEGER PRIMARY KEY, name TEXT NOT NULL, correction_db REAL,
    last_round INTEGER, last_time_s REAL
);
CREATE TABLE state (next_round INTEGER NOT NULL, beacon_counter INTEGER NOT NULL);
INSERT INTO state VALUES (0, 0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_CONDITIONS = {
    "function": "function = :function",
    "status": "status = :status",
    "since_s": "time_s >= :since_s",
    "until_s": "time_s <= :until_s",
}
_DAMAGED = "the store is damaged ({}); restore a backup, or move it aside to start a new one"
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full ({}); what was stored before is safe",
    sqlite3.SQLITE_IOERR: "the disk is full or failing ({}); what was stored before is safe",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_ERROR: _DAMAGED,
    sqlite3.SQLITE_NOTADB: "it is no comac store, or a damaged one ({})",
    sqlite3.SQLITE_BUSY: "another program is writing to the store ({})",
}


class StoreError(ComacError):
    """A store cannot be read or written."""


class StoreReader:
    """Reads a store, whether or not a fusion center is writing to it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not os.path.isfile(path):
            raise StoreError(f"{path}: no such store")
        with _explained(path), ExitStack() as undo:
            # Not read-only: after a crash, even a reader may have a journal to roll back.
            self._db = undo.enter_context(closing(_connect(path, "rw")))
            self._db.execute("PRAGMA query_only = ON")
            self._blank = _is_blank(self._db, path)
            undo.pop_all()

    def entries(self, wanted: Selection) -> Iterator[Entry]:
        """Yield, oldest first, the selected results among those that are stored by now."""
        if self._blank or wanted.last == 0:
            return
        terms = [term for key, term in _CONDITIONS.items() if getattr(wanted, key) is not None]
        where = " AND ".join(["(round, position) >= (:round, :position) AND round <= :end", *terms])
        with _explained(self.path):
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
                f"SELECT round, position, time_s, CAST(json AS BLOB), crc32 FROM results "
                f"WHERE {where} ORDER BY round, position LIMIT {PAGE_ROWS}",
                values,
            ).fetchall():
                for round_index, position, time_s, line, checksum in rows:
                    in_order = (round_index, position) >= (values["round"], values["position"])
                    if zlib.crc32(line) != checksum or not in_order:
                        raise ValueError(f"round {round_index} is not as it was written")
                    values["round"], values["position"] = round_index, position + 1
                    yield Entry(Result.from_json(line), time_s)

    def nodes(self) -> list[NodeRecord]:
        """Return each node's calibration and last contact."""
        with _explained(self.path):
            return [] if self._blank else _nodes(self._db)

    def close(self) -> None:
        """Release the file."""
        self._db.close()


class Store:
    """The one writer of a store, which it creates if need be.

    Attributes:
        next_round, beacon_counter, nodes: As they were when the store was opened.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with _explained(path), ExitStack() as undo:
            undo.enter_context(_sole_writer(path))
            db = self._db = undo.enter_context(closing(_connect(path, "rwc")))
            if _is_blank(db, path):
                db.executescript(_SCHEMA)
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise ValueError(verdict.splitlines()[-1])
            state = db.execute("SELECT next_round, beacon_counter FROM state").fetchone()
            self.next_round, self.beacon_counter = int(state[0]), int(state[1])
            self.nodes = _nodes(db)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA journal_size_limit = 8000000")
            db.execute("PRAGMA cache_size = -256")
            self._undo = undo.pop_all()

    def add(
        self, entries: Sequence[Entry], beacon_counter: int, nodes: Sequence[NodeRecord] = ()
    ) -> None:
        """Store one round's results, all or none. They are on the disk when this returns."""
        rows = []
        for position, (result, time_s) in enumerate(entries):
            line = result.to_json()
            keys = (result.round, position, time_s, result.function, result.status)
            rows.append((*keys, line, zlib.crc32(line.encode())))
        with _explained(self.path), self._db as db:
            db.execute("BEGIN IMMEDIATE")
            db.executemany("INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
            db.execute(
                "UPDATE state SET next_round = max(next_round, ?), "
                "beacon_counter = max(beacon_counter, ?)",
                (entries[0].result.round + 1 if entries else 0, beacon_counter),
            )
            if nodes:
                db.execute("DELETE FROM nodes")
                db.executemany("INSERT INTO nodes VALUES (?, ?, ?, ?, ?)", nodes)

    def close(self) -> None:
        """Leave one plain file, which can be copied, or read from a folder that is not writable."""
        with self._undo, suppress(sqlite3.Error):
            self._db.execute("PRAGMA busy_timeout = 200")
            self._db.execute("PRAGMA journal_mode = DELETE")


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=5.0)


def _is_blank(db: sqlite3.Connection, path: Path) -> bool:
    """Say whether a file is still to be set up, and refuse one that is not ours to read."""
    owner, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (owner or version or tables):
        return True
    if owner != APPLICATION_ID:
        raise StoreError(f"{path}: it is an SQLite file, but no comac store")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path}: store version {version} is from a newer release; this one reads "
            f"{FORMAT_VERSION}"
        )
    return False


def _nodes(db: sqlite3.Connection) -> list[NodeRecord]:
    return [NodeRecord(*row) for row in db.execute("SELECT * FROM nodes ORDER BY node").fetchall()]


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
            if os.fstat(lock.fileno()).st_nlink:  # or else its last holder has just removed it
                try:
                    yield
                finally:
                    lock_path.unlink(missing_ok=True)
                return


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(f"{path}: cannot open the store: {error.strerror}") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        cause = _CAUSES.get(code, "cannot use the store ({})")
        raise StoreError(f"{path}: {cause.format(error)}") from None
    except (ValueError, TypeError) as error:
        raise StoreError(f"{path}: {_DAMAGED.format(error)}") from None
