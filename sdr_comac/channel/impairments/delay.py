"""Delays by fractions of a sample: a burst's start error, and the rays of multipath."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sdr_comac.common.arrays import Floats

DELAY_REACH = 24
"""Samples on each side of an interpolator's centre. It is flat to 0.45 of the sample rate."""
DELAY_STEPS = 500
"""Delays are rounded to this many steps per sample: 1 ns at 2 MS/s."""
SHORT_DELAY_SAMPLES = 8
"""Up to here all filters have one length. The link's guards and pilot allow for no more."""
MAX_DELAY_SAMPLES = 200


def delay_taps(delays: Sequence[float]) -> Floats:
    """Return a windowed sinc for each delay in samples, all late by `DELAY_REACH`.

    >>> int(delay_taps([2.0]).argmax()) - DELAY_REACH
    2
    """
    longest = max(math.ceil(max(delays)), SHORT_DELAY_SAMPLES)
    return _sincs(longest, *[round(delay * DELAY_STEPS) for delay in delays])


@lru_cache(maxsize=1 << 13)
def _sincs(longest: int, *delay_steps: int) -> Floats:
    delays = np.array(delay_steps)[:, None] / DELAY_STEPS
    lags = np.arange(-DELAY_REACH, DELAY_REACH + longest + 1) - delays
    window = (1 + np.cos(np.minimum(np.abs(lags) / (DELAY_REACH + 1), 1.0) * np.pi)) / 2
    taps: Floats = np.sinc(lags) * window
    taps.flags.writeable = False
    return taps
