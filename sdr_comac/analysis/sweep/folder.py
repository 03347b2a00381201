"""A sweep's folder. It holds all progress, so that the same command goes on where it was stopped.

Version 1 has `manifest.json`, and in `runs/` a file of JSON Lines for each point and seed, as
`comac run --json` prints them. A run that is not complete has the suffix `.part`. Every other file
is made from these.
"""

import fcntl
import json
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from sdr_comac.analysis.checkpoint import make_folder
from sdr_comac.errors import ComacError
from sdr_comac.result import Result
from sdr_comac.service.records import write_csv

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MADE_FILES = ("results.csv", "summary.csv", "outage.csv", "error.png", "outage.png")


class Folder:
    """Reads and writes the files of one sweep."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def claimed(self, manifest: dict[str, Any]) -> Iterator[None]:
        """Keep the folder to this process. Refuse it if it holds another sweep, or like files."""
        make_folder(self.path, "--out")
        lock = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                log.info("waiting for the sweep that is running in %s", self.path)
                fcntl.flock(lock, fcntl.LOCK_EX)
            except OSError:  # Some network file systems have no locks.
                pass
            self._begin({"version": FORMAT_VERSION} | manifest)
            yield
        finally:
            os.close(lock)

    def complete(self, run: str, count: int) -> list[Result] | None:
        """Return a finished run's results, or None if it has yet to be made."""
        results = _results_in(self._run_path(run))
        return results if len(results) == count else None

    def begun(self, run: str) -> list[Result]:
        """Return what an unfinished run has given so far."""
        return _results_in(self._run_path(run, ".part")) or _results_in(self._run_path(run))

    def keep(
        self, run: str, earlier: Sequence[Result], more: Iterable[Result], kept: Callable[[], None]
    ) -> None:
        """Write a run's results, each as it comes. `kept` is called after each of `more`."""
        part = self._run_path(run, ".part")
        with self.replacing(part) as draft:
            draft.write_text("".join(f"{result.to_json()}\n" for result in earlier))
        with _explained(part), part.open("a") as file:
            for result in more:
                print(result.to_json(), file=file, flush=True)
                kept()
            part.replace(self._run_path(run))

    def last_result(self) -> tuple[float, Result] | None:
        """Return the newest result of any run, and the Unix time at which it was written."""
        written = [(path.stat().st_mtime, path) for path in (self.path / "runs").glob("point-*")]
        for time_s, path in sorted(written, reverse=True):
            if results := _results_in(path):
                return time_s, results[-1]
        return None

    def write_table(self, name: str, rows: Iterator[dict[str, Any]]) -> None:
        """Write a CSV file, whose columns are the keys of its rows."""
        first = next(rows)
        with (
            self.replacing(self.path / name) as draft,
            draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
        ):
            write_csv(file, first, (row.values() for row in chain([first], rows)))

    @contextmanager
    def replacing(self, path: Path) -> Iterator[Path]:
        """Yield a file to write, which then becomes `path` in one step."""
        draft = self.path / ".draft"
        try:
            with _explained(path):
                yield draft
                draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _run_path(self, run: str, suffix: str = ".jsonl") -> Path:
        return self.path / "runs" / f"{run}{suffix}"

    def _begin(self, manifest: dict[str, Any]) -> None:
        path = self.path / "manifest.json"
        text = json.dumps(manifest, indent=1) + "\n"
        if path.exists():
            self._check_same(path, json.loads(text))
        elif taken := [name for name in (*MADE_FILES, "runs") if (self.path / name).exists()]:
            raise ComacError(f"--out {self.path} has a {taken[0]} of no sweep; choose another")
        with self.replacing(path) as draft:
            draft.write_text(text)
        make_folder(self.path / "runs", "--out")

    def _check_same(self, path: Path, manifest: dict[str, Any]) -> None:
        try:
            found = json.loads(path.read_text(encoding="utf-8-sig"))
            if found["version"] > FORMAT_VERSION:
                raise ComacError(f"{path} is from a newer release; choose another --out")
            same = {key: found[key] for key in ("release", "points")}
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            raise ComacError(f"{path} is no sweep's manifest; choose another --out") from None
        # A sweep that failed before its first result may be put right, and run again.
        where = _difference(same, {key: manifest[key] for key in same})
        if where is not None and self.last_result():
            raise ComacError(
                f"--out {self.path} holds another sweep, which differs in {where[1:]}; "
                "choose another folder, or remove this one"
            )


def _difference(one: Any, other: Any) -> str | None:
    """Return the dotted key at which two JSON values first differ, or None if they are equal."""
    if isinstance(one, dict) and isinstance(other, dict):
        pairs = [(f".{key}", one.get(key), other.get(key)) for key in one | other]
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        pairs = [("", *pair) for pair in zip(one, other, strict=True)]
    else:
        return None if one == other else ""
    found = ((key, _difference(*pair)) for key, *pair in pairs)
    return next((key + rest for key, rest in found if rest is not None), None)


def _results_in(path: Path) -> list[Result]:
    """Return a file's results, up to the first line that is cut short or damaged."""
    results = []
    with (
        suppress(OSError, ValueError, TypeError, RecursionError),
        path.open(encoding="utf-8-sig") as file,
    ):
        for line in file:
            results.append(Result.from_json(line))
    return results


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ComacError(f"cannot write {path}: {error.strerror}") from None
