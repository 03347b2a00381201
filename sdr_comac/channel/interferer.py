"""A recording, played into the air in a loop."""

from fractions import Fraction

import numpy as np

from sdr_comac.channel.spec import InterfererSpec
from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ConfigError
from sdr_comac.phy.dsp import db_to_power, phasor, power
from sdr_comac.radio.iqfile import open_iq

MAX_LOOP_SAMPLES = 1 << 24
"""Only the start of a longer recording is played: 8 s at 2 MS/s."""


class Interferer:
    """Resamples a recording to the air's rate, and moves it into the network's band."""

    def __init__(self, spec: InterfererSpec, rate_hz: float, band_centre: float) -> None:
        """`band_centre` is in cycles per sample."""
        from scipy.signal import resample_poly

        recording = open_iq(spec.file)
        own_rate_hz = spec.sample_rate_hz or recording.sample_rate_hz
        if not own_rate_hz or not 1e3 <= own_rate_hz <= 1e9:
            raise ConfigError(f"{spec.file}: set channel.interferer.sample_rate_hz for this file")
        ratio = Fraction(rate_hz / own_rate_hz).limit_denominator(4000)
        count = min(recording.num_samples, int(MAX_LOOP_SAMPLES / max(float(ratio), 1.0)))
        samples = recording.read(0, count)
        if not (np.isfinite(samples).all() and samples.any()):
            raise ConfigError(
                f"{spec.file}: it is empty, silent, or has samples that are no numbers"
            )
        loop = resample_poly(samples, ratio.numerator, ratio.denominator).astype(np.complex64)
        self._loop: Samples = loop
        self._gain = float(np.sqrt(db_to_power(spec.power_db) / power(loop).mean(dtype=np.float64)))
        self._frequency = band_centre + spec.offset_hz / rate_hz
        self._spec = spec

    def render(self, start: int, count: int, round_index: int | None) -> Samples | None:
        """Return the samples from time `start`, or None while the interferer is off."""
        first, last = self._spec.first_round, self._spec.last_round
        index = -1 if round_index is None else round_index
        if (first is not None and index < first) or (last is not None and index > last):
            return None
        position = start % len(self._loop)
        looped = self._loop.take(np.arange(position, position + count), mode="wrap")
        return looped * phasor(self._frequency, count, start, self._gain)
