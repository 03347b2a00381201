"""A slow process at every sample, interpolated from a fixed grid of times."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats

KNOT_SAMPLES = 256
_RAMP = np.arange(KNOT_SAMPLES, dtype=np.float32) / np.float32(KNOT_SAMPLES)


def between_knots(at: Callable[[Floats], NDArray[Any]], time: int, count: int) -> NDArray[Any]:
    """Return `count` values from `time` on. `at` gives the process, along its last axis, at times.

    The grid does not depend on `time`, so neither do the values on how a stream is cut up.

    >>> between_knots(lambda times: 2 * times, time=300, count=3)
    array([600., 602., 604.])
    """
    first, skip = divmod(time, KNOT_SAMPLES)
    numbers = np.arange(first, first + (skip + count) // KNOT_SAMPLES + 2, dtype=np.float64)
    knots = at(KNOT_SAMPLES * numbers)
    values = (knots[..., 1:] - knots[..., :-1])[..., None] * _RAMP
    values += knots[..., :-1, None]
    return np.asarray(values.reshape(*knots.shape[:-1], -1)[..., skip : skip + count])
