"""Maximum, minimum, median and quantiles, by a threshold search over several passes.

The first pass counts all nodes in coarse bins. Each later one splits the bins that may hold the
wanted rank, and only the nodes inside them answer. The constants are empirical.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.link.faults import Fault
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Passes, Scheme
from sdr_comac.scheme.bin_counts import BinCounts, sees_every_node
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.variance import Z_95

NUM_PASSES, MIN_BINS, MAX_BINS = 3, 4, 16
GOOD_SLOT_SYMBOLS = 64
"""Shorter slots tell one node from two too poorly, so a small budget buys fewer bins instead."""
ZOOM_DEVIATIONS = 2.5
REACH_MEMORY, REACH_PER_MOVE, REACH_PER_WIDTH, MIN_REACH_SHARE = 0.7, 3.0, 4.0, 0.005
"""The first pass's bins cover the last value ± reach. In the order of these factors,
reach = max(0.7·last reach, 3·the value's last move, 4·last interval's width, 0.005·range)."""


class RankScheme(Scheme):
    """The quantile that interpolates linearly between order statistics, as NumPy's does."""

    adapts_level, refines = True, False

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        low, high = aggregate.domain
        # Bins hold their lower edge, so the last must end just above the domain.
        self._limits = np.nextafter([low, high], [-np.inf, np.inf], dtype=np.float32).tolist()
        self._last: float | None = None
        self._reach = (high - low) / 2

    def min_slots(self) -> int:
        return NUM_PASSES * MIN_BINS

    def slots(self, budget: Budget) -> Query:
        per_pass, (low, high) = budget.symbols // NUM_PASSES, self.aggregate.domain
        fitting = per_pass // max(GOOD_SLOT_SYMBOLS, self.signalling.min_slot_symbols)
        bins = min(max(fitting, MIN_BINS), MAX_BINS)
        centre = (low + high) / 2 if self._last is None else self._last
        width = high - low
        reach = min(max(self._reach, MIN_REACH_SHARE * width), width / 2 - width / bins)
        centre = min(max(centre, low + reach * (1 + 2 / bins)), high - reach * (1 + 2 / bins))
        return Query(bins, per_pass // bins, (centre - reach, centre + reach), PowerMap.BINS)

    def passes(self, budget: Budget) -> Passes:
        query = self.slots(budget)
        observations: list[Observation] = []
        for _ in range(NUM_PASSES):
            seen = yield query
            if seen is None:
                return
            observations.append(seen)
            counts = self._merged(observations)
            value, low, high = self._locate(counts, seen, ZOOM_DEVIATIONS, on_edges=True)
            if high - low < 4 * query.num_slots * _float32_step(low, high):
                break
            query = replace(query, parameters=(low, high), power_map=PowerMap.ZOOM)
        moved = 0.0 if self._last is None else abs(value - self._last)
        self._reach = max(
            REACH_MEMORY * self._reach, REACH_PER_MOVE * moved, REACH_PER_WIDTH * (high - low)
        )
        self._last = value

    def leaves_open(self, seen: Observation) -> bool:
        """One node decides a maximum or a minimum, so none may lie hidden in a fade."""
        return self.aggregate.quantile in (0, 1) and not sees_every_node(seen)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        counts, last = self._merged(observations), observations[-1]
        value, low, high = self._locate(counts, last, Z_95)
        step = _float32_step(low, high)
        faults = [Fault.INCONSISTENT] if counts.disagrees(last.nodes) else []
        if any(map(self.leaves_open, observations)):
            faults.append(Fault.UNDECIDED)
        return Estimate(value, low - step, high + step, faults=faults)

    def _merged(self, observations: Sequence[Observation]) -> BinCounts:
        counts = BinCounts.of(observations[0])
        counts = replace(counts, edges=np.clip(counts.edges, *self._limits))
        for seen in observations[1:]:
            counts = counts.refined(BinCounts.of(seen))
        return counts

    def _locate(
        self, counts: BinCounts, seen: Observation, deviations: float, *, on_edges: bool = False
    ) -> tuple[float, float, float]:
        """Return the quantile and its bounds. `on_edges` bounds both of its order statistics."""
        q, edges = self.aggregate.quantile, counts.edges
        margin = counts.margin(q, seen.nodes)
        least, most = margin.interval(deviations)
        position = q * (seen.nodes - 1)
        fraction = round(position % 1, 9) % 1
        # The quantile is an order statistic, or lies between two.
        offsets = (-fraction, 1 - fraction) if fraction else (0.0,)
        found = []
        for offset in offsets:
            # This order statistic lies where the count below passes its rank less one half.
            passing = offset + 0.5 - q
            surplus = margin.value - passing
            last_below = np.flatnonzero(most < passing).max(initial=0)
            first_above = np.flatnonzero(least > passing).min(initial=len(surplus) - 1)
            low, high = edges[last_below], edges[max(first_above, last_below + 1)]
            found.append((np.clip(np.interp(0.0, surplus, edges), low, high), low, high))
        value, low, high = (1 - fraction) * np.array(found[0]) + fraction * np.array(found[-1])
        if on_edges:
            low, high = found[0][1], found[-1][2]
        return float(value), float(low), float(high)


def _float32_step(low: float, high: float) -> float:
    """Return the step to which a beacon rounds edges between these."""
    return float(np.spacing(np.float32(max(abs(low), abs(high)))))
