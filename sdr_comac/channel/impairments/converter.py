"""A converter's steps and rails."""

from dataclasses import dataclass

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples
from sdr_comac.phy import kernels


@dataclass(frozen=True)
class Converter(Impairment):
    """Rounds I and Q to steps of 2^(1 − bits), and clips them at −1 and one step below 1.

    >>> Converter(bits=3)(np.array([0.3 + 2j], np.complex64), 0)
    array([0.25+0.75j], dtype=complex64)
    """

    bits: int

    def __call__(self, samples: Samples, time: int) -> Samples:
        steps = 2.0 ** (self.bits - 1)
        if kernels.compiled:
            out = np.empty(samples.shape, np.complex64)
            kernels.compiled.quantize(out, samples, out.size, steps)
            return out
        parts = samples.view(np.float32) * np.float32(steps)
        np.rint(parts, out=parts)
        np.minimum(np.maximum(parts, -steps, out=parts), steps - 1, out=parts)
        parts *= 1 / steps
        return parts.view(np.complex64)
