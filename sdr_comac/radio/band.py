"""Where a network's signal lies, and what a board radiates beside it."""

import math
from dataclasses import dataclass

from sdr_comac.phy.waveform import BANDWIDTH_SYMBOL_RATES, OFFSET_CYCLES, OVERSAMPLING

_WIDTH_CYCLES = BANDWIDTH_SYMBOL_RATES / OVERSAMPLING
_RATE_STEP_HZ = 1000


def link_rate_for(bandwidth_hz: float) -> float:
    """Return the highest link rate that fits. It is whole kilohertz, which keeps resampling simple.

    >>> link_rate_for(200e3), link_rate_for(173e3)
    (500000.0, 432000.0)
    """
    return float(_RATE_STEP_HZ * math.floor(bandwidth_hz / _WIDTH_CYCLES / _RATE_STEP_HZ + 1e-9))


def carrier_for(center_hz: float, link_rate_hz: float) -> float:
    """Return the carrier that puts the middle of the occupied band at this frequency."""
    return float(round(center_hz - OFFSET_CYCLES * link_rate_hz))


@dataclass(frozen=True)
class Band:
    """A signal above its carrier. Boards tune to the carrier, and so leak there.

    >>> Band(carrier_hz=915e6, link_rate_hz=2e6).occupied_hz
    (915110000.0, 915910000.0)
    """

    carrier_hz: float
    link_rate_hz: float

    @property
    def occupied_hz(self) -> tuple[float, float]:
        """The edges between which over 99 % of the power lies."""
        center_hz = self.carrier_hz + OFFSET_CYCLES * self.link_rate_hz
        half_hz = _WIDTH_CYCLES / 2 * self.link_rate_hz
        return center_hz - half_hz, center_hz + half_hz

    @property
    def image_hz(self) -> tuple[float, float]:
        """The edges of the IQ image: the occupied band, mirrored in the carrier."""
        low_hz, high_hz = self.occupied_hz
        return 2 * self.carrier_hz - high_hz, 2 * self.carrier_hz - low_hz
