"""Lines for a reader who may be slow, or gone."""

import io
import logging
import os
import select
import threading
from collections import deque
from typing import TextIO

log = logging.getLogger(__name__)

MAX_WAITING_CHARACTERS = 16_000_000
"""About 70,000 results."""


class Printer:
    """Writes from a thread of its own, so that a full pipe holds up nothing else.

    Past `max_waiting` characters, a `lossless` printer makes its caller wait. Any other drops
    the oldest lines, but never the newest.

    Attributes:
        dropped: How many lines were given up.
        error: Why nothing can be written any more.
    """

    def __init__(
        self, file: TextIO, *, lossless: bool, max_waiting: int = MAX_WAITING_CHARACTERS
    ) -> None:
        self.dropped = 0
        self.error: OSError | None = None
        self._file, self._lossless, self._max_waiting = file, lossless, max_waiting
        self._lines: deque[str] = deque()
        self._waiting = 0
        self._closed = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._drain, name="printer", daemon=True)
        self._thread.start()

    def send(self, line: str) -> None:
        """Queue a line. This never waits."""
        with self._changed:
            if self.error:
                return
            self._lines.append(line)
            self._waiting += len(line)
            while not self._lossless and self._waiting > self._max_waiting and len(self._lines) > 1:
                self._waiting -= len(self._lines.popleft())
                self.dropped += 1
                if self.dropped == 1:
                    log.warning("standard output is not being read; dropping its oldest lines")
            self._changed.notify_all()

    def has_room(self, wait_s: float) -> bool:
        """Say whether more may be sent, after waiting up to so long for that."""
        with self._changed:
            return self._changed.wait_for(lambda: self._waiting <= self._max_waiting, wait_s)

    def close(self, wait_s: float | None) -> None:
        """Write what is left, for up to so long."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(wait_s)

    def _drain(self) -> None:
        try:
            while (line := self._next()) is not None:
                self._write(line + "\n")
        except OSError as error:
            with self._changed:
                self.error, self._waiting = error, 0
                self._lines.clear()
                self._changed.notify_all()

    def _next(self) -> str | None:
        with self._changed:
            self._changed.wait_for(lambda: self._lines or self._closed)
            if not self._lines:
                return None
            self._waiting -= len(self._lines[0])
            self._changed.notify_all()
            return self._lines.popleft()

    def _write(self, text: str) -> None:
        """Go round the file's buffer: a thread that is stuck in it would hang the exit."""
        try:
            descriptor = self._file.fileno()
        except io.UnsupportedOperation:
            self._file.write(text)
            return
        data = text.encode(self._file.encoding, "backslashreplace")
        while data:
            try:
                data = data[os.write(descriptor, data) :]
            except BlockingIOError:
                select.select([], [descriptor], [])
