"""Variance and standard deviation: find the mean, then add the squared distances from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.result import Value
from sdr_comac.scheme.centring import CentrePlanner
from sdr_comac.scheme.linear import pool
from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.task import Budget, Estimate, Observation, Passes, Planner, Task
from sdr_comac.scheme.variance import Z_95, gain_variance

MEAN_SHARE = 0.3
"""The mean's error enters only squared, so it gets the smaller share of the symbols."""


class _SpreadPlanner:
    def __init__(self, domain: tuple[float, float]) -> None:
        self._mean = CentrePlanner(*domain)

    def passes(self, budget: Budget) -> Passes:
        for_mean = max(int(MEAN_SHARE * budget.symbols), 2 * budget.min_slot_symbols)
        yield from self._mean.passes(replace(budget, symbols=for_mean))
        centre, span = self._mean.centre, self._mean.span
        yield Query(PowerMap.SQUARE, centre, span, 1, budget.symbols - for_mean)


class SpreadTask(Task):
    """The population variance Σ(x − c)²/K − (mean − c)², or its root."""

    needs_count = True

    def __init__(self, label: str, domain: tuple[float, float], *, root: bool) -> None:
        super().__init__(label, domain)
        self._root = root

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        return float(readings.std() if self._root else readings.var())

    def min_symbols(self, min_slot_symbols: int) -> int:
        return 4 * min_slot_symbols

    def planner(self) -> Planner:
        return _SpreadPlanner(self.domain)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        *for_mean, squares = observations
        if not for_mean or squares.query.power_map != PowerMap.SQUARE:
            return Estimate(None, None, None, list(range(len(observations))), ["incomplete"])
        total = pool(for_mean)
        offset = float(total.value[0]) / total.nodes - squares.query.first
        offset_variance = float(total.variance[0]) / total.nodes**2
        scale = squares.query.second**2 / squares.nodes
        moment = scale * float(squares.sums[0])
        gains = gain_variance(
            squares.sums,
            squares.square_sums,
            squares.node_gain_variance,
            squares.common_gain_variance,
        )
        error_variance = (
            scale**2 * float((squares.variance + gains)[0] + squares.noise_mean_variance)
            + moment**2 * squares.nodes_variance / squares.nodes**2
            + 4 * offset**2 * offset_variance
            + 2 * offset_variance**2
        )
        # The centre is the estimated mean, so it misses the true one by that estimate's error.
        variance = moment - offset**2 - offset_variance
        reach = Z_95 * np.sqrt(error_variance)
        values = np.maximum([variance, variance - reach, max(variance, 0.0) + reach], 0.0)
        value, low, high = (float(v) for v in (np.sqrt(values) if self._root else values))
        return Estimate(value, low, high, [*total.used, len(for_mean)])
