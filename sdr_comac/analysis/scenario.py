"""A simulated network: its function, its readings, and the two schemes' questions."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sdr_comac.common.arrays import Floats
from sdr_comac.common.section import Section
from sdr_comac.config.flowgraph import MAX_NODES
from sdr_comac.config.functions import Interval
from sdr_comac.link.query import MAX_SYMBOLS, PowerMap, Query
from sdr_comac.scheme.aggregate import built_in
from sdr_comac.scheme.base import Budget, Medium
from sdr_comac.scheme.paper import PaperScheme, remove_noise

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
    symbols: Annotated[int, Field(ge=1, le=MAX_SYMBOLS)]
    range: Interval = (-55.0, 130.0)
    uniform: Interval
    floor: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _readings_fit(self) -> Self:
        if self.floor and self.function != "geomean":
            raise ValueError("--floor is no parameter of mean")
        (low, high), (first, last) = self.scheme.aggregate.domain, self.uniform
        if first < low or last > high:
            hint = " (see --floor)" if low != self.range[0] else ""
            raise ValueError(
                f"--uniform {first:g} {last:g} must lie in the range {low:g} to {high:g}{hint}"
            )
        return self

    @cached_property
    def scheme(self) -> PaperScheme:
        """The paper's scheme for this function, as a network runs it."""
        return PaperScheme(
            built_in(self.function, self.range, floor=self.floor), Medium(self.nodes)
        )

    @property
    def width(self) -> float:
        """f_max − f_min, to which the paper relates an error."""
        return self.scheme.aggregate.domain[1] - self.scheme.aggregate.domain[0]

    @cached_property
    def paper_query(self) -> Query:
        """The paper's one pass."""
        return self.scheme.slots(Budget(self.symbols))

    @cached_property
    def mean_power(self) -> float:
        """E[P] of the paper's scheme."""
        return float(self.powers(self.paper_query, self._quantiles()).mean())

    @cached_property
    def balanced_query(self) -> Query:
        """One pass, centred on E[φ], whose span gives a node the paper's mean energy."""
        values = self.scheme.function.pre(self._quantiles())
        span = np.abs(values - values.mean()).mean() / (2 * self.mean_power)
        return Query(2, self.symbols // 2, (values.mean(), span), PowerMap.BALANCED)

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
        if self.function == "geomean":
            return np.asarray(np.exp(np.log(readings).mean(axis=-1)))
        return np.asarray(readings.mean(axis=-1))

    def powers(self, query: Query, readings: Floats) -> Floats:
        """Return what nodes send, with a new last axis over the slots."""
        return query.powers(self.scheme.function.pre(readings)[..., None])

    def estimate(self, query: Query, mean_powers: Floats, noise_mean: float) -> Floats:
        """Estimate the function from each slot's energy over M, as (24) and (28) do."""
        total = query.total(remove_noise(mean_powers, noise_mean), self.nodes)[..., 0]
        if query.power_map == PowerMap.AFFINE:
            total -= self.scheme.noise_bias(query, noise_mean, query.slot_symbols, self.nodes)
        with np.errstate(over="ignore"):
            return np.asarray(self.scheme.function.post(total, self.nodes))

    def has_estimate(self, noise_power: float) -> bool:
        """Say whether the paper's estimator exists. The geometric mean's needs λ_M."""
        query = self.paper_query
        return math.isfinite(self.scheme.noise_bias(query, noise_power, self.symbols, self.nodes))

    def _quantiles(self, count: int = QUADRATURE_POINTS) -> Floats:
        first, last = self.uniform
        return first + (last - first) * (np.arange(count, dtype=np.float64) + 0.5) / count
