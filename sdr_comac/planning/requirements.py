"""What a plan is asked for, and the readings that it assumes."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from sdr_comac.analysis.closed_form import normal_quantiles
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import MAX_NODES, MAX_SYMBOLS, Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.readings.generated import GeneratedReadings
from sdr_comac.section import Section

SETTLING_ROUNDS = 8
"""A simulation's first rounds are left out. In them, the balanced scheme finds its centre."""


class Requirements(Section):
    """What the readings are like, what is wanted of a result, and how much may be simulated.

    Attributes:
        mean, spread: Of the readings across the nodes; by default those of generated readings.
        error, outage: A result may be off by `error` or more with the probability `outage`.
        symbols: Spend this many, rather than the fewest that meet the error.
        simulated_nodes, simulated_rounds: The most that a simulation has.
    """

    mean: float | None = None
    spread: Annotated[float, Field(gt=0)] | None = None
    error: Annotated[float, Field(gt=0)] | None = None
    outage: Annotated[float, Field(ge=1e-9, lt=1)] = 0.05
    symbols: Annotated[int, Field(ge=1, le=MAX_SYMBOLS)] | None = None
    simulated_nodes: Annotated[int, Field(ge=4, le=MAX_NODES)] = 16
    simulated_rounds: Annotated[int, Field(ge=1, le=1000)] = 32

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.error is None and self.symbols is None:
            raise ValueError("give --error, the error to stay within, or --symbols to spend")
        return self

    @property
    def deviations(self) -> float:
        """How many rms errors are exceeded with the probability `outage`."""
        return float(-ndtri(self.outage / 2))


class AssumedReadings:
    """Normal readings with the wanted mean and spread, or else those that `comac run` generates.

    Attributes:
        mean, spread: As given, or else of the generated readings.
    """

    def __init__(self, flowgraph: Flowgraph, wanted: Requirements) -> None:
        low, high = self._range = flowgraph.network.range
        field = GeneratedReadings(flowgraph.num_nodes, flowgraph.network.seed, low, high)
        rounds = range(SETTLING_ROUNDS + wanted.simulated_rounds)
        self._generated = np.array([field.row(index) for index in rounds])
        self._normal = wanted.mean is not None or wanted.spread is not None
        self.mean = float(self._generated.mean()) if wanted.mean is None else wanted.mean
        self.spread = wanted.spread or float(self._generated.std(axis=1).mean())
        if not low <= self.mean <= high:
            raise ConfigError(f"--mean {self.mean:g} must lie in the range {low:g} to {high:g}")
        if self.spread > (high - low) / 2:
            raise ConfigError(
                f"--spread {self.spread:g} is a standard deviation, and readings from {low:g} to "
                f"{high:g} have at most {(high - low) / 2:g}"
            )

    def rows(self, nodes: int) -> Floats:
        """Return rounds of readings for all nodes, or for fewer that are spread as those are."""
        rounds, every = self._generated.shape
        if self._normal:
            row = np.clip(self.mean + self.spread * normal_quantiles(nodes), *self._range)
            return np.asarray(np.random.default_rng(0).permuted(np.tile(row, (rounds, 1)), axis=1))
        by_reading = np.argsort(self._generated.mean(axis=0))
        ranks = (2 * np.arange(nodes) + 1) * every // (2 * nodes)
        return np.asarray(self._generated[:, np.sort(by_reading[ranks])])
