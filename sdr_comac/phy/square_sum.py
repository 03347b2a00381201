"""Σp² from the received envelope. The paper's variance (22) needs it, and no receiver is told it.

For u = |y|², with constant-envelope bursts of independent phases and no noise,

    E[u²] = 2·(Σp)² − Σp²        E[u(t)·u(t + τ)] = (Σp)²

for a lag τ over which the phases are independent. So Σp² = 2·E[u(t)·u(t + τ)] − E[u²]. Gaussian
noise adds equally to both terms, and cancels. Their difference, E[u²] − E[u(t)·u(t + τ)], is the
power of the beats between nodes, which falls where bursts overlap only in part.
"""

import numpy as np

from sdr_comac.common.arrays import Floats


def square_sum(square: Floats, lagged: Floats, ripple: float = 0.0) -> Floats:
    """Return Σp² from the means of u² and of u(t)·u(t + τ).

    `ripple` is the relative variance of one burst's envelope, which a filter or its edges cause.

    >>> u = np.abs(1 + 2 * np.exp(2j * np.pi * np.random.default_rng(0).random(100_000))) ** 2
    >>> float(square_sum(np.mean(u**2), np.mean(u[1:] * u[:-1])).round())  # 1² + 4²
    17.0
    """
    return np.asarray((2 * lagged - square) / (1 - 2 * ripple))
