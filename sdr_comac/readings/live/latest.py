"""The hand-over between a live sensor, which may stall, and a node, which must not."""

import codecs
import logging
import math
import re
import threading
import time

from sdr_comac.arrays import Reading
from sdr_comac.readings.live.payload import Parser, Unreadable
from sdr_comac.readings.spec import SourceSpec
from sdr_comac.textfile import decoding

logger = logging.getLogger(__name__)

MAX_TEXT_BYTES = 1 << 16
"""The longest line, message or sysfs file."""

_COMPLAINT_PAUSE_S = 30.0
_LINES_TRIED = 50


class Latest:
    """A sensor's newest reading. One thread offers text; any other can ask without waiting."""

    def __init__(self, spec: SourceSpec, name: str) -> None:
        self.name = name
        self.parser = Parser(spec)
        self.heard = threading.Event()
        """Set once the sensor has answered or failed."""
        self._max_age_s = spec.max_age_s
        self._entry: tuple[Reading | None, float] = (None, 0.0)  # replaced whole, so no lock
        self._complained_at: dict[str, float] = {}

    def get(self) -> Reading | None:
        """The reading, unless it has gone stale."""
        reading, taken_at = self._entry
        return reading if time.monotonic() - taken_at <= self._max_age_s else None

    def offer(self, text: str, age_s: float = 0.0) -> bool:
        """Take the reading in a sensor's text. Without one, the last reading goes on ageing."""
        if not text.strip() or text.lstrip().startswith("#"):
            return False
        try:
            self._entry = self.parser(text), time.monotonic() - age_s
        except Unreadable as problem:
            self.complain(str(problem), "text")
            return False
        self.heard.set()
        return True

    def fail(self, problem: str) -> None:
        """The sensor has failed, so its reading is missing from now on."""
        self._entry = (None, 0.0)
        self.complain(problem, "failure")
        self.heard.set()

    def complain(self, problem: str, kind: str | None = None) -> None:
        """Log a problem, but not so often that a broken sensor floods the log.

        Problems whose wording varies share a `kind`.
        """
        kind, now = kind or problem, time.monotonic()
        if now - self._complained_at.get(kind, -math.inf) >= _COMPLAINT_PAUSE_S:
            self._complained_at[kind] = now
            logger.warning("%s: %s", self.name, problem if problem.isprintable() else repr(problem))


class LineStream:
    """Cuts bytes into lines, however they arrive, and offers the newest that is whole."""

    def __init__(self, latest: Latest) -> None:
        self._latest = latest
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._rest = ""
        self._is_whole = True

    def feed(self, data: bytes, age_s: float = 0.0, offer: bool = True) -> None:
        """Take more bytes. With `offer` off, their lines serve only as a header."""
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 4 and not data.endswith((b"\n", b"\r")):
                return  # too little to show a byte-order mark
            self._start(data)
        assert self._decoder is not None
        *lines, self._rest = re.split(r"[\r\n]+", self._rest + self._decoder.decode(data))
        if lines and not self._is_whole:
            lines, self._is_whole = lines[1:], True
        if len(self._rest) > MAX_TEXT_BYTES:
            self._latest.complain(f"a line is longer than the limit of {MAX_TEXT_BYTES} bytes")
            self._rest, self._is_whole = "", False
        lines = [line.strip("\ufeff\0") for line in lines]
        first = [
            line for line in lines[:_LINES_TRIED] if not self._latest.parser.takes_header(line)
        ]
        newest = (first + lines[_LINES_TRIED:])[-_LINES_TRIED:]
        if offer:
            any(self._latest.offer(line, age_s) for line in reversed(newest))

    def skip(self) -> None:
        """Bytes were passed over, so the next ones start in the middle of a line."""
        if self._decoder is not None:
            self._decoder.reset()
        self._rest, self._is_whole = "", False

    def end(self) -> None:
        """The writer has finished, so a last line needs no line end."""
        if self._decoder is None:
            self._rest = self._head.decode(errors="replace")
        if self._is_whole:
            self._latest.offer(self._rest.strip("\ufeff\0"))

    def _start(self, head: bytes) -> None:
        encoding, errors = decoding(head)
        self._decoder = codecs.getincrementaldecoder(encoding)(errors)
