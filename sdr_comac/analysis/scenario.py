"""A simulated network: its function, its readings, and the two schemes' questions."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import MAX_NODES, Symbols
from sdr_comac.config.functions import Interval
from sdr_comac.scheme.catalog import Parameters, build_task
from sdr_comac.scheme.functions import GEOMEAN
from sdr_comac.scheme.linear import LinearTask, geomean_noise_bias
from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.task import Budget
from sdr_comac.section import Section

QUADRATURE_POINTS = 1 << 14


class Scenario(Section):
    """K nodes whose readings are independent and uniform. Powers are in units of P_max.

    Attributes:
        range: The sensing range.
        uniform: Where the readings lie.
        floor: The geometric mean's s′, where the range reaches down to 0 or below.
    """

    function: Literal["mean", "geomean"] = "mean"
    nodes: Annotated[int, Field(ge=1, le=MAX_NODES)]
    symbols: Symbols
    range: Interval = (-55.0, 130.0)
    uniform: Interval
    floor: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _readings_fit(self) -> Self:
        if self.floor and self.function != "geomean":
            raise ValueError("--floor is no parameter of mean")
        (low, high), (first, last) = self.task.domain, self.uniform
        if first < low or last > high:
            hint = " (see --floor)" if low != self.range[0] else ""
            raise ValueError(
                f"--uniform {first:g} {last:g} must lie in the range {low:g} to {high:g}{hint}"
            )
        return self

    @cached_property
    def task(self) -> LinearTask:
        """The function, as a network with the paper's scheme computes it."""
        given = Parameters(floor=self.floor)
        task = build_task(self.function, self.range, balanced=False, given=given)
        assert isinstance(task, LinearTask)
        return task

    @property
    def width(self) -> float:
        """f_max − f_min, to which the paper relates an error."""
        return self.task.domain[1] - self.task.domain[0]

    @cached_property
    def paper_query(self) -> Query:
        """The paper's one pass."""
        return next(self.task.planner().passes(Budget(self.symbols)))

    @cached_property
    def mean_power(self) -> float:
        """E[P] of the paper's scheme."""
        return float(self.powers(self.paper_query, self._quantiles()).mean())

    @cached_property
    def balanced_query(self) -> Query:
        """One pass, centred on E[φ], whose span gives a node the paper's mean energy."""
        values = self.task.function.pre(self._quantiles())
        span = np.abs(values - values.mean()).mean() / (2 * self.mean_power)
        return Query(PowerMap.BALANCED, values.mean(), span, 2, self.symbols // 2)

    def draw(self, rng: np.random.Generator, trials: int) -> Floats:
        """Return readings of shape (trials, nodes)."""
        return rng.uniform(*self.uniform, (trials, self.nodes))

    def sample(self, max_readings: int) -> Floats:
        """Return a fixed Latin hypercube of readings, over which closed forms are averaged."""
        rows = self._quantiles(min(max(max_readings // self.nodes, 16), QUADRATURE_POINTS))
        columns = np.broadcast_to(rows[:, None], (len(rows), self.nodes))
        return np.random.default_rng(0).permuted(columns, axis=0)

    def exact(self, readings: Floats) -> Floats:
        """Return the function of readings of shape (..., nodes)."""
        function = self.task.function
        return np.asarray(function.post(function.pre(readings).sum(axis=-1), self.nodes))

    def powers(self, query: Query, readings: Floats) -> Floats:
        """Return what nodes send, with a new last axis over the slots."""
        return query.powers(self.task.function.pre(readings)[..., None])

    def estimate(self, query: Query, mean_powers: Floats, noise_mean: float) -> Floats:
        """Estimate the function from each slot's energy over M, as (24) and (28) do."""
        total = query.total(mean_powers - noise_mean, self.nodes)[..., 0]
        if self.task.function is GEOMEAN and query.power_map == PowerMap.AFFINE:
            total -= geomean_noise_bias(query, noise_mean, query.slot_symbols, self.nodes)
        with np.errstate(over="ignore"):
            return np.asarray(self.task.function.post(total, self.nodes))

    def has_estimate(self, noise_power: float) -> bool:
        """Say whether the paper's estimator exists. The geometric mean's needs λ_M."""
        return self.function == "mean" or math.isfinite(
            geomean_noise_bias(self.paper_query, noise_power, self.symbols, self.nodes)
        )

    def _quantiles(self, count: int = QUADRATURE_POINTS) -> Floats:
        first, last = self.uniform
        return first + (last - first) * (np.arange(count, dtype=np.float64) + 0.5) / count
