"""Keeps a receive stream flowing, serves reads from it, and acts when it reaches a time."""

import bisect
import math
import threading
from collections import deque
from collections.abc import Callable
from time import monotonic

import numpy as np

from sdr_comac.errors import RadioError
from sdr_comac.radio.base import Block
from sdr_comac.radio.soapy.rx import Piece, RxStream

RING_S = 2.0
MAX_PULL_SAMPLES = 1 << 18
LONGEST_CATCH_UP_S = 0.03
CLOCK_TOLERANCE = 2e-4
"""By how much a board's clock may be slower than the host's."""
_JOIN_S = 3.0


class Pump:
    """On the wall clock a thread empties the driver, whose buffers hold only milliseconds.

    The thread has to win Python's lock back after each call, which may take longer than a chunk
    lasts. So it asks for all the chunks that have arrived meanwhile, by the host's clock.

    On the sample-count clock a read is a promise to the emulator, so there is no thread, and
    samples are pulled only as far as the caller needs them.

    Attributes:
        head: The time after the newest sample that the driver has handed over.
    """

    def __init__(self, stream: RxStream, chunk: int, rate_hz: float, *, threaded: bool) -> None:
        self.head = 0
        self._stream, self._chunk, self._rate_hz = stream, chunk, rate_hz
        self._ring = max(int(RING_S * rate_hz), 4 * chunk, 2 * MAX_PULL_SAMPLES)
        self._pieces: deque[Piece] = deque()
        self._alarms: list[tuple[int, Callable[[], None]]] = []
        self._cursor = self._floor = 0
        self._changed = threading.Condition()
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._run, daemon=True) if threaded else None
        if self._thread:
            self._thread.start()

    def read(self, count: int, start: int | None) -> Block:
        """Return samples as `Radio.read` does."""
        self.check()
        asked = self._cursor if start is None else start
        first = max(asked, self._cursor, self._floor)
        if count:
            first = max(first, self._piece_after(first, first + count).time)
        samples, end = np.zeros(count, np.complex64), first + count
        time, lost = first, first != asked
        while time < end:
            piece = self._piece_after(time, end)
            lost |= piece.time > time
            low, time = max(time, piece.time), min(piece.end, end)
            if low < time:
                codes = piece.codes[low - piece.time : time - piece.time]
                self._stream.format.decode(codes, samples[low - first : time - first])
        self._cursor = end
        return Block(samples, first, lost)

    def drop_before(self, time: int) -> None:
        """Let no later read have samples from before this time."""
        self._floor = max(self._floor, time)

    def reach(self, time: int) -> None:
        """Wait until the stream has come this far."""
        with self._changed:
            while self.head < time:
                self._advance(time)

    def at(self, time: int, action: Callable[[], None]) -> None:
        """Run `action` as soon as the stream has reached this time, between two pulls."""
        with self._changed:
            bisect.insort(self._alarms, (time, action), key=lambda alarm: alarm[0])

    def check(self) -> None:
        """Raise whatever has ended the stream."""
        if self._error:
            raise self._error

    def stop(self) -> bool:
        """Cancel all actions and stop pulling. Say whether the stream is now free to be closed."""
        self._stream.stopping.set()
        self._error = self._error or RadioError("the radio has been closed")
        if self._thread:
            self._thread.join(_JOIN_S)
        return not (self._thread and self._thread.is_alive())

    def _piece_after(self, time: int, wanted_until: int) -> Piece:
        """Return the first piece that ends after this time, and forget those before it."""
        with self._changed:
            while True:
                while self._pieces and self._pieces[0].end <= time:
                    self._pieces.popleft()
                if self._pieces:
                    return self._pieces[0]
                self._advance(wanted_until)

    def _advance(self, until: int) -> None:
        self.check()
        if self._thread:
            self._changed.wait(0.1)
            return
        self._pull(self._samples_until(until))

    def _samples_until(self, until: int) -> int:
        """Return the whole chunks that reach this time, or else the first alarm."""
        until = min(until, self.head + MAX_PULL_SAMPLES, *(time for time, _ in self._alarms[:1]))
        return self._chunk * max(math.ceil((until - self.head) / self._chunk), 1)

    def _run(self) -> None:
        try:
            self._pull(self._chunk)
            # Only timestamps show that samples which seem to be waiting were lost instead.
            most = LONGEST_CATCH_UP_S * self._rate_hz if self._stream.timed else 0.0
            waiting, counted_s = 0.0, monotonic()
            while not self._stream.stopping.is_set():
                head = self.head
                self._pull(self._samples_until(head + self._chunk * int(waiting / self._chunk)))
                previous_s, counted_s = counted_s, monotonic()
                arrived = (counted_s - previous_s) * self._rate_hz * (1 - CLOCK_TOLERANCE)
                waiting = min(max(waiting + arrived - (self.head - head), 0.0), most)
        except BaseException as error:
            self._error = error

    def _pull(self, count: int) -> None:
        pieces = self._stream.pull(count)
        with self._changed:
            self._pieces.extend(pieces)
            self.head = self._stream.time
            while self._pieces and self._pieces[0].end < self.head - self._ring:
                self._pieces.popleft()
            due = [action for time, action in self._alarms if time <= self.head]
            del self._alarms[: len(due)]
            self._changed.notify_all()
        for action in due:
            if not self._stream.stopping.is_set():
                action()
        self.head = self._stream.time
