"""A sweep's folder. It holds all progress, so that the same command goes on where it was stopped.

Version 1 has `manifest.json`, and in `runs/` a file of JSON Lines for each point and seed, as
`comac run --json` prints them. A run that is not complete has the suffix `.part`. `energy/` has a
JSON list for each run that was metered, with a number per result. Every other file is made from
these.
"""

import fcntl
import json
import logging
import math
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sdr_comac.analysis.resuming import Damaged, make_folder, read_versioned, replacing, writing
from sdr_comac.config.sweep import FigureFormat
from sdr_comac.errors import ComacError
from sdr_comac.result import Result

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MADE_FILES = (
    *("results.csv", "summary.csv", "outage.csv", "runs", "energy"),
    *(f"{name}.{kind}" for name in ("error", "outage") for kind in FigureFormat),
)


class Folder:
    """Reads and writes the files of one sweep."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def claimed(self, manifest: dict[str, Any], unset: Collection[str]) -> Iterator[None]:
        """Keep the folder to this process. Refuse it if it holds another sweep, or like files.

        `unset` has the manifest's dotted keys that hold nothing but a default.
        """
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
            self._begin({"version": FORMAT_VERSION} | manifest, unset)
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
        self,
        run: str,
        earlier: Sequence[Result],
        more: Iterable[Result],
        kept: Callable[[], None] = lambda: None,
    ) -> None:
        """Write a run's results, each as it comes. `kept` is called after each of `more`."""
        part = self._run_path(run, ".part")
        with replacing(part) as draft:
            draft.write_text("".join(f"{result.to_json()}\n" for result in earlier))
        with writing(part), part.open("a") as file:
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

    def energies(self, run: str, count: int) -> list[float | None]:
        """Return the energy of each of a run's results, or None for each if it is not known."""
        with suppress(OSError, ValueError, TypeError, RecursionError):
            found = [float(each) for each in json.loads(self._energy_path(run).read_bytes())]
            if len(found) == count and all(0 <= energy < math.inf for energy in found):
                return [*found]
        return [None] * count

    def keep_energies(self, run: str, energies: Sequence[float]) -> None:
        """Write them before the run's results, so that a complete run has them."""
        make_folder(self.path / "energy", "--out")
        with replacing(self._energy_path(run)) as draft:
            draft.write_text(json.dumps(energies) + "\n")

    def _energy_path(self, run: str) -> Path:
        return self.path / "energy" / f"{run}.json"

    def _run_path(self, run: str, suffix: str = ".jsonl") -> Path:
        return self.path / "runs" / f"{run}{suffix}"

    def _begin(self, manifest: dict[str, Any], unset: Collection[str]) -> None:
        path = self.path / "manifest.json"
        try:
            found = read_versioned(path, FORMAT_VERSION, "choose another --out")
            if found and not (isinstance(found.get("release"), str) and "points" in found):
                raise Damaged
        except Damaged:
            raise ComacError(f"{path} is no sweep's manifest; choose another --out") from None
        if not found and (taken := [name for name in MADE_FILES if (self.path / name).exists()]):
            raise ComacError(f"--out {self.path} has a {taken[0]} of no sweep; choose another")
        # A sweep that failed before its first result may be put right, and run again.
        if found and self.last_result():
            manifest = self._continued(found, manifest, unset)
        with replacing(path) as draft:
            draft.write_text(json.dumps(manifest, indent=1) + "\n")
        make_folder(self.path / "runs", "--out")

    def _continued(
        self, found: dict[str, Any], manifest: dict[str, Any], unset: Collection[str]
    ) -> dict[str, Any]:
        """Return the manifest of a sweep that goes on, which must be the one that was begun."""
        if where := _difference("points", found["points"], manifest["points"], unset):
            raise ComacError(
                f"--out {self.path} holds another sweep, which differs in {where}; "
                "choose another folder, or remove this one"
            )
        if found["release"] == manifest["release"]:
            return found
        log.warning(
            "release %s began this sweep. Its runs are kept, though this one's would differ",
            found["release"],
        )
        return found | {"continued_by": manifest["release"]}


def _difference(key: str, begun: Any, now: Any, unset: Collection[str]) -> str | None:
    """Return the dotted key at which two JSON values first differ, or None if they are equal.

    A setting that the earlier one lacks is from a later release. It counts only if it is set.
    """
    if isinstance(begun, dict) and isinstance(now, dict):
        names = [name for name in begun | now if name in begun or f"{key}.{name}" not in unset]
        parts = [(f"{key}.{name}", begun.get(name), now.get(name)) for name in names]
    elif isinstance(begun, list) and isinstance(now, list) and len(begun) == len(now):
        parts = [(key, *pair) for pair in zip(begun, now, strict=True)]
    else:
        return None if begun == now else key
    return next(filter(None, (_difference(*part, unset) for part in parts)), None)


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
