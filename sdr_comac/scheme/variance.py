"""Variances of a slot's measured power sum, which the intervals and the theory share.

The receiver estimates Σp as ‖y‖²/M − σ². Here `power_sum` is Σp, `square_sum` is Σp², `noise` is
σ², the noise power per symbol, and `symbols` is M. All powers are linear and in one unit. The
paper's Var[Δ₁] and Var[Δ₂] + Var[Δ₃] are the first two functions times M².
"""

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats

Z_95 = 1.959964
"""Standard deviations in the half-width of a normal 95 % interval."""


def cross_term_variance(power_sum: ArrayLike, square_sum: ArrayLike, symbols: float) -> Floats:
    """Nodes beating with each other, Δ₁ of (16): ((Σp)² − Σp²) / M.

    >>> float(cross_term_variance(power_sum=2.0, square_sum=2.0, symbols=100))
    0.02
    """
    return np.asarray((np.square(power_sum) - np.asarray(square_sum)) / symbols)


def noise_variance(
    power_sum: ArrayLike, noise: ArrayLike, symbols: float, dimensions: float
) -> Floats:
    """Nodes beating with the noise, and its own energy, Δ₂ and Δ₃: 2σ²·Σp/M + D·σ⁴/M².

    The detector takes in D dimensions of noise: M in the paper's (19) and (20), and K with tones.
    """
    beats = 2 * np.asarray(noise) * np.asarray(power_sum) / symbols
    return np.asarray(beats + dimensions * np.square(noise) / symbols**2)


def gain_variance(
    net_sum: ArrayLike, square_sum: ArrayLike, node_variance: float, common_variance: float
) -> Floats:
    """Relative power-gain errors, each node's own and one common to all: v·Σp² + v₀·(Σ±p)²."""
    return np.asarray(node_variance * np.asarray(square_sum) + common_variance * np.square(net_sum))


def log_lambda(noise_exponent: float, dimensions: float) -> float:
    """Return ln λ_M of the paper's Lemma 2, or infinity where λ_M does not exist.

    `noise_exponent` is σ²·ln(a) / (α·K), the limit of ln λ_M, and `dimensions` is M. λ_M exists
    while the exponent is below M.
    """
    if noise_exponent >= dimensions:
        return float("inf")
    return float(-dimensions * np.log1p(-noise_exponent / dimensions))
