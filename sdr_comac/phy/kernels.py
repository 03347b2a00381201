"""Loads the compiled loops. Without them, each caller does the same work in NumPy."""

import ctypes
from ctypes import c_double, c_float, c_int, c_int64, c_size_t
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_POINTER: Any = ctypes.c_char * 0


class _Input:
    """An array that C reads, or None. It is copied only if its type or its layout needs that."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)

    def from_param(self, array: NDArray[Any] | None) -> object:
        if array is None:
            return None
        array = np.ascontiguousarray(array, self._dtype)
        try:  # This takes a third of the time of `array.ctypes`, but refuses a read-only array.
            return _POINTER.from_buffer(array)
        except TypeError:
            return array.ctypes.data_as(ctypes.c_void_p)


class _Output(_Input):
    """An array that C writes to. It must be contiguous."""

    def from_param(self, array: NDArray[Any] | None) -> object:
        if array is None or array.dtype != self._dtype:
            raise TypeError(f"the output must be an array of {self._dtype}")
        return _POINTER.from_buffer(array)


_IN, _OUT, _SIZE = _Input(np.complex64), _Output(np.complex64), c_size_t
_ARGUMENTS: dict[str, list[Any]] = {
    "filter_rows": [_IN, _SIZE, _SIZE, _SIZE, _IN, _IN, _SIZE, _SIZE, _OUT],
    "power_spectrum": [_Output(np.float32), _IN, _SIZE, _SIZE, _IN, _IN],
    "add_mixed": [_OUT, _IN, _SIZE, c_double, c_int64, c_float, c_float],
    "turn": [_OUT, _IN, _Input(np.float32), _SIZE],
    "slow_tones": [_OUT, _SIZE, c_int64, c_int, _Input(np.float64), _SIZE, _SIZE],
    "convolve_direct": [_OUT, _IN, _SIZE, _IN, _SIZE],
    "box_muller": [_OUT, _Input(np.uint64), _SIZE, c_float],
    "quantize": [_OUT, _IN, _SIZE, c_float],
    "mirror": [_OUT, _IN, _SIZE, c_float, c_float, c_float, c_float],
    "compress_cubic": [_OUT, _IN, _SIZE, c_float],
}
"""A function whose arguments change gets a new name, so that an older library is not used."""


def load(path: Path) -> ctypes.CDLL | None:
    """Return the library, or None if it is missing or lacks a function."""
    try:
        library = ctypes.CDLL(str(path))
        for name, arguments in _ARGUMENTS.items():
            getattr(library, name).argtypes = arguments
    except (OSError, AttributeError):
        return None
    return library


compiled = load(Path(__file__).with_name("liboverlap_save.so"))
