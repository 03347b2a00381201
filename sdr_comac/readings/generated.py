"""Plausible readings for a network that has no file."""

import math

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.base import ColumnSource, Source

_DEFAULT_RANGE = (-55.0, 130.0)
_ROOM_C, _ROOM_SPREAD_C = 21.0, 2.0
_DRIFT_ROUNDS = 240
_REACH = 3.5
"""No reading is further than this many spreads from the centre: 2.5 + 0.75 + 0.25."""


class GeneratedReadings:
    """An endless seeded field: a level for each node, a slow common drift and a local wobble.

    For the default range it is a building at about 21 °C, with 2 °C between rooms. For any other
    it fills the middle half of the range, or of its positive part if it has one. A node's
    readings do not depend on how many other nodes there are.

    >>> field = GeneratedReadings(3, seed=1, low=0.0, high=100.0)
    >>> field.names, bool(25 <= field.source(2).read(10**9) <= 75)
    (['node1', 'node2', 'node3'], True)
    """

    num_rounds: int | None = None

    def __init__(self, num_nodes: int, seed: int, low: float, high: float) -> None:
        digits = len(str(num_nodes))
        self.names = [f"node{number:0{digits}}" for number in range(1, num_nodes + 1)]
        if (low, high) == _DEFAULT_RANGE:
            self._centre, self._spread = _ROOM_C, _ROOM_SPREAD_C
        else:
            bottom = max(low, 0.0) if high > 0 else low
            self._centre, self._spread = (bottom + high) / 2, (high - bottom) / 4 / _REACH
        rng = np.random.default_rng([seed % 2**64, 0x5EED])
        self._drift_phase = rng.uniform(0, math.tau)
        draws = rng.random((num_nodes, 4))
        self._level = 2.5 * (draws[:, 0] - draws[:, 1])  # triangular, with a deviation of 1.02
        self._wobble_phase = math.tau * draws[:, 2]
        self._wobble_step = 0.1 + 0.5 * draws[:, 3]

    def row(self, round_index: int) -> Floats:
        """One reading per node."""
        drift = 0.75 * math.sin(self._drift_phase + math.tau * round_index / _DRIFT_ROUNDS)
        wobble = 0.25 * np.sin(self._wobble_phase + self._wobble_step * round_index)
        readings: Floats = self._centre + self._spread * (self._level + drift + wobble)
        return readings

    def source(self, column: int) -> Source:
        """The sensor of the node `names[column]`."""
        return ColumnSource(self, range(len(self.names))[column])
