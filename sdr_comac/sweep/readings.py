"""Readings that a sweep knows, and so can take the truth from."""

import hashlib
from dataclasses import dataclass

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.readings.base import ColumnSource, Source
from sdr_comac.readings.generated import GeneratedReadings

_UNIFORM_STREAM = 0x0F1A


@dataclass(frozen=True)
class KnownReadings:
    """One run's readings, which start at its round `first`. They are `Readings` to a network.

    Attributes:
        table: The rows of a file, which repeat. Without one, readings are drawn from the seed.
        length: Of a reading, where it is a vector.
    """

    flowgraph: Flowgraph
    table: Floats | None = None
    length: int | None = None
    first: int = 0
    num_rounds = None

    @property
    def names(self) -> list[str]:
        """One name per node."""
        return [f"node{index}" for index in range(self.flowgraph.num_nodes)]

    def row(self, round_index: int) -> Floats:
        """Return one reading per node, with NaN for a missing one."""
        network, nodes, index = self.flowgraph.network, len(self.names), self.first + round_index
        if self.table is not None:
            return np.asarray(self.table[index % len(self.table)])
        if uniform := self.flowgraph.sweep.uniform:
            rng = np.random.default_rng([network.seed, _UNIFORM_STREAM, index])
            return rng.uniform(*uniform, (nodes, self.length) if self.length else nodes)
        return GeneratedReadings(nodes, network.seed, *network.range).row(index)

    def source(self, column: int) -> Source:
        """Return one node's sensor."""
        return ColumnSource(self, column)

    def describe(self) -> str:
        """Say where the readings come from, so that a changed file shows."""
        if self.table is not None:
            return f"file, sha256 {hashlib.sha256(self.table.tobytes()).hexdigest()[:16]}"
        return "uniform" if self.flowgraph.sweep.uniform else "generated"
