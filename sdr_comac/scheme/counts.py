"""Functions of one tally: histogram, count above a threshold, alarm and majority vote."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.result import Value
from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.tally import Tally
from sdr_comac.scheme.task import Budget, Estimate, Observation, Passes, Planner, Task
from sdr_comac.scheme.variance import Z_95


class HistogramTask(Task):
    """How many readings lie in each of equal bins. The outer two take everything beyond them."""

    def __init__(
        self, label: str, domain: tuple[float, float], first: float, last: float, num_bins: int
    ) -> None:
        """`first` and `last` are the lowest and highest of the edges between bins."""
        super().__init__(label, domain)
        self._query = Query(PowerMap.BINS, first, last, num_bins)

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        return [float(n) for n in self._count(readings)]

    def min_symbols(self, min_slot_symbols: int) -> int:
        return self._query.num_slots * min_slot_symbols

    def planner(self) -> Planner:
        return self

    def passes(self, budget: Budget) -> Passes:
        """Ask the one question."""
        yield replace(self._query, slot_symbols=budget.symbols // self._query.num_slots)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        seen = observations[-1]
        tally = Tally.of(seen)
        counts, variances = tally.given(seen.nodes, seen.nodes_variance)
        reach = Z_95 * np.sqrt(variances)
        ends = np.maximum([counts, counts - reach, counts + reach], 0.0)
        value, low, high = self._conclude(ends, tally, seen)
        reasons = ["inconsistent"] if tally.disagrees(seen.nodes, seen.nodes_variance) else []
        return Estimate(value, low, high, [len(observations) - 1], reasons)

    def _count(self, readings: Floats) -> Floats:
        return np.asarray(self._query.powers(readings.reshape(-1, 1)).sum(axis=0))

    def _conclude(self, ends: Floats, tally: Tally, seen: Observation) -> list[Value]:
        """Turn the counts and their interval's ends, shaped (3, bins), into the function's."""
        return list(ends.tolist())


class ThresholdTask(HistogramTask):
    """How many readings are above a threshold; whether any is; whether more than half are."""

    def __init__(
        self,
        label: str,
        domain: tuple[float, float],
        threshold: float,
        question: Literal["count_above", "alarm", "vote"],
    ) -> None:
        edge = float(np.nextafter(np.float32(threshold), np.float32(np.inf)))
        super().__init__(label, domain, edge, edge, 2)
        self._question = question

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        below, above = self._count(readings)
        answers = {"count_above": above, "alarm": above > 0, "vote": above > below}
        return float(answers[self._question])

    def _conclude(self, ends: Floats, tally: Tally, seen: Observation) -> list[Value]:
        if self._question == "count_above":
            return [float(count) for count in ends[:, 1]]
        if self._question == "alarm":
            return [float(count > 0.5) for count in ends[:, 1]]
        margin, variance = tally.margin(0.5, seen.nodes, seen.nodes_variance)
        lead, reach = -2 * margin[1], 2 * Z_95 * np.sqrt(variance[1])
        return [float(votes > 0.5) for votes in (lead, lead - reach, lead + reach)]
