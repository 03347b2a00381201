"""The store's tables, how each version becomes the next, and SQLite's errors in plain words."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sdr_comac.errors import ComacError
from sdr_comac.service.records import NodeRecord

APPLICATION_ID = int.from_bytes(b"CoMa")

_MIGRATIONS = (
    f"""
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
    """,
    """
    ALTER TABLE state ADD COLUMN network TEXT;
    CREATE TABLE named (
        node INTEGER NOT NULL, name TEXT NOT NULL PRIMARY KEY, correction_db REAL,
        last_round INTEGER, last_time_s REAL
    ) WITHOUT ROWID;
    INSERT OR IGNORE INTO named SELECT * FROM nodes ORDER BY node;
    DROP TABLE nodes;
    ALTER TABLE named RENAME TO nodes;
    CREATE INDEX history ON results (function, status, time_s);
    CREATE TABLE vectors (
        round INTEGER NOT NULL, position INTEGER NOT NULL, crc32 INTEGER NOT NULL,
        data BLOB NOT NULL, PRIMARY KEY (round, position)
    );
    CREATE TRIGGER forget_vectors AFTER DELETE ON results BEGIN
        DELETE FROM vectors WHERE round = old.round AND position = old.position;
    END;
    """,
)
"""Script n makes version n + 1 from version n. A blank file is version 0."""
FORMAT_VERSION = len(_MIGRATIONS)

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


class StoreBusyError(StoreError):
    """Another program holds the store's lock. Nothing was written, and a later try may succeed."""


def connect(path: Path, mode: str) -> sqlite3.Connection:
    """Open the file, with transactions left to the caller."""
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=5.0)


def version_of(db: sqlite3.Connection, path: Path) -> int:
    """Return a store's version, and refuse a file that is not ours to read."""
    owner, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (owner or version or tables) and (owner != APPLICATION_ID or version < 1):
        raise StoreError(f"{path}: it is an SQLite file, but no comac store")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path}: store version {version} is from a newer release; this one reads up to "
            f"{FORMAT_VERSION}"
        )
    return int(version)


def migrate(db: sqlite3.Connection, version: int, network: str) -> None:
    """Bring a store to the newest version, and name its network: all of that or nothing."""
    with db:
        steps = "".join(_MIGRATIONS[version:])
        db.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {FORMAT_VERSION};")
        db.execute("UPDATE state SET network = ?", (network,))


def read_nodes(db: sqlite3.Connection) -> list[NodeRecord]:
    """Return the `nodes` table, whose columns are the same in every version."""
    return [NodeRecord(*row) for row in db.execute("SELECT * FROM nodes ORDER BY node").fetchall()]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a store into a `StoreError` that names the cause."""
    try:
        yield
    except OSError as error:
        raise StoreError(f"{path}: cannot open the store: {error.strerror}") from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        cause = _CAUSES.get(code, "cannot use the store ({})")
        kind = StoreBusyError if code == sqlite3.SQLITE_BUSY else StoreError
        raise kind(f"{path}: {cause.format(error)}") from None
    except (ValueError, TypeError) as error:
        raise StoreError(f"{path}: {_DAMAGED.format(error)}") from None
