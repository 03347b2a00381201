"""Functions of one pass of counts: histogram, count above a threshold, alarm and majority vote."""

from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Scheme
from sdr_comac.scheme.bin_counts import BinCounts, sees_every_node
from sdr_comac.scheme.signals import Contribution, Observation
from sdr_comac.scheme.variance import Z_95

DECISION_DEVIATIONS = 3.1
"""A vote that is this far from a tie is wrong once in 1000 times at the worst."""


class HistogramScheme(Scheme):
    """Each node sends a power of 1 in the slot of its bin. A threshold makes two bins."""

    adapts_level = True

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        # Nodes compare with these, and not with the beacon's float32. A bin holds its lower edge.
        self._edges = np.array([np.nextafter(aggregate.threshold, np.inf)])
        if aggregate.name == "histogram":
            self._edges = np.linspace(*aggregate.limits, aggregate.bins + 1)[1:-1]

    def slots(self, budget: Budget) -> Query:
        count = len(self._edges) + 1
        return Query(count, budget.symbols // count, tuple(self._edges[[0, -1]]), PowerMap.BINS)

    def powers(self, own: Contribution, query: Query) -> Floats:
        slot = np.searchsorted(self._edges, np.ravel(own.reading), side="right")
        return np.asarray(slot == np.arange(len(self._edges) + 1), dtype=np.float64)

    def leaves_open(self, seen: Observation) -> bool:
        found = self.estimate([seen])
        return self.aggregate.is_decision and found.low != found.high

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        seen = observations[-1]
        bins = BinCounts.of(seen)
        counts, variances = bins.given(seen.nodes)
        reach = Z_95 * np.sqrt(variances)
        # Rows: the value, its low end and its high end. Column 1 is the bin above a threshold.
        ends = np.maximum([counts, counts - reach, counts + reach], bins.least)
        match self.aggregate.name:
            case "count_above":
                ends = ends[:, 1]
            case "alarm":
                ends = np.where(ends[:, 1] > 0.5, 1.0, 0.0)
                if not sees_every_node(seen):
                    ends[2] = 1.0
            case "vote":
                margin = bins.margin(0.5, seen.nodes)
                least, most = margin.interval(DECISION_DEVIATIONS)
                leads = -2 * np.array([margin.value[1], most[1], least[1]])
                ends = np.where(leads > 0.5, 1.0, 0.0)
        value, low, high = ends.tolist()
        faults = [Fault.INCONSISTENT] if bins.disagrees(seen.nodes) else []
        return Estimate(value, low, high, [len(observations) - 1], faults)
