"""A driver's transmit stream: whole bursts that end in silence."""

import threading
import time
from contextlib import suppress

from sdr_comac.arrays import Samples
from sdr_comac.errors import RadioError
from sdr_comac.radio.profiles import TransmitSide
from sdr_comac.radio.soapy import rx
from sdr_comac.radio.soapy.api import (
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

MAX_EVENTS = 1000
_CLOSING_SAMPLES = 64


class TxStream:
    """Writes bursts. It never waits for an acknowledgement, which most drivers do not send.

    Attributes:
        stopping: Once set, a burst that is being written is cut short.
    """

    def __init__(self, board: Board, side: TransmitSide) -> None:
        self.side, self.stopping = side, threading.Event()
        self._board, self._format = board, Format(board.profile.bits, side.full_scale)
        self._late_codes = {Code[name] for name in side.late_status}
        self._in_burst = False
        # Activation would turn a half-duplex board's carrier on. Its first write does that anyway.
        self._stream = board.open_stream(TX, activate=not board.profile.half_duplex)

    def encode(self, samples: Samples, room: int) -> Codes:
        """Return the burst after `room` zeros, and before as many as `cut` could need."""
        codes = self._format.zeros(room + len(samples) + self._padding)
        self._format.encode(samples, codes[room : room + len(samples)])
        return codes

    def cut(self, codes: Codes, skipped: int) -> Codes:
        """Drop some of the leading zeros, and end on a whole block."""
        count = len(codes) - skipped
        return codes[skipped:][: count - count % self.side.block_samples]

    def write(self, codes: Codes, stamp_ns: int | None = None, wait_s: float = 0.0) -> bool:
        """Write one burst, which is due in `wait_s`, and say whether the driver took all of it."""
        self.spoilt()  # What it has to say now is about earlier bursts, or stale.
        write, written = self._board.device.writeStream, 0
        give_up_s = time.monotonic() + wait_s + rx.PATIENCE_S
        with driver_errors(f"{self._board.name} fails to transmit"):
            while written < len(codes) and not self.stopping.is_set():
                self._in_burst, left = True, len(codes) - written
                # The driver keeps END_BURST only on the write that takes the last sample.
                flags = END_BURST | (HAS_TIME if stamp_ns is not None and not written else 0)
                rest = [codes[written:]]
                count = write(self._stream, rest, left, flags, stamp_ns or 0, TIMEOUT_US).ret
                if count in (Code.TIME_ERROR, Code.UNDERFLOW, self.side.failed_write_code):
                    break
                if count > 0:
                    written += count
                    give_up_s = max(give_up_s, time.monotonic() + rx.PATIENCE_S)
                elif count not in (0, Code.TIMEOUT) or time.monotonic() > give_up_s:
                    raise RadioError(f"{self._board.name} fails to transmit: {code_name(count)}")
        self._in_burst = 0 < written < len(codes)
        self._end_burst()
        return written == len(codes)

    def spoilt(self) -> bool:
        """Take all status events, and say whether one is of a late or broken burst."""
        spoilt = False
        with driver_errors(f"{self._board.name} gives no status"):
            for _ in range(MAX_EVENTS if self._late_codes else 0):
                code = self._board.device.readStreamStatus(self._stream, 0).ret
                if code in (Code.TIMEOUT, Code.NOT_SUPPORTED):
                    break
                spoilt |= code in self._late_codes
        return spoilt

    def switch_off(self) -> None:
        """Turn the carrier of a half-duplex board off, without going over to receiving."""
        with driver_errors(f"cannot stop {self._board.name}"):
            self._board.device.deactivateStream(self._stream)

    def close(self) -> None:
        """End any burst, stop the stream, and turn the gain down against leakage."""
        self._end_burst()
        self._board.close_stream(self._stream)
        with suppress(RadioError):
            self._board.set_gain(TX, self._board.gain_range_db[TX][0])

    @property
    def _padding(self) -> int:
        return self.side.tail_samples + self.side.block_samples - 1

    def _end_burst(self) -> None:
        """End a burst that was cut short on zeros, as a converter may hold its last value."""
        zeros = self._format.zeros(_CLOSING_SAMPLES)
        with suppress(RuntimeError):
            for _ in range(3 * self._in_burst):
                write = self._board.device.writeStream
                if write(self._stream, [zeros], len(zeros), END_BURST, 0).ret == len(zeros):
                    break
        self._in_burst = False
