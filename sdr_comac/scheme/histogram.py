"""Functions of one pass of counts: histogram, count above a threshold, alarm and majority vote."""

from collections.abc import Sequence

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Scheme
from sdr_comac.scheme.bin_counts import BinCounts
from sdr_comac.scheme.signals import Contribution, Observation
from sdr_comac.scheme.variance import Z_95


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

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        seen = observations[-1]
        bins, nodes = BinCounts.of(seen), (seen.nodes, seen.nodes_variance)
        counts, variances = bins.given(*nodes)
        reach = Z_95 * np.sqrt(variances)
        ends = np.maximum([counts, counts - reach, counts + reach], 0.0)
        match self.aggregate.name:
            case "count_above":
                ends = ends[:, 1]
            case "alarm":
                ends = 1.0 * (ends[:, 1] > 0.5)
            case "vote":
                margin, variance = bins.margin(0.5, *nodes)
                lead, doubt = -2 * margin[1], 2 * Z_95 * np.sqrt(variance[1])
                ends = 1.0 * (np.array([lead, lead - doubt, lead + doubt]) > 0.5)
        value, low, high = ends.tolist()
        faults = [Fault.INCONSISTENT] if bins.disagrees(*nodes) else []
        return Estimate(value, low, high, [len(observations) - 1], faults)
