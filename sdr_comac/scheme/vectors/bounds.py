"""How large a subcarrier's sum of powers is, given the few looks at it and at its like.

The mean energy of L looks at a sum S is S·Gamma(L)/L, or scatters less where few nodes send. On its
own, one look would leave S anywhere between 0.27 and 39 times the energy. But a stretch has many
sums, whose distribution follows from that of their energies: log E is log S plus an independent
error, which Richardson and Lucy's iteration takes out. That is the prior for each one of them
(empirical Bayes). With few sums the prior stays flat, and the bounds are the classical ones.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sdr_comac.common.arrays import Floats

QUANTILES = (0.025, 0.5, 0.975)
STEPS_PER_DEVIATION, REACH_DEVIATIONS = 4, 8
ITERATIONS = 12
"""Stopping early keeps the prior smooth, and a little too wide. Empirical."""
FLAT_COUNT, FLAT_SHARE = 0.5, 0.1
"""Added to the prior, per step and in all, for a sum that is unlike the rest. Empirical."""
MIN_LOOKS, MAX_LOOKS, DEPTH = 0.5, 1e4, 1e-9


def sum_quantiles(energies: Floats, looks: float) -> Floats:
    """Return the `QUANTILES` of each energy's sum, shaped (3, energies).

    >>> sum_quantiles(np.array([1.0]), looks=100).round(1).ravel()
    array([0.8, 1. , 1.2])
    """
    looks = min(max(looks, MIN_LOOKS), MAX_LOOKS)
    step, reach = (
        1 / (STEPS_PER_DEVIATION * math.sqrt(looks)),
        STEPS_PER_DEVIATION * REACH_DEVIATIONS,
    )
    ratios = step * np.arange(-reach, reach + 1)  # log S − log E
    likelihood = np.exp(-looks * (ratios + np.exp(-ratios) - 1))
    likelihood /= likelihood.sum()
    logs = np.log(np.maximum(energies, max(DEPTH * energies.max(), 1e-300)))
    bins = np.rint((logs - logs.min()) / step).astype(np.intp)
    counts = np.bincount(bins)
    prior = np.ones(len(counts) + 2 * reach)
    for _ in range(ITERATIONS):
        expected = np.correlate(prior, likelihood)
        prior *= np.convolve(counts / np.maximum(expected, 1e-300), likelihood)
    prior += FLAT_COUNT + FLAT_SHARE * len(energies) / len(prior)
    below = np.cumsum(sliding_window_view(prior, len(ratios)) * likelihood, axis=1)
    steps = np.array([(below < share * below[:, -1:]).sum(axis=1) for share in QUANTILES])
    return np.asarray(energies * np.exp(ratios[steps])[:, bins])


def difference_bounds(energies: Floats, looks: float) -> tuple[Floats, Floats]:
    """Return 95 % bounds on S₊ − S₋, for energies of shape (pairs, 2).

    The two sums' distances from their medians add in quadrature.
    """
    (low, plus, high), (least, minus, most) = (sum_quantiles(side, looks) for side in energies.T)
    middle = plus - minus
    return middle - np.hypot(plus - low, most - minus), middle + np.hypot(
        high - plus, minus - least
    )
