"""The wireless multiple-access channel as the paper has it, with no radio in it."""

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Samples


def superpose(signals: ArrayLike, noise_power: float, rng: np.random.Generator) -> Samples:
    """Return Y[m] = Σ_k X_k[m] + N[m] for arrivals of shape (..., K, M): equations (1), (8).

    >>> superpose([[1, 1j], [2, 2]], 0.0, np.random.default_rng(0))
    array([3.+0.j, 2.+1.j], dtype=complex64)
    """
    total = np.sum(signals, axis=-2)
    noise = rng.standard_normal((*total.shape, 2)) @ np.array([1, 1j])
    return np.asarray(total + np.sqrt(noise_power / 2) * noise, dtype=np.complex64)
