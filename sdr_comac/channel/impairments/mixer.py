"""A quadrature mixer's image and DC offset."""

from dataclasses import dataclass

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples
from sdr_comac.phy import kernels


@dataclass(frozen=True)
class Mixer(Impairment):
    """y = x + image·x* + dc: what unequal I and Q branches make.

    >>> Mixer(image=0.5, dc=0.25)(np.array([1j], np.complex64), 0)
    array([0.25+0.5j], dtype=complex64)
    """

    image: complex
    dc: complex = 0.0

    def __call__(self, samples: Samples, time: int) -> Samples:
        image, dc = self.image, self.dc
        if kernels.compiled:
            out = np.empty(samples.shape, np.complex64)
            kernels.compiled.mirror(
                out, samples, out.size, image.real, image.imag, dc.real, dc.imag
            )
            return out
        return np.asarray(samples.conj() * np.complex64(image) + samples + np.complex64(dc))
