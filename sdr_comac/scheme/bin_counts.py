"""Counts of nodes in bins, from passes in which each node sends power 1 in its bin's slot."""

from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.link.thresholds import ALARM_DEVIATIONS
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.variance import gain_variance

SNAP_DEVIATION = 0.13
"""A count this good is rounded and taken as exact: it is wrong about once in 10,000 times."""
SNAP_DISTANCE = 0.4
"""But only if it lies this near to a whole number: three such deviations."""


@dataclass(frozen=True)
class BinCounts:
    """Independent estimates of the counts in bins that together cover every reading."""

    edges: Floats
    counts: Floats
    variances: Floats

    @classmethod
    def of(cls, seen: Observation) -> "BinCounts":
        """Read one pass."""
        counts = np.maximum(seen.values, 0.0)
        gains = gain_variance(counts, counts, seen.node_gain_variance, seen.common_gain_variance)
        variances = seen.variance + gains + seen.noise_mean_variance + seen.scatter_variance
        whole = np.round(counts)
        exact = (variances < SNAP_DEVIATION**2) & (np.abs(counts - whole) < SNAP_DISTANCE)
        return cls(
            seen.query.edges(), np.where(exact, whole, counts), np.where(exact, 0.0, variances)
        )

    def refined(self, finer: "BinCounts") -> "BinCounts":
        """Put a finer set of counts in the place of the bins that it covers, edge on edge."""
        first, last = np.searchsorted(self.edges, finer.edges[[0, -1]])
        return BinCounts(
            np.concatenate([self.edges[:first], finer.edges, self.edges[last + 1 :]]),
            np.concatenate([self.counts[:first], finer.counts, self.counts[last:]]),
            np.concatenate([self.variances[:first], finer.variances, self.variances[last:]]),
        )

    def given(self, nodes: float, nodes_variance: float) -> tuple[Floats, Floats]:
        """Return counts and their variances, knowing that they add up to the number of nodes."""
        joint = float(self.variances.sum()) + nodes_variance
        share = self.variances / joint if joint else self.variances
        counts = self.counts + share * (nodes - self.counts.sum())
        # The only count that was in doubt is now exact, and must not miss by a rounding error.
        return np.where(share == 1, counts.round(), counts), self.variances * (1 - share)

    def margin(self, share: float, nodes: float, nodes_variance: float) -> tuple[Floats, Floats]:
        """Return, at each edge, the count below it less `share` of all, and its variance."""
        counts, _ = self.given(nodes, nodes_variance)
        below = np.concatenate([[0.0], np.cumsum(np.maximum(counts, 0.0))])
        v_below = np.concatenate([[0.0], np.cumsum(self.variances)])
        v_above = np.maximum(v_below[-1] - v_below, 0.0)
        variance = (1 - share) ** 2 * v_below + share**2 * v_above
        if joint := v_below[-1] + nodes_variance:
            variance = variance - ((1 - share) * v_below - share * v_above) ** 2 / joint
        return below - share * below[-1], np.maximum(variance, 0.0)

    def disagrees(self, nodes: float, nodes_variance: float) -> bool:
        """Say whether the counts fail to add up to the number of nodes."""
        allowed = 0.5 + ALARM_DEVIATIONS * np.sqrt(self.variances.sum() + nodes_variance)
        return bool(abs(self.counts.sum() - nodes) > allowed)
