"""A receiver's thermal noise."""

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.phy import kernels


class Noise:
    """White Gaussian noise that is a function of the sample's index.

    The Box–Muller transform takes exactly one 64-bit word per sample, so the generator can jump to
    any index. The tail ends at 22 times the mean power.
    """

    def __init__(self, words: np.random.PCG64) -> None:
        self._words = words
        self._position = 0

    def render(self, start: int, count: int, noise_power: float) -> Samples:
        """Return `count` samples from index `start`."""
        self._words.advance((start - self._position) % (1 << 128))
        self._position = start + count
        words, samples = self._words.random_raw(count), np.empty(count, np.complex64)
        if kernels.compiled:
            kernels.compiled.box_muller(samples, words, count, noise_power)
            return samples
        uniform = words.view(np.int32).astype(np.float32)
        radius = np.abs(uniform[0::2])
        radius += np.float32(0.5)
        radius *= np.float32(2.0**-31)
        np.log(radius, out=radius)
        radius *= np.float32(-noise_power)
        np.sqrt(radius, out=radius)
        angle = uniform[1::2] * np.float32(np.pi * 2.0**-31)
        np.multiply(np.cos(angle), radius, out=samples.real)
        np.multiply(np.sin(angle, out=angle), radius, out=samples.imag)
        return samples
