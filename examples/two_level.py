"""A scheme of one's own: `comac run --scheme examples/two_level.py:TwoLevel`.

Each node sends in two slots: the paper's power p in the first, and 1 − p in the second. The sum of
both is the number of nodes, so their ratio gives the mean even if every gain is off alike.
The command above takes a few seconds.
"""

import numpy as np

from sdr_comac import ComacError
from sdr_comac.kit import Estimate, Query, Scheme


class TwoLevel(Scheme):
    def __init__(self, aggregate, medium):
        if aggregate.name != "mean":
            raise ComacError(f"TwoLevel computes the mean, and not {aggregate.label}")
        super().__init__(aggregate, medium)

    def slots(self, budget):
        return Query(num_slots=2, slot_symbols=budget.symbols // 2)

    def powers(self, own, query):
        low, high = self.aggregate.domain
        share = (own.reading - low) / (high - low)
        return np.array([share, 1 - share])

    def estimate(self, observations):
        [seen], (low, high) = observations, self.aggregate.domain
        (first, second), total = seen.values, seen.values.sum()
        value = low + (high - low) * first / total
        slopes = (high - low) * np.array([second, -first]) / total**2
        reach = 1.96 * np.sqrt(slopes**2 @ seen.total_variance)
        return Estimate(value, value - reach, value + reach)
