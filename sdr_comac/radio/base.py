"""The one interface through which nodes and the fusion center touch the air.

Time is a count of samples on the radio's own clock. It never runs backwards, and as a Python
integer it never wraps. Samples are complex64 with full scale at 1.0.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sdr_comac.common.arrays import Samples

CLIP_AMPLITUDE = 0.985
"""I or Q at or beyond this is on a converter's rail; 127/128 is the lowest rail there is."""


@dataclass(frozen=True)
class Capabilities:
    """What a radio can do.

    Attributes:
        bits: Bits of the converters, or None for floats, which never clip. The transmit
            converter's step is 2**(1 - bits); samples on that grid reach the air unchanged.
        peak_amplitude: The largest sample magnitude that may be sent.
        rx_gain_range_db, tx_gain_range_db: The analog power gains that software may set.
        separate_receiver: Another device receives, on another oscillator, and hears what is sent.
        wall_clock: Time passes whether or not anyone reads.
        dithers_at: The radio resamples bursts to this many times their rate, and dithers them for
            the converter there. They then need not lie on its steps.
    """

    bits: int | None
    peak_amplitude: float
    rx_gain_range_db: tuple[float, float]
    tx_gain_range_db: tuple[float, float]
    separate_receiver: bool = False
    wall_clock: bool = True
    dithers_at: float | None = None

    def clips(self, samples: Samples) -> bool:
        """Say whether any received sample is on a converter's rail."""
        if self.bits is None or not len(samples):
            return False
        parts = np.ascontiguousarray(samples).view(np.float32)
        return bool(max(parts.max(), -parts.min()) >= CLIP_AMPLITUDE)


@dataclass(frozen=True)
class Block:
    """Received samples.

    Attributes:
        samples: As many as were asked for. Those that were lost are zeros.
        time: The first sample's time.
        lost: Samples are known to be missing in this block, or it starts later than was asked.
        late: A burst does not go out whole and on time. One that was sent too late is reported
            by the next read, and one that fails afterwards as soon as that is known.
    """

    samples: Samples
    time: int
    lost: bool = False
    late: bool = False


class Radio(Protocol):
    """A transceiver. Any method raises `RadioError` once the device is gone."""

    @property
    def capabilities(self) -> Capabilities:
        """What this radio can do."""

    def now(self) -> int:
        """Return the time just after the newest sample that the radio has received."""

    def read(self, count: int, start: int | None = None) -> Block:
        """Return `count` samples, from `start` or else from the end of the previous block.

        Samples before `start` are dropped. A `start` that has passed gives a later block.
        """

    def send(self, samples: Samples, at: int) -> None:
        """Send one burst, and leave the transmitter silent after it.

        A radio with timestamps starts it at `at`. One without waits until its receive stream
        has reached `at`, and sends at once. The board's `Timing` bounds the error of both.
        The call does not wait for the burst, so several may be queued, in the order of their times.
        """

    def set_rx_gain(self, gain_db: float) -> float:
        """Set the receive gain for later blocks to a step near this, and return what was set."""

    def set_tx_gain(self, gain_db: float) -> float:
        """Set the transmit gain for later bursts to a step near this, and return what was set."""

    def idle(self, duration_s: float) -> None:
        """Let this much wall-clock time pass, dropping whatever is received."""

    def close(self) -> None:
        """Stop the transmitter and release the device. Closing twice is harmless."""
