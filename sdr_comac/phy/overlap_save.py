"""The inner loop of every FFT filter: compiled where the install had a C compiler, else NumPy."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Samples
from sdr_comac.phy import kernels

_BATCH_ROWS, _LANES = 64, 8


class RowFilter:
    """ifft(fft(row)[:len(response)] * response) for overlapping rows, with unitary transforms.

    `size` and the response's length are powers of two. A short response decimates.
    """

    def __init__(self, response: Samples, size: int) -> None:
        bins = len(response)
        if size.bit_count() != 1 or bins.bit_count() != 1 or not 4 <= bins <= size:
            raise ValueError(f"cannot filter rows of {size} samples with {bins} bins")
        self._response, self._size = response.astype(np.complex64, copy=False), size
        self._reversed = self._response[_bit_reversal(bins)] * np.float32(
            1 / math.sqrt(size * bins)
        )

    def __call__(self, samples: Samples, step: int, count: int, skip: int = 0) -> Samples:
        """Filter `count` rows, `step` apart, and return each one's output from `skip` on."""
        size, bins = self._size, len(self._response)
        # This view also checks that the samples are contiguous, and that there are enough.
        rows: Samples = np.ndarray((count, size), np.complex64, samples, 0, (8 * step, 8))
        out = np.empty((count, bins - skip), np.complex64)
        if kernels.compiled and 0 <= skip <= bins - 4:
            tables = _turns(size), self._reversed
            if kernels.compiled.filter_rows(samples, count, step, size, *tables, bins, skip, out):
                raise MemoryError
            return out
        for first in range(0, count, _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            spectrum = np.fft.fft(rows[batch], norm="ortho")[:, :bins] * self._response
            out[batch] = np.fft.ifft(spectrum, norm="ortho", out=spectrum)[:, skip:]
        return out


def power_spectrum(samples: Samples, size: int) -> NDArray[np.float32]:
    """Return the power of the unitary FFT of samples that are padded with zeros to `size`."""
    if not (kernels.compiled and size.bit_count() == 1 and size >= max(len(samples), _LANES)):
        return np.asarray(np.abs(np.fft.fft(samples, size, norm="ortho")) ** 2, dtype=np.float32)
    out, tables = np.empty(size, np.float32), (_turns(size), _turns(size // _LANES))
    if kernels.compiled.power_spectrum(out, samples, len(samples), size, *tables):
        raise MemoryError
    return out


@cache
def _turns(size: int) -> Samples:
    return np.asarray(np.exp(-2j * np.pi * np.arange(size) / size), dtype=np.complex64)


@cache
def _bit_reversal(size: int) -> NDArray[np.int64]:
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
