"""The inner loop of every FFT filter: compiled where the install had a C compiler, else NumPy."""

import ctypes
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Samples

_BATCH_ROWS = 64


def _load() -> Any:
    try:
        function = ctypes.CDLL(str(Path(__file__).with_name("liboverlap_save.so"))).filter_rows
    except OSError:
        return None
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    function.argtypes = [pointer, size, size, size, pointer, pointer, size, size, pointer]
    return function


KERNEL = _load()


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
        if KERNEL and 0 <= skip <= bins - 4:
            tables = _turns(size).ctypes.data, self._reversed.ctypes.data
            if KERNEL(rows.ctypes.data, count, step, size, *tables, bins, skip, out.ctypes.data):
                raise MemoryError
            return out
        for first in range(0, count, _BATCH_ROWS):
            batch = slice(first, first + _BATCH_ROWS)
            spectrum = np.fft.fft(rows[batch], norm="ortho")[:, :bins] * self._response
            out[batch] = np.fft.ifft(spectrum, norm="ortho", out=spectrum)[:, skip:]
        return out


@cache
def _turns(size: int) -> Samples:
    return np.asarray(np.exp(-2j * np.pi * np.arange(size) / size), dtype=np.complex64)


@cache
def _bit_reversal(size: int) -> NDArray[np.int64]:
    return np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
