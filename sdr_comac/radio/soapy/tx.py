"""A driver's transmit stream: whole bursts that end in silence."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from sdr_comac.common.arrays import Samples
from sdr_comac.errors import RadioError
from sdr_comac.radio.profiles import TransmitSide
from sdr_comac.radio.soapy import rx
from sdr_comac.radio.soapy.api import (
    DRIVER_ERRORS,
    END_BURST,
    HAS_TIME,
    TIMEOUT_US,
    TX,
    Code,
    code_name,
    driver_errors,
)
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.formats import Codes, Format
from sdr_comac.radio.soapy.streams import close_stream

MAX_EVENTS = 1000
BUS_S = 0.001
"""Empirical: the longest that samples take from the driver to the board."""
WATCHED_SAMPLES = 1 << 16
"""Of a write that the host times. So few fit the driver's buffers long before they are due."""
_CLOSING_SAMPLES = 64


class Due(NamedTuple):
    """When a timed burst is to go out.

    Attributes:
        stamp_of: Gives the hardware time of each of its samples.
        host_s: Its start, by `TxStream.clock_s`.
    """

    stamp_of: Callable[[int], int]
    host_s: float


class TxStream:
    """Writes bursts. It never waits for an acknowledgement, which most drivers do not send.

    Attributes:
        stopping: Once set, a burst that is being written is cut short.
        clock_s: The host's clock. It stands still where the air waits for the host.
    """

    def __init__(self, board: Board, stream: Any, side: TransmitSide, *, wall_clock: bool) -> None:
        self.side, self.stopping = side, threading.Event()
        self._board, self._format = board, Format(board.profile.bits, side.full_scale)
        self._late_codes = {Code[name] for name in side.late_status}
        self.clock_s: Callable[[], float] = time.monotonic if wall_clock else lambda: 0.0
        self._stream, self._in_burst = stream, False
        self._block, self._slack_s = side.block_samples, math.inf
        if held_blocks := board.quirks.held_tx_blocks:
            # The size of the driver's blocks differs between its versions, so it is asked.
            with driver_errors(f"cannot start {board.name}"):
                self._block = max(self._block, int(board.device.getStreamMTU(self._stream)))
            # A write may itself wait for the time of one block.
            self._slack_s = (held_blocks + 1) * self._block / board.rate_hz

    def encode(self, samples: Samples, room: int) -> Codes:
        """Return the burst after `room` zeros, and before as many as `cut` could need."""
        codes = self._format.zeros(room + len(samples) + self._padding)
        self._format.encode(samples, codes[room : room + len(samples)])
        return codes

    def cut(self, codes: Codes, skipped: int) -> Codes:
        """Drop some of the leading zeros, and end on a whole block."""
        count = len(codes) - skipped
        return codes[skipped:][: count - count % self._block]

    def write(self, codes: Codes, due: Due | None = None) -> bool:
        """Write one burst, and say whether the driver took it unbroken and in time."""
        quirks = self._board.quirks
        wait_s = due.host_s - self.clock_s() if due else 0.0
        failures = {Code.TIME_ERROR, Code.UNDERFLOW, self.side.failed_write_code}
        timeout_us = TIMEOUT_US
        if quirks.timeout_loses_count:  # So a write cannot be repeated, and must outlast the wait.
            failures.add(Code.TIMEOUT)
            timeout_us += round(1e6 * (wait_s + quirks.longest_wait_s))
        written, ran_dry, missed, called_s = 0, False, False, self.clock_s()
        give_up_s = time.monotonic() + wait_s + rx.PATIENCE_S
        with driver_errors(f"{self._board.name} fails to transmit"):
            while written < len(codes) and not (missed or self.stopping.is_set()):
                self._in_burst = True
                previous_s, called_s = called_s, self.clock_s()
                if called_s - previous_s > self._slack_s:
                    ran_dry |= bool(codes[:written].any() and codes[written:].any())
                count = self._write_some(codes, written, due, timeout_us)
                if count in failures:
                    break
                if count > 0:
                    missed = self._missed(due, written)
                    written += count
                    give_up_s = max(give_up_s, time.monotonic() + rx.PATIENCE_S)
                elif count not in (0, Code.TIMEOUT) or time.monotonic() > give_up_s:
                    raise RadioError(f"{self._board.name} fails to transmit: {code_name(count)}")
        self._in_burst = 0 < written < len(codes)
        self._end_burst()
        if quirks.queues_acks:
            self._events()
        return written == len(codes) and not (ran_dry or missed)

    def spoilt(self) -> bool:
        """Say whether the driver has reported a late or broken burst. A write may be under way."""
        if not self._late_codes or self._board.quirks.queues_acks:
            return False
        return bool(self._events() & self._late_codes)

    def switch_off(self) -> None:
        """Turn the carrier of a half-duplex board off, without going over to receiving."""
        with driver_errors(f"cannot stop {self._board.name}"):
            self._board.device.deactivateStream(self._stream)

    def close(self) -> None:
        """End any burst, stop the stream, and turn the gain down against leakage."""
        self._end_burst()
        close_stream(self._board, self._stream)
        with suppress(RadioError):
            self._board.set_gain(TX, self._board.gain_range_db[TX][0])

    @property
    def _padding(self) -> int:
        return self.side.tail_samples + self._block - 1

    def _write_some(self, codes: Codes, first: int, due: Due | None, timeout_us: int) -> int:
        """Offer the driver the burst from its sample `first` on, and return its answer."""
        quirks, offered = self._board.quirks, codes[first:]
        if due and quirks.silent_when_late:
            offered = offered[:WATCHED_SAMPLES]
        # The driver keeps END_BURST only on the write that takes the last sample.
        flags = END_BURST if first + len(offered) == len(codes) else 0
        stamp_ns = 0
        if due and (quirks.stamps_every_write or not first):
            flags, stamp_ns = flags | HAS_TIME, due.stamp_of(first)
        write = self._board.device.writeStream
        return int(write(self._stream, [offered], len(offered), flags, stamp_ns, timeout_us).ret)

    def _missed(self, due: Due | None, sample: int) -> bool:
        """Say whether a sample that has just been written may reach the board after its time."""
        if not (due and self._board.quirks.silent_when_late):
            return False
        return self.clock_s() + BUS_S > due.host_s + sample / self._board.rate_hz

    def _events(self) -> set[int]:
        """Take all status events."""
        events = set()
        with driver_errors(f"{self._board.name} gives no status"):
            for _ in range(MAX_EVENTS):
                code = self._board.device.readStreamStatus(self._stream, 0).ret
                if code in (Code.TIMEOUT, Code.NOT_SUPPORTED):
                    break
                events.add(code)
        return events

    def _end_burst(self) -> None:
        """End a burst that was cut short on zeros, as a converter may hold its last value."""
        if not self._in_burst:
            return
        zeros = self._format.zeros(_CLOSING_SAMPLES)
        with suppress(*DRIVER_ERRORS):
            write = self._board.device.writeStream
            for _ in range(3):
                if write(self._stream, [zeros], len(zeros), END_BURST, 0).ret == len(zeros):
                    break
        self._in_burst = False
