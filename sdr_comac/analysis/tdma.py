"""TDMA as the paper idealises it: the quantiser's bits in coherent BPSK, with no overhead."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sdr_comac.common.arrays import Floats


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
    return np.asarray(np.where(received > 0, weights, 0).sum(axis=-1))
