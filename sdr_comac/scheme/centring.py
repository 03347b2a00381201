"""The balanced scheme's memory: a centre and a span that follow the readings."""

import math
from collections.abc import Generator

import numpy as np

from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.task import Budget, Observation, Passes

SCOUT_SHARE = 0.125
"""The share of a result's symbols in each scouting pass."""
MAX_SCOUTS = 4
SCOUT_SURPRISE = 0.7
"""Scout while the centre is guessed worse than this many mean deviations. Up to there, one pass
has at most a fifth more error than two, in half the air time."""
SPAN_PER_DEVIATION = 4.0
"""Span over mean absolute deviation: 3.2 standard deviations, for normal readings."""
WIDEN = 16.0
"""How much wider the span gets after a pass in which a node sat out or samples clipped."""
MIN_SPAN_SHARE = 1e-5


class _Drift:
    """How the mean moves between results: the next step to expect, and the rms of the surprise."""

    def __init__(self) -> None:
        self.expected = self.surprise = 0.0
        self._step = self._products = self._squares = 0.0

    def learn(self, step: float, miss: float, span: float) -> None:
        limit = 4 * self.surprise + span  # One jump of the whole field is no trend.
        step = step if abs(miss) < limit else 0.0
        self.surprise = math.sqrt(0.8 * self.surprise**2 + 0.2 * min(abs(miss), limit) ** 2)
        self._products = 0.95 * self._products + step * self._step
        self._squares = 0.95 * self._squares + step**2
        persistence = self._products / self._squares if self._squares else 0.0
        self._step, self.expected = step, step * min(max(persistence, 0.0), 1.0)


class CentrePlanner:
    """Spends a result on short scouting passes that move the centre, and one long pass.

    The error is proportional to the mean distance of the readings from the centre, so the centre
    belongs at their mean. The span only sets the power per unit: too wide costs noise, too narrow
    costs headroom, and neither clips anything.

    A scouting pass also shows a node in a fade, in time to lower the level for it. That is worth a
    pass wherever one node's absence would outweigh the random error.
    """

    def __init__(self, low: float, high: float, num_components: int = 1) -> None:
        self._low, self._high = low, high
        self._widest = high - low or 1.0
        self._num_slots = 2 * num_components
        self.centre = (low + high) / 2
        self.span = self._widest / 2
        self._boost = 1.0
        self._drift = _Drift()
        self._every_node_matters = True
        self._deviation = self._noise_error = 0.0
        self._lost = True

    def passes(self, budget: Budget) -> Passes:
        """Ask one result's questions."""
        before, was_lost = self.centre, self._lost
        self.centre = self._inside(before + self._drift.expected)
        guess = self.centre
        self.span = min(self.span + 2 * self._drift.surprise, self._widest)
        slot_symbols = budget.symbols // self._num_slots
        scout = max(int(SCOUT_SHARE * slot_symbols), budget.min_slot_symbols)
        jumpy = self._drift.surprise > SCOUT_SURPRISE * self._deviation
        useful = self._lost or jumpy or (budget.passes_are_cheap and self._every_node_matters)
        # Deep in noise, a short pass would only push the centre further off.
        sharp = self._noise_error / math.sqrt(scout) < 0.5 / SPAN_PER_DEVIATION
        wanted = useful and sharp
        for _ in range(MAX_SCOUTS):
            if not wanted or slot_symbols < 3 * scout:
                break
            yield from self._ask(scout)
            slot_symbols -= scout
            wanted = self._lost
        if (yield from self._ask(slot_symbols)) and not was_lost:
            self._drift.learn(self.centre - before, self.centre - guess, self.span)

    def _inside(self, centre: float) -> float:
        return min(max(centre, self._low), self._high)

    def _ask(self, slot_symbols: int) -> Generator[Query, Observation | None, bool]:
        seen = yield Query(PowerMap.BALANCED, self.centre, self.span, self._num_slots, slot_symbols)
        if seen is None:
            self._lost, self.span = True, self._widest
            return False
        self._learn(seen)
        return True

    def _learn(self, seen: Observation) -> None:
        per_sum = seen.query.second / seen.nodes / (self._num_slots // 2)
        above, below = (max(float(seen.sums[side::2].sum()), 0.0) * per_sum for side in (0, 1))
        shift, distance = above - below, above + below
        error = float(np.sqrt(seen.variance.sum())) * per_sum
        noise = float(seen.noise_variance.sum()) * seen.query.slot_symbols
        self._noise_error = math.sqrt(noise) * per_sum / seen.query.second
        self.centre = self._inside(seen.query.first + shift)
        if seen.spoiled and seen.beyond_span:
            self._lost = True
            self._boost = min(self._boost * 2, 64.0)
            self.span = min(self.span * WIDEN, self._widest)
            return
        # With nearly all readings on one side, the pass tells nothing of their spread.
        self._lost = seen.nodes > 2 and abs(shift) > max(0.9 * distance, 4 * error)
        outliers = seen.beyond_span and abs(shift) < 0.5 * distance
        self._boost = min(self._boost * 1.4, 64.0) if outliers else max(self._boost * 0.95, 1.0)
        self._deviation = distance - abs(shift) / 2
        least = MIN_SPAN_SHARE * self._widest
        self._every_node_matters = max(self._deviation, least) / seen.nodes > error
        span = self._boost * SPAN_PER_DEVIATION * self._deviation + error
        self.span = min(max(span, self.span / WIDEN, least), self._widest)
