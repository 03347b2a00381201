"""The hand-over between a live sensor, which may stall, and a node, which must not."""

import codecs
import logging
import math
import re
import threading
import time
from collections.abc import Callable

from sdr_comac.common.arrays import Reading
from sdr_comac.common.textfile import decoding
from sdr_comac.readings.live.payload import Parser, Unreadable
from sdr_comac.readings.live.poller import VECTOR_MARK
from sdr_comac.readings.spec import SourceSpec

logger = logging.getLogger(__name__)

MAX_TEXT_BYTES = 1 << 16
"""The longest line, message or sysfs file."""

_TOO_LONG = f"a line is longer than the limit of {MAX_TEXT_BYTES} bytes"
_START_WAIT_S = 2.0
_STOP_WAIT_S = 1.0
_COMPLAINT_PAUSE_S = 30.0
_LINES_TRIED = 50
_COMMENT = "#"
"""Also put before what is left of a cut line, so that it is no reading."""


class Latest:
    """A sensor's newest reading. One thread offers text; any other can ask without waiting."""

    def __init__(self, spec: SourceSpec, name: str) -> None:
        self.name, self.parser = name, Parser(spec, self.complain)
        self.heard = threading.Event()
        """Set once the sensor has answered or failed."""
        self.stop = threading.Event()
        """Tells the feed to end."""
        self.last_exit = 0, ""
        """Of a program that failed: its exit status, and its last line on standard error."""
        self._max_age_s = spec.max_age_s
        self._entry: tuple[Reading | None, float] = (None, 0.0)  # replaced whole, so no lock
        self._complained_at: dict[str, float] = {}

    def start(self, feed: "Callable[[Latest], None]", pause_s: float) -> None:
        """Run a feed again and again in a thread. Wait, so that round 0 has a healthy sensor."""

        def run() -> None:
            while not self.stop.is_set():
                try:
                    feed(self)
                except OSError as error:
                    self.fail(f"cannot be read: {error.strerror or error}")
                self.stop.wait(pause_s)

        self._thread = threading.Thread(target=run, name="sensor", daemon=True)
        self._thread.start()
        self.heard.wait(_START_WAIT_S)

    def read(self, round_index: int) -> Reading | None:
        """The newest reading, whatever the round, or None if it is missing or stale."""
        reading, taken_at = self._entry
        age_s = time.monotonic() - taken_at
        if reading is None or age_s <= self._max_age_s:
            return reading
        self.complain(f"its last reading is {age_s:.0f} s old, and so counts as missing", "stale")
        return None

    def close(self) -> None:
        """Stop the feed. One that is stuck in the kernel is left behind."""
        self.stop.set()
        self._thread.join(_STOP_WAIT_S)

    def offer(self, text: str, age_s: float = 0.0) -> None:
        """Take the reading in a sensor's text. Without one, the last reading goes on ageing."""
        try:
            if text.strip() and not text.lstrip().startswith(_COMMENT):
                self.take(self.parser(text), age_s)
        except Unreadable as problem:
            self.complain(str(problem), "text")

    def take(self, reading: Reading | None, age_s: float = 0.0) -> None:
        """Make this the newest reading."""
        self._entry = reading, time.monotonic() - age_s
        self.heard.set()

    def fail(self, problem: str) -> None:
        """The sensor has failed, so its reading is missing from now on."""
        self._entry = (None, 0.0)
        self.complain(problem, "failure", is_answer=True)

    def complain(self, problem: str, kind: str | None = None, is_answer: bool = False) -> None:
        """Log a problem, but not so often that a broken sensor floods the log.

        Problems whose wording varies share a `kind`. An answer ends the wait at start-up.
        """
        kind, now = kind or problem, time.monotonic()
        if problem and now - self._complained_at.get(kind, -math.inf) >= _COMPLAINT_PAUSE_S:
            self._complained_at[kind] = now
            logger.warning("%s: %s", self.name, problem if problem.isprintable() else repr(problem))
        if is_answer:
            self.heard.set()


class LineStream:
    """Cuts bytes into lines, however they arrive, and offers the newest that are whole.

    Attributes:
        awaited: How many more bytes are known to be on their way.
    """

    awaited = 0

    def __init__(self, latest: Latest) -> None:
        self._latest = latest
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head, self._rest = b"", ""

    def feed(self, data: bytes, age_s: float = 0.0, offer: bool = True) -> None:
        """Take more bytes. With `offer` off, their lines serve only as a header."""
        if self._decoder is None:
            data = self._head = self._head + data
            if len(data) < 4 and not data.endswith((b"\n", b"\r")):
                return  # too little to show a byte-order mark
            encoding, errors = decoding(data)
            self._decoder = codecs.getincrementaldecoder(encoding)(errors)
        *lines, self._rest = re.split(r"[\r\n]+", self._rest + self._decoder.decode(data))
        if len(self._rest) > MAX_TEXT_BYTES:
            self._latest.complain(_TOO_LONG)
            self._rest = _COMMENT
        for place, line in enumerate(line.strip("\ufeff\0") for line in lines):
            is_header = place < _LINES_TRIED and self._latest.parser.takes_header(line)
            if offer and not is_header and place >= len(lines) - _LINES_TRIED:
                self._latest.offer(line, age_s)

    def skip(self) -> None:
        """Bytes were passed over, so the next ones start in the middle of a line."""
        if self._decoder is not None:
            self._decoder.reset()
        self._rest = _COMMENT

    def end(self) -> None:
        """The writer has finished, so a last line needs no line end."""
        if self._decoder is None:
            self._rest = self._head.decode(errors="replace")
        self._latest.offer(self._rest.strip("\ufeff\0"))


class PollerStream(LineStream):
    """The output of a Python source's poller: lines, and long vectors as bytes."""

    def __init__(self, latest: Latest) -> None:
        super().__init__(latest)
        self._pending, self._vector_bytes = bytearray(), 0

    def feed(self, data: bytes, age_s: float = 0.0, offer: bool = True) -> None:
        pending = self._pending
        pending += data
        while 0 < (size := self._vector_bytes or pending.find(b"\n") + 1) <= len(pending):
            message = bytes(pending[:size])
            del pending[:size]
            if self._vector_bytes:
                self._latest.take(self._latest.parser.vector(message))
                self._vector_bytes = 0
            elif message.startswith(VECTOR_MARK):
                self._vector_bytes = int(message.removeprefix(VECTOR_MARK))
            elif size > MAX_TEXT_BYTES:
                self._latest.complain(_TOO_LONG)
            else:
                super().feed(message)
        self.awaited = max(self._vector_bytes - len(pending), 0)
