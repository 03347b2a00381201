"""A driver's receive stream, as pieces that know their time. A loss is a gap between two."""

import math
import threading
import time
from typing import Any, NamedTuple

from sdr_comac.errors import RadioError
from sdr_comac.radio.soapy.api import HAS_TIME, TIMEOUT_US, Code, code_name, driver_errors
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.formats import Codes, Format
from sdr_comac.radio.soapy.stamps import Stamps
from sdr_comac.radio.soapy.streams import close_stream

PATIENCE_S = 5.0
"""A board that moves no sample for this long, beyond its blocks' own time, counts as lost."""


class Piece(NamedTuple):
    """Consecutive samples."""

    time: int
    codes: Codes

    @property
    def end(self) -> int:
        """The time after the last."""
        return self.time + len(self.codes)


class RxStream:
    """Reads whole chunks, so that nothing stays behind in the driver at an old gain or time.

    Attributes:
        time: Of the next sample. The first has time 0.
        timed: The samples have timestamps.
        stopping: Once set, `pull` returns soon.
    """

    def __init__(self, board: Board, stream: Any, *, wall_clock: bool) -> None:
        profile = board.profile
        self.format = Format(profile.bits, profile.rx.full_scale)
        self.stamps = Stamps(board.rate_hz)
        self.stopping = threading.Event()
        self.time = 0
        self._board, self.timed = board, profile.timestamps
        self._block = profile.rx.block_samples
        self._held_blocks = profile.rx.silent_after_blocks if wall_clock else None
        # On the sample-count clock, a board waits for as long as the other radios take.
        self._patience_s = PATIENCE_S + 4 * self._block / board.rate_hz if wall_clock else math.inf
        self._left_s = math.inf
        self._suspect_until = 0
        self._stream = stream

    def pull(self, count: int) -> list[Piece]:
        """Take this many samples from the driver."""
        self._reckon_absence()
        with driver_errors(f"{self._board.name} fails to receive"):
            pieces = self._fill(self.format.zeros(count))
        self._left_s = time.monotonic()
        return [piece for piece in pieces if len(piece.codes) and piece.time >= self._suspect_until]

    def close(self) -> None:
        """Stop receiving."""
        close_stream(self._board, self._stream)

    def _fill(self, codes: Codes) -> list[Piece]:
        read, pieces = self._board.device.readStream, []
        first = filled = unchecked = 0
        joins = self.timed and self._board.quirks.joins_packets
        heard_s = time.monotonic()
        while filled < len(codes) and not self.stopping.is_set():
            wanted = len(codes) - filled
            if joins and wanted > 1:
                wanted -= 1  # The last is read alone, so that its stamp vouches for the others.
            result = read(self._stream, [codes[filled:]], wanted, 0, TIMEOUT_US)
            count, start = result.ret, self.time
            if count > 0:
                heard_s = time.monotonic()
                if self.timed and result.flags & HAS_TIME:
                    start = self.stamps.place(result.timeNs, self.time)
            elif count in (Code.OVERFLOW, Code.CORRUPTION):
                # The next stamp says how much is missing. Without stamps it is a block at least.
                start += 0 if self.timed else self._block
            elif count not in (0, Code.TIMEOUT):
                raise RadioError(f"{self._board.name} fails to receive: {code_name(count)}")
            if count <= 0 and time.monotonic() - heard_s > self._patience_s:
                raise RadioError(f"{self._board.name} delivers no samples")
            if start != self.time:
                pieces.append(
                    Piece(self.time - (filled - first), codes[first : filled - unchecked])
                )
                first, unchecked = filled, 0
            if joins and count > 0:
                unchecked = count
            filled += max(count, 0)
            self.time = start + max(count, 0)
        return [*pieces, Piece(self.time - (filled - first), codes[first:filled])]

    def _reckon_absence(self) -> None:
        """A driver that drops samples without a word has done so if it was left alone too long."""
        if self._held_blocks is None:
            return
        away_blocks = (time.monotonic() - self._left_s) * self._board.rate_hz / self._block
        if away_blocks > self._held_blocks:
            # The break lies somewhere among the blocks that it holds, so none of those is used.
            self.time += round(away_blocks - self._held_blocks) * self._block
            self._suspect_until = self.time + (self._held_blocks + 1) * self._block
