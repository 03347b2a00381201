"""The readings that a plan assumes."""

import numpy as np

from sdr_comac.analysis.closed_form import normal_quantiles
from sdr_comac.common.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.planning.requirements import SETTLING_ROUNDS, Requirements
from sdr_comac.readings.generated import GeneratedReadings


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
