"""The count of the nodes that have a valid reading, which their presence tones show exactly."""

from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.query import Query
from sdr_comac.scheme.base import Budget, Estimate, Scheme
from sdr_comac.scheme.signals import Contribution, Observation


class CountScheme(Scheme):
    """One pass, with a short slot that stays silent."""

    needs_equal_gains, digital = False, True

    def slots(self, budget: Budget) -> Query:
        return Query(1, self.signalling.min_slot_symbols)

    def powers(self, own: Contribution, query: Query) -> Floats:
        return np.zeros(query.num_slots)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        count = observations[-1].nodes
        return Estimate(count, count, count, [len(observations) - 1])
