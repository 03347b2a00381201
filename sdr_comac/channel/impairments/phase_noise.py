"""An oscillator whose phase jitters and whose frequency wanders."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.channel.impairments.tones import Tones
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import turn

TABLE_SAMPLES = 1 << 18
"""The jitter repeats after this. Each oscillator reads the one table from a place of its own."""
WANDER_TONES, WANDER_TIME_S = 32, 1.0


class PhaseNoise(Impairment):
    """y = x·exp(±j·(φ(t) + 2π·∫f(t)dt)), with the minus sign on the receive side.

    φ and f are both Gaussian with a Lorentzian spectrum: φ with its corner at `corner_hz`, and f
    with the autocorrelation exp(−|τ|/1 s).
    """

    def __init__(
        self,
        jitter_deg: float,
        corner_hz: float,
        wander_hz: float,
        rate_hz: float,
        sign: int,
        rng: np.random.Generator,
    ) -> None:
        self._table, self._place = _jitter(corner_hz / rate_hz), int(rng.integers(TABLE_SAMPLES))
        self._jitter_rad = np.float32(sign * np.radians(jitter_deg))
        shares = (np.arange(WANDER_TONES) + rng.uniform(0.1, 0.9, WANDER_TONES)) / WANDER_TONES
        tones_hz = np.tan(np.pi / 2 * shares) / (2 * np.pi * WANDER_TIME_S)
        swings_rad = sign * wander_hz * np.sqrt(2 / WANDER_TONES) / tones_hz
        self._wander = Tones(swings_rad, tones_hz / rate_hz, rng.random((1, WANDER_TONES)))

    def __call__(self, samples: Samples, time: int) -> Samples:
        count, first = len(samples), (time + self._place) % TABLE_SAMPLES
        jitter = self._table[first : first + count]
        if len(jitter) < count:
            jitter = np.resize(np.concatenate([jitter, self._table[: min(first, count)]]), count)
        return turn(samples, self._jitter_rad * jitter + self._wander(time, count)[0].imag)


@lru_cache(maxsize=2)
def _jitter(corner: float) -> NDArray[np.float32]:
    """Return a periodic process of variance 1, whose corner is in cycles per sample."""
    white = np.fft.rfft(np.random.default_rng(0).standard_normal(TABLE_SAMPLES))
    shaped = np.fft.irfft(white / (1 + 1j * np.fft.rfftfreq(TABLE_SAMPLES) / corner))
    return np.asarray(shaped / shaped.std(), dtype=np.float32)
