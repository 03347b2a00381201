"""The balanced scheme: a node sends its distance from a centre, in one of two slots by its sign.

The error is proportional to the readings' mean distance from the centre, so the centre belongs at
their mean, where `scheme.tracker` keeps it. The constants are empirical.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Passes
from sdr_comac.scheme.functions import pre_at
from sdr_comac.scheme.linear import LinearScheme, pool
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.tracker import SPAN_PER_DEVIATION, Outcome, State, Tracker, Trend
from sdr_comac.scheme.variance import Z_95

COARSE_SHARE = 0.125
"""Of a result's symbols, in each of the coarse passes that move the centre."""
MAX_COARSE_PASSES, MAX_PASSES = 4, 16
"""How many coarse passes there may be, and how many with the shorter ones that narrow the span."""
COARSE_SURPRISE = 0.7
"""A coarse pass is made while the centre is guessed worse than this many mean deviations. Up to
there, one pass has at most a fifth more error than two, in half the air time."""
NODES_PER_DOUBLING = 1000
"""The presence tones of so many nodes double what a pass costs, and so `COARSE_SURPRISE` too."""
GRID_BITS = 8
"""Centre and span are sent to so many bits of the span. That costs no accuracy, and keeps one
processor's rounding from making other beacons than another's."""
STEEP_SHARE = 0.05
"""φ is steep if it maps half of the readings' range into this share of its own."""


class BalancedScheme(LinearScheme):
    """Spends a result on any short coarse passes that the centre needs, and one long pass."""

    adapts_level = True

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        self._trend, self._outcome = Trend(), Outcome.USEFUL

    @cached_property
    def tracker(self) -> Tracker:
        """Has the centre and the span. A node, which is told both, makes none."""
        return Tracker(self.ends, self._is_steep_at)

    def slots(self, budget: Budget) -> Query:
        count, centre, span = 2 * self.num_components, self.tracker.centre, self.tracker.span
        step = 2.0 ** (math.frexp(span)[1] - GRID_BITS)
        if centre not in self.ends:
            centre = step * round(centre / step)
        parameters = (centre, step * math.ceil(span / step))
        return Query(count, budget.symbols // count, parameters, PowerMap.BALANCED)

    def passes(self, budget: Budget) -> Passes:
        tracker, trend = self.tracker, self._trend
        self._outcome = Outcome.USEFUL
        before, was_tracking = tracker.centre, tracker.state is State.TRACK
        tracker.expect(trend)
        guess = tracker.centre
        pass_cost = 1 + self.medium.num_nodes / NODES_PER_DOUBLING
        left = self.slots(budget).slot_symbols
        if not was_tracking or trend.surprise > COARSE_SURPRISE * pass_cost * tracker.deviation:
            left = yield from self._close_in(left)
        yield from self._ask(left)
        if was_tracking and self._outcome is Outcome.MISSED:  # The readings jumped unforeseen.
            left = yield from self._close_in(left)
            yield from self._ask(left)
        if not was_tracking:  # The mean has yet to show that it moves little.
            trend.surprise = max(trend.surprise, tracker.deviation)
        elif self._outcome is not Outcome.SPOILT:
            trend.learn(tracker.centre - before, tracker.centre - guess, tracker.span)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        total = pool(observations)
        reach = Z_95 * np.sqrt(total.variance)
        return self.conclude(total, reach, reach)

    def _is_steep_at(self, end: float) -> bool:
        """Say whether φ squeezes half of the range's readings against this end of its own."""
        middle = pre_at(self.function, sum(self.aggregate.domain) / 2)
        return abs(middle - end) < STEEP_SHARE * (self.ends[1] - self.ends[0])

    def _close_in(self, left: int) -> Generator[Query, Observation | None, int]:
        """Spend some of the symbols per slot on coarse passes, and return how many are left."""
        tracker, least = self.tracker, self.signalling.min_slot_symbols
        coarse = max(int(COARSE_SHARE * left), least)
        if tracker.noise_share / math.sqrt(coarse) >= 0.5 / SPAN_PER_DEVIATION:
            return left  # Deep in noise, a short pass would only push the centre further off.
        allowance = MAX_COARSE_PASSES * coarse
        for _ in range(MAX_PASSES):
            symbols = least if tracker.state is State.NARROW else coarse
            if left < 3 * coarse or symbols > allowance:
                break
            yield from self._ask(symbols)
            left, allowance = left - symbols, allowance - symbols
            if tracker.state is State.TRACK:
                break
        return left

    def _ask(self, slot_symbols: int) -> Passes:
        query = self.slots(Budget(2 * self.num_components * slot_symbols))
        seen = yield replace(query, repeats=self._outcome is Outcome.MISSED)
        self._outcome = self.tracker.learn(seen)
