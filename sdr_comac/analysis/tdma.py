"""The paper's rival: each node in turn sends Q bits of a uniform quantiser, in uncoded BPSK."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sdr_comac.arrays import Floats

MAX_BITS = 24


@dataclass(frozen=True)
class Quantiser:
    """2^Q equal cells from `low` to `high`, in natural binary, each decoded to its middle.

    >>> quantiser = Quantiser(0.0, 8.0, bits=2)
    >>> quantiser.decode(quantiser.encode(np.array([0.3, 4.1, 99.0])))
    array([1., 5., 7.])
    """

    low: float
    high: float
    bits: int

    @property
    def step(self) -> float:
        """The width of a cell."""
        return (self.high - self.low) / (1 << self.bits)

    def encode(self, readings: Floats) -> NDArray[np.int64]:
        """Return each reading's cell. A reading outside the cells gets the nearest."""
        cells = np.clip((readings - self.low) / self.step, 0, (1 << self.bits) - 1)
        return cells.astype(np.int64)

    def decode(self, cells: NDArray[np.int64]) -> Floats:
        """Return the middles of cells."""
        return np.asarray(self.low + (cells + 0.5) * self.step, dtype=np.float64)

    def error_moments(self, readings: Floats, bit_error_rate: float) -> tuple[float, float]:
        """Return the mean and the variance of decoded minus true, over readings and bit errors."""
        sent = self.decode(self.encode(readings))
        # A flipped bit moves towards the middle on average, and adds its own weight squared.
        shifts = sent - readings + 2 * bit_error_rate * ((self.low + self.high) / 2 - sent)
        flips = bit_error_rate * (1 - bit_error_rate) * self.step**2 * (4**self.bits - 1) / 3
        return float(shifts.mean()), float(shifts.var() + flips)


def stratified_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return standard normal noise that is a Latin hypercube along the first axis, the trials.

    Within a trial it is independent, as ever. Between trials it covers the tail evenly, which
    steadies an rms error that rests on a few wrong bits.
    """
    trials = shape[0]
    strata = rng.permuted(np.tile(np.arange(trials), (*shape[1:], 1)), axis=-1)
    noise = ndtri((strata + rng.random(strata.shape)) / trials)
    return np.ascontiguousarray(np.moveaxis(noise, -1, 0), dtype=np.float32)


def send_bpsk(
    cells: NDArray[np.int64], powers: Floats, noise: NDArray[np.float32]
) -> NDArray[np.int64]:
    """Return the words that a coherent receiver decides on.

    `noise` is the in-phase part of the noise, with a last axis over the bits. At a variance of
    σ²/2, a bit is wrong with the probability Q(√(2P/σ²)).
    """
    weights = 1 << np.arange(noise.shape[-1])
    amplitudes = np.sqrt(powers).astype(np.float32)[..., None]
    received = np.where(cells[..., None] & weights, amplitudes, -amplitudes) + noise
    return np.asarray((received > 0) @ weights)
