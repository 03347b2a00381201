"""What a node and the launcher see of readings, wherever they come from."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sdr_comac.common.arrays import Floats, Reading


class Source(Protocol):
    """One node's sensor."""

    def read(self, round_index: int) -> Reading | None:
        """The reading for this round, or None if it is missing. Never waits for the sensor."""

    def close(self) -> None:
        """Release the sensor."""


class Readings(Protocol):
    """The readings of a whole network, in any order of rounds."""

    @property
    def names(self) -> list[str]:
        """One name per node."""

    @property
    def num_rounds(self) -> int | None:
        """How many rounds there are before they repeat, or None if they never end."""

    def row(self, round_index: int) -> Floats:
        """One reading per node, with NaN for a missing one."""

    def source(self, column: int) -> Source:
        """The sensor of the node `names[column]`."""


@dataclass(frozen=True)
class ColumnSource:
    """One node's share of a network's readings."""

    readings: Readings
    column: int

    def read(self, round_index: int) -> Reading | None:
        value = self.readings.row(round_index)[self.column]
        if np.isnan(value).any():
            return None
        return np.array(value) if value.ndim else float(value)

    def close(self) -> None:
        """Nothing to release: the readings belong to the whole network."""


@dataclass(frozen=True)
class ArrayReadings:
    """The `Readings` in an array shaped (rounds, nodes), or (rounds, nodes, length) for vectors.

    Attributes:
        endless: The rows repeat without end, and are not just one run's.
    """

    rows: Floats
    endless: bool = False

    @property
    def names(self) -> list[str]:
        return [f"node{index}" for index in range(self.rows.shape[1])]

    @property
    def num_rounds(self) -> int | None:
        return None if self.endless else len(self.rows)

    def row(self, round_index: int) -> Floats:
        return np.asarray(self.rows[round_index % len(self.rows)])

    def source(self, column: int) -> Source:
        return ColumnSource(self, column)
