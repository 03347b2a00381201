"""An amplifier that compresses."""

from dataclasses import dataclass

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples
from sdr_comac.phy import kernels
from sdr_comac.phy.dsp import power

_ONE_DB = 1 - 10 ** (-1 / 20)


@dataclass(frozen=True)
class Compression(Impairment):
    """y = x·(1 − a·|x|²), with a such that the gain is 1 dB down at the input power `p1db`.

    >>> round(float(abs(Compression(p1db=1.0)(np.ones(1, np.complex64), 0))[0]), 3)
    0.891
    """

    p1db: float

    def __call__(self, samples: Samples, time: int) -> Samples:
        cubic = _ONE_DB / self.p1db
        if kernels.compiled:
            out = np.empty(samples.shape, np.complex64)
            kernels.compiled.compress_cubic(out, samples, out.size, cubic)
            return out
        # Past its maximum, at a·|x|² = 1/3, the cubic would turn back.
        loss = np.minimum(power(samples) * np.float32(cubic), np.float32(1 / 3))
        return np.asarray(samples * (1 - loss))
