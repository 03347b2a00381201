"""Someone else's carrier at a node's antenna."""

from dataclasses import dataclass

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import add_mixed


def is_sampled(offset_hz: float, rate_hz: float) -> bool:
    """Say whether a carrier gets through a receiver's anti-alias filter, which is ideal."""
    return abs(offset_hz) < rate_hz / 2


@dataclass(frozen=True)
class Blocker:
    """A carrier that is always on, at a frequency in cycles per sample from the node's own."""

    frequency: float
    amplitude: complex

    def add(self, total: Samples, time: int, gain: float) -> None:
        """Add it to samples that begin at `time`, behind this amplitude gain."""
        add_mixed(total, None, self.frequency, time, gain * self.amplitude)
