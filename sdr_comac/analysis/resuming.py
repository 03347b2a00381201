"""How studies and sweeps go on where they were stopped.

Both cut their work into jobs whose answers depend on the job alone. What is done is kept in files
that are replaced in one step, beside a versioned description of the work. The same command reads
that back, and runs the other jobs.
"""

import json
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from sdr_comac.errors import ComacError

log = logging.getLogger(__name__)

ShowProgress: TypeAlias = Callable[[int, int], None]
"""Is told how much of the work is done, and how much there is."""


class Damaged(Exception):
    """A file is there, but does not hold what it should."""


@contextmanager
def resumed(
    place: Path, done: int, total: int, show: ShowProgress, keep: Callable[[], bool] = lambda: True
) -> Iterator[Callable[[int], None]]:
    """Follow work of which `place` has some already. Yield what to call with each further piece.

    If the work is cut short, `keep` saves what has not been saved, and says whether it could.
    """
    first = done

    def advance(amount: int) -> None:
        nonlocal done
        done += amount
        show(done, total)

    if done:
        log.info("resuming at %d %% from %s", 100 * done // total, place)
    show(done, total)
    try:
        yield advance
    except BaseException:
        if done > first and keep():
            log.info("stopped at %d %%; the same command resumes", 100 * done // total)
        raise


def read_versioned(path: Path, version: int, remedy: str) -> dict[str, Any] | None:
    """Return a JSON object whose `version` is at most this, or None if there is no such file."""
    try:
        found: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        newer = found["version"] > version
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise Damaged(error) from None
    if newer:
        raise ComacError(f"{path} is from a newer release; {remedy}")
    return found


@contextmanager
def replacing(path: Path, writer: str = "") -> Iterator[Path]:
    """Yield a file to write, which then becomes `path` in one step.

    Where several processes may write at once, each must name itself as the `writer`.
    """
    draft = path.with_name(f".{path.name}.draft{writer}")
    try:
        with writing(path):
            yield draft
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Say which file it is that cannot be written, and why."""
    try:
        yield
    except OSError as error:
        raise ComacError(f"cannot write {path}: {error.strerror}") from None


def make_folder(folder: Path, flag: str) -> None:
    """Make sure, before any work is done, that a folder which a flag names can be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ComacError(f"{flag} {folder}: cannot make the folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ComacError(f"{flag} {folder}: the folder is not writable")
