"""A study's progress on disk, so that the same command goes on where it was stopped.

Version 1 is one JSON object: `version`, `study` (a digest of everything that decides the result,
and also the file's name), `chunks` (how many are done, in order), `tallies` (their sums) and
`check` (a digest of those two).
"""

import contextlib
import hashlib
import json
import logging
import os
from pathlib import Path

import numpy as np

from sdr_comac.analysis.error_sums import ErrorSums
from sdr_comac.errors import ComacError

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


class Checkpoint:
    """The file of the study that `identity` describes, in `folder` or else in the user's cache."""

    def __init__(self, identity: str, folder: Path | None) -> None:
        self._study = hashlib.sha256(identity.encode()).hexdigest()
        cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        self.path = (folder or cache / "sdr-comac") / f"study-{self._study[:32]}.json"
        self._warned = False
        if folder:
            make_folder(folder, "--checkpoint")

    def load(self) -> tuple[int, list[ErrorSums]]:
        """Return how many chunks are done, and the totals so far. A damaged file holds none."""
        try:
            data = json.loads(self.path.read_bytes())
            if data["version"] > FORMAT_VERSION:
                raise ComacError(f"{self.path} is from a newer release; remove it to start again")
            if data["study"] != self._study or data["check"] != _check(data):
                raise ValueError("its contents do not match its name")
            return data["chunks"], [ErrorSums(np.array(sums)) for sums in data["tallies"]]
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            log.warning("%s is damaged (%s); starting from the first trial", self.path, error)
        return 0, []

    def save(self, chunks: int, totals: list[ErrorSums]) -> bool:
        """Replace the file in one step, and say whether that worked. The study goes on if not."""
        sums = [total.sums.tolist() for total in totals]
        data = {"version": FORMAT_VERSION, "study": self._study, "chunks": chunks, "tallies": sums}
        draft = self.path.with_suffix(f".{os.getpid()}.tmp")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps(data | {"check": _check(data)}))
            draft.replace(self.path)
        except OSError as error:
            if not self._warned:
                log.warning("cannot write %s (%s): no resuming", self.path, error.strerror)
            self._warned = True
            return False
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        return True

    def remove(self) -> None:
        """Forget a study that is complete."""
        with contextlib.suppress(OSError):
            self.path.unlink()


def make_folder(folder: Path, flag: str) -> None:
    """Make sure, before any work is done, that a folder which a flag names can be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ComacError(f"{flag} {folder}: cannot make the folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ComacError(f"{flag} {folder}: the folder is not writable")


def _check(data: dict[str, object]) -> str:
    return hashlib.sha256(json.dumps([data["chunks"], data["tallies"]]).encode()).hexdigest()[:16]
