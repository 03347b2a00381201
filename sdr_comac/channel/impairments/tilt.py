"""An analog filter that is not flat."""

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import convolve

_LAGS, _WEIGHTS = np.array([1, 2]), np.array([4 / 3, -1 / 6])
"""Σ w·sin(lag·x) is x, to within 7 % over the band."""


class Tilt(Impairment):
    """A gain that rises by `tilt_db` from the band's centre to its upper edge, and falls below.

    `centre` and `half_width` are the band's, in cycles per sample.
    """

    reach = 2

    def __init__(self, tilt_db: float, centre: float, half_width: float) -> None:
        slope = np.sinh(tilt_db * np.log(10) / 20) / (
            _WEIGHTS @ np.sin(2 * np.pi * half_width * _LAGS)
        )
        later = 0.5j * slope * _WEIGHTS * np.exp(2j * np.pi * centre * _LAGS)
        self._taps = np.concatenate([later.conj()[::-1], [1], later]).astype(np.complex64)

    def __call__(self, samples: Samples, time: int) -> Samples:
        return convolve(samples, self._taps)[2:-2]
