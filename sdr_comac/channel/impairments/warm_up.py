"""A radio that warms up: its carrier and its gains move steadily with time."""

import cmath
import math

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import add_mixed

GAIN_LIMIT_DB = 3.0
PHASE_ERROR_RAD, GAIN_ERROR_DB = 0.002, 0.001
"""The most by which holding frequency and gain for a step departs from the law."""
MAX_STEP_S = 1.0


class WarmUp(Impairment):
    """y = x·10^(g(t)/20)·exp(j·π·a·t²): the frequency is a·t, and g(t) is b·t up to ±3 dB.

    Both are held for steps on a fixed grid of times, within which this is a plain mixer.

    Args:
        hz_per_s, db_per_s: a and b.
    """

    def __init__(self, hz_per_s: float, db_per_s: float, rate_hz: float) -> None:
        self._chirp, self._db_per_sample = hz_per_s / rate_hz**2, db_per_s / rate_hz
        step_s = MAX_STEP_S
        if hz_per_s:  # A chord misses the parabola by π·a·T²/4.
            step_s = min(step_s, math.sqrt(4 * PHASE_ERROR_RAD / (math.pi * abs(hz_per_s))))
        if db_per_s:
            step_s = min(step_s, 2 * GAIN_ERROR_DB / abs(db_per_s))
        self._step = math.ceil(step_s * rate_hz)

    def __call__(self, samples: Samples, time: int) -> Samples:
        warmed, step = np.zeros(len(samples), np.complex64), self._step
        for begins in range(time - time % step, time + len(samples), step):
            middle, first = begins + step / 2, max(begins, time)
            gain_db = min(max(self._db_per_sample * middle, -GAIN_LIMIT_DB), GAIN_LIMIT_DB)
            turns = self._chirp * begins**2 / 2 % 1
            gain = cmath.rect(10 ** (gain_db / 20), 2 * math.pi * turns)
            part = slice(first - time, begins + step - time)
            add_mixed(warmed[part], samples[part], self._chirp * middle, first - begins, gain)
        return warmed
