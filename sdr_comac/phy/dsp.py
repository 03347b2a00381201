"""Small signal-processing tools, in single precision throughout."""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy import kernels
from sdr_comac.phy.overlap_save import RowFilter

_TABLE = 64
_MAX_DIRECT_TAPS, _DIRECT_RUN = 64, 32
"""MAX_TAPS and RUN of kernels.c."""
_ONE_AND_J = np.array([[1], [1j]], np.complex64)

# glibc hands large freed blocks back to the kernel, so that each temporary array has to be paged in
# anew. Once it has seen a block of this size freed, it keeps the smaller ones.
np.empty(1 << 22, np.uint8)

DB_PER_LOG = 4.342944819032518
"""10/ln 10, from the natural logarithm of a power ratio to dB."""


def db_to_power(level_db: float) -> float:
    """Convert decibels to a power ratio."""
    return float(10 ** (level_db / 10))


def power_to_db(power: float) -> float:
    """Convert a power ratio to decibels. Zero gives -300."""
    return float(10 * np.log10(max(power, 1e-30)))


def power(samples: Samples) -> NDArray[np.float32]:
    """Return |samples|², element by element."""
    squares: NDArray[np.float32] = np.abs(samples)
    return np.square(squares, out=squares)


def unit(phase_rad: ArrayLike) -> Samples:
    """Return exp(j·phase). Float32 sines are many times faster than a complex exponential."""
    phase = np.asarray(phase_rad, dtype=np.float32)
    result = np.empty(phase.shape, np.complex64)
    np.cos(phase, out=result.real)
    np.sin(phase, out=result.imag)
    return result


def turn(samples: Samples | None, phase_rad: NDArray[np.float32]) -> Samples:
    """Return samples·exp(j·phase). None stands for all ones."""
    if samples is not None and samples.shape != phase_rad.shape:
        raise ValueError(f"{samples.shape} samples cannot take {phase_rad.shape} phases")
    if not kernels.compiled:
        return unit(phase_rad) if samples is None else samples * unit(phase_rad)
    turned = np.empty(phase_rad.shape, np.complex64)
    kernels.compiled.turn(turned, samples, phase_rad, turned.size)
    return turned


def phasor(frequency: float, count: int, start: int = 0, gain: complex = 1.0) -> Samples:
    """Return gain·exp(j·2π·frequency·n) for `count` samples from n = start.

    `frequency` is in cycles per sample.
    """
    return add_mixed(np.zeros(count, np.complex64), None, frequency, start, gain)


def mix(samples: Samples, frequency: float, start: int = 0, gain: complex = 1.0) -> Samples:
    """Return the samples times a `phasor`."""
    return add_mixed(np.zeros(len(samples), np.complex64), samples, frequency, start, gain)


def add_mixed(
    total: Samples, samples: Samples | None, frequency: float, start: int = 0, gain: complex = 1.0
) -> Samples:
    """Add samples times a `phasor` to `total`, and return that. None stands for all ones."""
    count = len(total)
    if samples is not None and samples.shape != total.shape:
        raise ValueError(f"{samples.shape} samples cannot be added to {total.shape}")
    if kernels.compiled:
        kernels.compiled.add_mixed(total, samples, count, frequency, start, gain.real, gain.imag)
    else:
        carrier = tabled_phasor(frequency, count, start, gain)
        total += carrier if samples is None else np.multiply(carrier, samples, out=carrier)
    return total


def tabled_phasor(frequency: float, count: int, start: int = 0, gain: complex = 1.0) -> Samples:
    """Return a `phasor` as NumPy's outer product of two short tables.

    The fusion center always mixes with this one, so that a recording replays to the last digit.
    """
    steps = _steps(-(-count // _TABLE))
    tables = np.exp(steps * (2j * math.pi * frequency))
    tables[_TABLE:] *= gain * cmath.exp(2j * math.pi * (frequency * start % 1))
    single = tables.astype(np.complex64)
    # As a real matrix product, the outer product takes half the time.
    fine = (_ONE_AND_J * single[:_TABLE]).view(np.float32)
    product: Samples = (single[_TABLE:, None].view(np.float32) @ fine).view(np.complex64)
    return product.ravel()[:count]


@lru_cache(maxsize=256)
def _steps(num_rows: int) -> Floats:
    return np.concatenate([np.arange(_TABLE), _TABLE * np.arange(num_rows)], dtype=np.float64)


def rows(samples: Samples, length: int, step: int, count: int) -> Samples:
    """View `count` overlapping rows of a contiguous array, which must be long enough."""
    return np.ndarray((count, length), np.complex64, samples, 0, (8 * step, 8))


def fft(samples: Samples, size: int | None = None) -> Samples:
    """Unitary FFT of the last axis. With any other scaling NumPy works in double precision."""
    return np.fft.fft(samples, size, norm="ortho").astype(np.complex64, copy=False)


def convolve(samples: Samples, taps: NDArray[Any]) -> Samples:
    """Return the full convolution with taps that are not worth making a `Fir` of."""
    if not (kernels.compiled and 0 < len(taps) <= _MAX_DIRECT_TAPS):
        return Fir(taps).convolve(samples)
    length = len(samples) + len(taps) - 1
    total = np.empty(length + _DIRECT_RUN, np.complex64)
    kernels.compiled.convolve_direct(total, samples, len(samples), taps, len(taps))
    return total[:length]


class Fir:
    """A FIR filter, run by overlap-save on short FFTs that stay in the cache."""

    def __init__(self, taps: ArrayLike, fft_size: int = 512) -> None:
        kernel = np.asarray(taps, dtype=np.complex64)
        self.num_taps = len(kernel)
        self._size = fft_size
        self._filter = RowFilter(fft(kernel * math.sqrt(fft_size), fft_size), fft_size)

    def convolve(self, samples: Samples, mixer: Samples | None = None) -> Samples:
        """Return the full convolution, `num_taps - 1` longer, of the samples times any mixer."""
        size, overlap = self._size, self.num_taps - 1
        step, length = size - overlap, len(samples) + overlap
        count = -(-length // step)
        padded = np.empty(count * step + overlap, np.complex64)
        padded[:overlap] = padded[length:] = 0
        if mixer is None:
            padded[overlap:length] = samples
        else:
            np.multiply(samples, mixer, out=padded[overlap:length])
        return self._filter(padded, step, count, overlap).ravel()[:length]

    def centred(self, samples: Samples, mixer: Samples | None = None) -> Samples:
        """Filter without delay: as many samples come out as went in."""
        delay = (self.num_taps - 1) // 2
        return self.convolve(samples, mixer)[delay : delay + len(samples)]
