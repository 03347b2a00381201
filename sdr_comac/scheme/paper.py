"""Goldenbaum and Stańczak's scheme: φ's whole range is mapped onto the power, in one pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.base import Budget, Estimate
from sdr_comac.scheme.functions import GEOMEAN, GEOMEAN_BASE
from sdr_comac.scheme.linear import LinearScheme, pool
from sdr_comac.scheme.signals import Contribution, Observation
from sdr_comac.scheme.variance import Z_95, log_lambda

ROUNDING_SHARE = 1e-6
"""By how much float32 may have rounded the origin up, as a share of origin and span."""
MAX_RELATIVE_REACH = 0.75
"""Caps (1.96·σ/sum)² in a score interval, which would have no upper end at 1."""


def remove_noise(mean_powers: ArrayLike, noise_power: float) -> Floats:
    """Return Σp = ‖y‖²/M − σ². With h and ψ, this is the arithmetic mean's estimator (24).

    >>> float(remove_noise(2.5, noise_power=0.5))
    2.0
    """
    return np.asarray(np.subtract(mean_powers, noise_power), dtype=np.float64)


def geomean_noise_bias(span: float, noise_mean: float, dimensions: float, nodes: float) -> float:
    """Return what to take from Σφ, beyond the noise's mean, to divide ψ by λ_M as (28) does.

    >>> round(geomean_noise_bias(span=8.0, noise_mean=0.2, dimensions=10, nodes=3), 4)
    0.0303
    """
    exponent = noise_mean * span * float(np.log(GEOMEAN_BASE)) / nodes
    return float((log_lambda(exponent, dimensions) - exponent) * nodes / np.log(GEOMEAN_BASE))


class PaperScheme(LinearScheme):
    """Its error grows with the readings' distance from the low end of the range."""

    def slots(self, budget: Budget) -> Query:
        low, high = self.ends
        if low == high:  # A constant φ, as in a count, is sent as a power of 1.
            low, high = min(low, 0.0), max(high, 0.0)
        count = self.num_components
        return Query(count, budget.symbols // count, (low, high - low or 1.0), PowerMap.AFFINE)

    def powers(self, own: Contribution, query: Query) -> Floats:
        values = self.pre(own)
        lowest = query.origin - ROUNDING_SHARE * (abs(query.origin) + query.span)
        return np.where(values >= lowest, query.powers(values), np.nan)

    def noise_bias(self, query: Query, noise_mean: float, dimensions: float, nodes: float) -> float:
        """Return what noise adds to Σφ beyond its mean; infinite where no estimate exists."""
        if self.function is not GEOMEAN:
            return 0.0
        return geomean_noise_bias(query.span, noise_mean, dimensions, nodes)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        total, last = pool(observations), observations[-1]
        bias = self.noise_bias(last.query, last.noise_mean, last.noise_dimensions, total.nodes)
        if not np.isfinite(bias):
            return Estimate(None, None, None, total.used, [Fault.TOO_NOISY])
        down, up = _score_interval(last, Z_95 * np.sqrt(total.variance))
        return self.conclude(replace(total, value=total.value - bias), down, up)


def _score_interval(seen: Observation, reach: Floats) -> tuple[Floats, Floats]:
    """Return how far a one-slot interval goes down and up, in the manner of Wilson's.

    The cross term grows with the sum, so a sum that came out low understates its own error. Each
    end is therefore the true sum from which the measured one lies 1.96 of *its* errors away.
    """
    measured = seen.query.span * np.maximum(seen.values, 1e-30)
    beating = (Z_95 * seen.query.span) ** 2 * seen.cross_term_variance
    rest = 1 - np.minimum(beating / measured**2, MAX_RELATIVE_REACH)
    middle = measured / rest - measured
    half = np.sqrt(beating + rest * np.maximum(reach**2 - beating, 0.0)) / rest
    return half - middle, half + middle
