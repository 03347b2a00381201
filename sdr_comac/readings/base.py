"""What a node and the launcher see of readings, wherever they come from."""

import math
from dataclasses import dataclass
from typing import Protocol

from sdr_comac.arrays import Floats, Reading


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

    def read(self, round_index: int) -> float | None:
        value = float(self.readings.row(round_index)[self.column])
        return None if math.isnan(value) else value

    def close(self) -> None:
        """Nothing to release: the readings belong to the whole network."""
