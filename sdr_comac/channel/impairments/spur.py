"""A steady line at the fusion center, such as a harmonic of some clock."""

import math

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import db_to_power, phasor


class Spur:
    """A carrier that is always on. It is one of the air's interferers.

    Args:
        level_db: Its power over the noise in one symbol rate.
        snr_db: The nominal level over that noise.
        frequency: In cycles per sample.
    """

    def __init__(self, level_db: float, snr_db: float, frequency: float) -> None:
        self._amplitude, self._frequency = math.sqrt(db_to_power(level_db - snr_db)), frequency

    def render(self, start: int, count: int, round_index: int | None) -> Samples:
        """Return it from time `start`, with the nominal level at power 1."""
        return phasor(self._frequency, count, start, self._amplitude)
