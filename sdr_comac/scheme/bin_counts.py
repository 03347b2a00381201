"""Counts of nodes in bins, from passes in which each node sends power 1 in its bin's slot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.thresholds import ALARM_DEVIATIONS
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.variance import gain_variance

SNAP_DEVIATION = 0.13
"""A count this good is rounded and taken as exact: it is wrong about once in 10,000 times."""
SNAP_DISTANCE = 0.4
"""But only if it lies this near to a whole number: three such deviations."""
SEEN_SHARE = 0.4
"""A slot is occupied if it holds this share of the weakest node's gain, beyond doubt. That gain is
measured beside the data, so in a fade it may have been half as much. Empirical."""


def sees_every_node(seen: Observation) -> bool:
    """Say whether even the weakest node would stand out from the noise of a slot."""
    return bool(SEEN_SHARE * seen.gains.min() > _noise_reach(seen).min())


def _noise_reach(seen: Observation) -> Floats:
    return np.asarray(
        ALARM_DEVIATIONS / 2 * np.sqrt(seen.noise_variance + seen.noise_mean_variance)
    )


class Margin(NamedTuple):
    """At each edge, the count below it less a share of all: its variance, and its sure bounds."""

    value: Floats
    variance: Floats
    least: Floats
    most: Floats

    def interval(self, deviations: float) -> tuple[Floats, Floats]:
        """Return how low and how high it may be."""
        reach = deviations * np.sqrt(self.variance)
        return np.maximum(self.value - reach, self.least), np.minimum(self.value + reach, self.most)


@dataclass(frozen=True)
class BinCounts:
    """Independent estimates of the counts in bins that together cover every reading.

    Attributes:
        least: 1 for a bin that surely holds a node, however faded, and else 0.
    """

    edges: Floats
    counts: Floats
    variances: Floats
    least: Floats

    @classmethod
    def of(cls, seen: Observation) -> "BinCounts":
        """Read one pass."""
        counts, faint = np.maximum(seen.values, 0.0), SEEN_SHARE * seen.gains.min()
        gains = gain_variance(counts, counts, seen.node_gain_variance, seen.common_gain_variance)
        variances = seen.variance + gains + seen.noise_mean_variance + seen.scatter_variance
        reach = _noise_reach(seen)
        least = np.where(counts > np.maximum(faint / 2, 2 * reach), 1.0, 0.0)
        empty = (least == 0) & (counts + reach < faint)
        counts = np.maximum(counts, least)
        whole = np.round(counts)
        exact = empty | ((variances < SNAP_DEVIATION**2) & (np.abs(counts - whole) < SNAP_DISTANCE))
        counts, variances = np.where(exact, whole, counts), np.where(exact, 0.0, variances)
        return cls(seen.query.edges(), counts, variances, least)

    def refined(self, finer: "BinCounts") -> "BinCounts":
        """Put a finer set of counts in the place of the bins that it covers, edge on edge."""
        first, last = np.searchsorted(self.edges, finer.edges[[0, -1]])
        return BinCounts(
            np.concatenate([self.edges[:first], finer.edges, self.edges[last + 1 :]]),
            np.concatenate([self.counts[:first], finer.counts, self.counts[last:]]),
            np.concatenate([self.variances[:first], finer.variances, self.variances[last:]]),
            np.concatenate([self.least[:first], finer.least, self.least[last:]]),
        )

    def given(self, nodes: float) -> tuple[Floats, Floats]:
        """Return counts and their variances, knowing that they add up to the number of nodes."""
        joint = float(self.variances.sum())
        share = self.variances / joint if joint else self.variances
        counts = self.counts + share * (nodes - self.counts.sum())
        # The only count that was in doubt is now exact, and must not miss by a rounding error.
        counts = np.where(share == 1, counts.round(), counts)
        return np.maximum(counts, self.least), self.variances * (1 - share)

    def margin(self, share: float, nodes: float) -> Margin:
        """Return, at each edge, the count below it less `share` of all."""
        below, v_below, least_below = (
            np.concatenate([[0.0], np.cumsum(each)])
            for each in (self.given(nodes)[0], self.variances, self.least)
        )
        v_above = np.maximum(v_below[-1] - v_below, 0.0)
        variance = (1 - share) ** 2 * v_below + share**2 * v_above
        if joint := v_below[-1]:
            variance = variance - ((1 - share) * v_below - share * v_above) ** 2 / joint
        least = least_below - share * below[-1]
        most = (1 - share) * below[-1] - (least_below[-1] - least_below)
        return Margin(below - share * below[-1], np.maximum(variance, 0.0), least, most)

    def disagrees(self, nodes: float) -> bool:
        """Say whether the counts fail to add up to the number of nodes."""
        allowed = 0.5 + ALARM_DEVIATIONS * np.sqrt(self.variances.sum())
        return bool(abs(self.counts.sum() - nodes) > allowed)
