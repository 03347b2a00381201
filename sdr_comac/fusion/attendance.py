"""When each node was last heard."""

import numpy as np

from sdr_comac.common.arrays import Mask

DROP_AFTER_ROUNDS = 3
"""A node that is silent for so many rounds has left. Until then, rounds are degraded. Fewer would
call a value `ok` that lacks a node in a fade, and more would keep sound ones from it. Empirical."""
AWAITED_PASSES = 2
"""A silent node is waited for so often. One repeat too seldom outlasts a fade, and each further one
costs a whole pass when a node is switched off. Empirical."""


class Attendance:
    """Every node belongs to the network at first.

    Attributes:
        misses: For each node, how many passes in a row it has not answered.
        silent_rounds: How many rounds have begun since it was heard.
        returns: How often it has come back after it was given up in a round.
        last_round: The round, as beacons count, in which it was heard; -1 if in none.
    """

    def __init__(self, num_nodes: int) -> None:
        self.misses, self.silent_rounds, self.returns = np.zeros((3, num_nodes), np.int64)
        self.last_round = np.full(num_nodes, -1)
        self._round: int | None = None

    @property
    def members(self) -> Mask:
        """For each node, whether a result that lacks it is degraded."""
        return self.silent_rounds <= DROP_AFTER_ROUNDS

    @property
    def awaited(self) -> Mask:
        """For each node, whether the next pass is worth repeating if it does not answer."""
        return self.misses < AWAITED_PASSES

    def note(self, round_number: int, asked: Mask, heard: Mask, with_data: bool) -> None:
        """Take in one pass. A round in which nobody is heard says nothing of any one node."""
        if with_data:
            self.returns[heard & (self.misses > AWAITED_PASSES)] += 1
        self.misses[asked] += 1
        if with_data and heard.any() and round_number != self._round:
            self._round = round_number
            self.silent_rounds += 1
        self.misses[heard] = self.silent_rounds[heard] = 0
        self.last_round[heard] = round_number
