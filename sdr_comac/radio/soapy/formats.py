"""Between complex samples with full scale at 1, and the integers that a driver streams."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Samples

Codes: TypeAlias = NDArray[np.signedinteger[Any]]
"""Integer I and Q, shaped (samples, 2)."""
_CACHED_SAMPLES = 1 << 15


class Format:
    """CS8 for a converter of up to 8 bits, and else CS16 with the driver's own full scale.

    >>> codes = Format(12, 32768).zeros(2)
    >>> Format(12, 32768).encode(np.array([0.5 - 1j / 2048, 1.0], np.complex64), codes)
    >>> codes.tolist()
    [[16384, -16], [32752, 0]]
    """

    def __init__(self, bits: int, cs16_scale: int) -> None:
        self._type = np.int8 if bits <= 8 else np.int16
        self._scale = 128 if bits <= 8 else cs16_scale
        self._steps = 1 << (bits - 1)

    def zeros(self, count: int) -> Codes:
        """Return a buffer of silence."""
        return np.zeros((count, 2), self._type)

    def encode(self, samples: Samples, out: Codes) -> None:
        """Round to the converter's steps, and clip at its rails, where a driver would wrap."""
        pairs = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 2)
        for first in range(0, len(pairs), _CACHED_SAMPLES):
            parts = pairs[first : first + _CACHED_SAMPLES] * np.float32(self._steps)
            np.rint(parts, out=parts)
            parts.clip(-self._steps, self._steps - 1, out=parts)
            parts *= np.float32(self._scale // self._steps)
            out[first : first + _CACHED_SAMPLES] = parts

    def decode(self, codes: Codes, out: Samples) -> None:
        """Scale received integers into a contiguous array."""
        np.multiply(codes.ravel(), np.float32(1 / self._scale), out=out.view(np.float32))
