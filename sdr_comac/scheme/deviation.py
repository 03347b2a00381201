"""Variance and standard deviation: find the mean, then add the squared distances from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.link.faults import Fault
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.aggregate import Aggregate, built_in
from sdr_comac.scheme.balanced import BalancedScheme
from sdr_comac.scheme.base import Budget, Estimate, Medium, Passes, Scheme
from sdr_comac.scheme.linear import pool
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.variance import Z_95

MEAN_SHARE = 0.3
"""The mean's error enters only squared, so it gets the smaller share of the symbols."""


class DeviationScheme(Scheme):
    """The population variance Σ(x − c)²/K − (mean − c)², or its root."""

    adapts_level = True

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        self._mean = BalancedScheme(built_in("mean", aggregate.domain), medium)

    def min_slots(self) -> int:
        return 4

    def slots(self, budget: Budget) -> Query:
        tracker = self._mean.tracker
        return Query(1, budget.symbols, (tracker.centre, tracker.span), PowerMap.SQUARE)

    def passes(self, budget: Budget) -> Passes:
        for_mean = max(int(MEAN_SHARE * budget.symbols), self._mean.min_symbols())
        yield from self._mean.passes(replace(budget, symbols=for_mean))
        yield self.slots(replace(budget, symbols=budget.symbols - for_mean))

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        *for_mean, squares = observations
        if not for_mean or squares.query.power_map != PowerMap.SQUARE:
            return Estimate(None, None, None, faults=[Fault.INCOMPLETE])
        total = pool(for_mean)
        offset = float(total.value[0]) / total.nodes - squares.query.origin
        offset_variance = float(total.variance[0]) / total.nodes**2
        scale = squares.query.span**2 / squares.nodes
        moment = scale * float(squares.values[0])
        error_variance = (
            scale**2 * float(squares.total_variance[0])
            + 4 * offset**2 * offset_variance
            + 2 * offset_variance**2
        )
        # The centre is the estimated mean, so it misses the true one by that estimate's error.
        variance = moment - offset**2 - offset_variance
        reach = Z_95 * np.sqrt(error_variance)
        # A fade of the furthest node lowers the moment and its error alike, so reach further up.
        faded = Z_95 * scale * float(np.sqrt(np.sum(squares.scatter_variance)))
        up = reach * (1 + faded / max(moment, faded, 1e-300))
        values = np.maximum([variance, variance - reach, max(variance, 0.0) + up], 0.0)
        value, low, high = (np.sqrt(values) if self.aggregate.name == "std" else values).tolist()
        return Estimate(value, low, high, [*total.used, len(for_mean)])
