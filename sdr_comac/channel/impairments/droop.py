"""An amplifier that warms during a burst, and so loses gain."""

import math
from functools import lru_cache

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples

TIME_CONSTANT_S = 0.005
SETTLED_AFTER = 12
"""Time constants, after which less than 10⁻⁵ of the loss is still to come."""


class Droop(Impairment):
    """A gain of −loss_db·(1 − exp(−t/5 ms)) decibels. Here `time` counts from the burst's start."""

    def __init__(self, loss_db: float, rate_hz: float) -> None:
        self._gains = _gains(loss_db, rate_hz)

    def __call__(self, samples: Samples, time: int) -> Samples:
        gains = self._gains[time : time + len(samples)]
        drooped = np.empty_like(samples)
        np.multiply(samples[: len(gains)], gains, out=drooped[: len(gains)])
        np.multiply(samples[len(gains) :], self._gains[-1], out=drooped[len(gains) :])
        return drooped


@lru_cache(maxsize=2)
def _gains(loss_db: float, rate_hz: float) -> Samples:
    """Return the amplitudes until they have settled. Complex ones multiply without a cast."""
    time_constant = TIME_CONSTANT_S * rate_hz
    ages = np.arange(math.ceil(SETTLED_AFTER * time_constant)) / time_constant
    return np.asarray(10 ** (loss_db * np.expm1(-ages) / 20), np.complex64)
