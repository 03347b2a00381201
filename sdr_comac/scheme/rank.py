"""Maximum, minimum, median and quantiles, by a threshold search over several passes.

The first pass tallies all nodes in coarse bins. Each later one splits the bins that may hold the
wanted rank, and only the nodes inside them answer.
"""

from collections.abc import Sequence

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.result import Value
from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.tally import Tally
from sdr_comac.scheme.task import Budget, Estimate, Observation, Passes, Planner, Task
from sdr_comac.scheme.variance import Z_95

NUM_PASSES = 3
MAX_BINS = 16
MIN_BINS = 4
GOOD_SLOT_SYMBOLS = 64
"""Shorter slots tell one node from two too poorly, so a small budget buys fewer bins instead."""
ZOOM_DEVIATIONS = 2.5


class RankTask(Task):
    """The quantile that interpolates linearly between order statistics, as NumPy's does."""

    def __init__(self, label: str, domain: tuple[float, float], quantile: float) -> None:
        super().__init__(label, domain)
        self.quantile = quantile
        # Bins hold their lower edge, so the last must end just above the domain.
        self.limits = (
            float(np.nextafter(np.float32(domain[0]), np.float32(-np.inf))),
            float(np.nextafter(np.float32(domain[1]), np.float32(np.inf))),
        )

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        return float(np.quantile(readings, self.quantile))

    def min_symbols(self, min_slot_symbols: int) -> int:
        return NUM_PASSES * MIN_BINS * min_slot_symbols

    def planner(self) -> Planner:
        return _Search(self)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        tally, last = self.tally(observations), observations[-1]
        value, low, high = self.locate(tally, last, Z_95)
        # The interval is widened by float32's step, to which the nodes round their readings.
        step = float(np.spacing(np.float32(max(abs(low), abs(high)))))
        reasons = ["inconsistent"] if tally.disagrees(last.nodes, last.nodes_variance) else []
        return Estimate(value, low - step, high + step, list(range(len(observations))), reasons)

    def tally(self, observations: Sequence[Observation]) -> Tally:
        """Merge a result's passes into one tally with finite edges."""
        first = Tally.of(observations[0])
        tally = Tally(np.clip(first.edges, *self.limits), first.counts, first.variances)
        for seen in observations[1:]:
            tally = tally.refined(Tally.of(seen))
        return tally

    def locate(
        self, tally: Tally, seen: Observation, deviations: float, *, on_edges: bool = False
    ) -> tuple[float, float, float]:
        """Return the quantile and its bounds. `on_edges` bounds both of its order statistics."""
        q = self.quantile
        margin, variance = tally.margin(q, seen.nodes, seen.nodes_variance)
        reach = deviations * np.sqrt(variance)
        position = q * (seen.nodes - 1)
        fraction = 0.0 if seen.nodes_variance else round(position % 1, 9) % 1
        found = []
        for offset in (-fraction, 1 - fraction) if fraction else (0.0,):
            # This order statistic lies where the count below passes its rank less one half.
            surplus = margin - (offset + 0.5 - q)
            last_below = np.flatnonzero(surplus + reach < 0).max(initial=0)
            first_above = np.flatnonzero(surplus - reach > 0).min(initial=len(surplus) - 1)
            low, high = tally.edges[last_below], tally.edges[max(first_above, last_below + 1)]
            found.append((np.clip(np.interp(0.0, surplus, tally.edges), low, high), low, high))
        value, low, high = (1 - fraction) * np.array(found[0]) + fraction * np.array(found[-1])
        if on_edges:
            low, high = found[0][1], found[-1][2]
        return float(value), float(low), float(high)


class _Search:
    """Starts each result's search around the last value."""

    def __init__(self, task: RankTask) -> None:
        self._task = task
        self._last: float | None = None
        self._reach = (task.domain[1] - task.domain[0]) / 2

    def passes(self, budget: Budget) -> Passes:
        task = self._task
        per_pass = budget.symbols // NUM_PASSES
        fitting = per_pass // max(GOOD_SLOT_SYMBOLS, budget.min_slot_symbols)
        bins = min(max(fitting, MIN_BINS), MAX_BINS)
        query = Query(PowerMap.BINS, *self._first_edges(bins), bins, per_pass // bins)
        observations: list[Observation] = []
        for _ in range(NUM_PASSES):
            seen = yield query
            if seen is None:
                return
            observations.append(seen)
            tally = task.tally(observations)
            value, low, high = task.locate(tally, seen, ZOOM_DEVIATIONS, on_edges=True)
            if high - low < 4 * bins * np.spacing(np.float32(max(abs(low), abs(high)))):
                break
            query = Query(PowerMap.ZOOM, low, high, bins, per_pass // bins)
        moved = 0.0 if self._last is None else abs(value - self._last)
        self._reach = max(0.7 * self._reach, 3 * moved, 4 * (high - low))
        self._last = value

    def _first_edges(self, bins: int) -> tuple[float, float]:
        low, high = self._task.domain
        width = (high - low) / bins
        centre = (low + high) / 2 if self._last is None else self._last
        reach = min(max(self._reach, (high - low) / 200), (high - low) / 2 - width)
        centre = min(max(centre, low + reach * (1 + 2 / bins)), high - reach * (1 + 2 / bins))
        return centre - reach, centre + reach
