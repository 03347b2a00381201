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
from sdr_comac.analysis.resuming import Damaged, make_folder, read_versioned, replacing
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
            if data := read_versioned(self.path, FORMAT_VERSION, "remove it to start again"):
                if data.get("study") != self._study or data.get("check") != _check(data):
                    raise Damaged("its contents do not match its name")
                return data["chunks"], [ErrorSums(np.array(sums)) for sums in data["tallies"]]
        except Damaged as error:
            log.warning("%s is damaged (%s); starting from the first trial", self.path, error)
        return 0, []

    def save(self, chunks: int, totals: list[ErrorSums]) -> bool:
        """Replace the file in one step, and say whether that worked. The study goes on if not."""
        sums = [total.sums.tolist() for total in totals]
        data = {"version": FORMAT_VERSION, "study": self._study, "chunks": chunks, "tallies": sums}
        try:
            with replacing(self.path, str(os.getpid())) as draft:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_text(json.dumps(data | {"check": _check(data)}))
        except ComacError as error:
            if not self._warned:
                log.warning("%s, so this study cannot be resumed", error)
            self._warned = True
            return False
        return True

    def remove(self) -> None:
        """Forget a study that is complete."""
        with contextlib.suppress(OSError):
            self.path.unlink()


def _check(data: dict[str, object]) -> str:
    done = json.dumps([data.get("chunks"), data.get("tallies")])
    return hashlib.sha256(done.encode()).hexdigest()[:16]
