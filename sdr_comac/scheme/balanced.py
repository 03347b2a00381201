"""The balanced scheme: a node sends its distance from a centre, in one of two slots by its sign.

The error is proportional to the readings' mean distance from the centre, so the centre belongs at
their mean. The span only sets the power per unit: too wide costs noise, too narrow costs headroom,
and neither clips anything. docs/theory.md has the tracker's equations. Its constants are empirical.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Passes
from sdr_comac.scheme.functions import COUNT, pre_at
from sdr_comac.scheme.linear import LinearScheme, pool
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.variance import Z_95

COARSE_SHARE, MAX_COARSE_PASSES = 0.125, 4
"""Of a result's symbols, in each of the coarse passes that move the centre."""
COARSE_SURPRISE = 0.7
"""A coarse pass is made while the centre is guessed worse than this many mean deviations. Up to
there, one pass has at most a fifth more error than two, in half the air time."""
NODES_PER_DOUBLING = 1000
"""The presence tones of so many nodes double what a pass costs, and so that limit."""
SPAN_PER_DEVIATION = 4.0
"""Span over mean absolute deviation: 3.2 standard deviations, for normal readings."""
JUMP_SPANS = 0.6
"""A result starts again, once, if its long pass finds the mean so far from the centre. Its error
would be over three times the usual one."""
SPAN_STEP = 16.0
"""The most that one pass narrows the span, and what a node that sat out widens it by at first."""
MIN_SPAN_STEPS = 128
"""The least span, in steps of the float32 in which the beacon carries the centre."""
GRID_BITS = 8
"""Centre and span are sent to so many bits of the span. That costs no accuracy, and keeps one
processor's rounding from making other beacons than another's."""
STEEP_SHARE = 0.05
ONE_SIDED_SHARE, SIGNIFICANT_DEVIATIONS = 0.9, 4.0
BOOST_UP, BOOST_DOWN, MAX_BOOST = 1.4, 0.95, 64.0
"""Factors on the span, after a pass with outliers and after one without."""
SURPRISE_MEMORY, TREND_MEMORY = 0.8, 0.95


class _Trend:
    """How the mean moves between results: the next step to expect, and the rms of the surprise.

    The steps are taken as a first-order autoregression, fitted by least squares.
    """

    def __init__(self) -> None:
        self.expected = self.surprise = 0.0
        self._step = self._products = self._squares = 0.0

    def learn(self, step: float, miss: float, span: float) -> None:
        limit = SIGNIFICANT_DEVIATIONS * self.surprise + span  # One jump of all nodes is no trend.
        step = step if abs(miss) < limit else 0.0
        fresh = (1 - SURPRISE_MEMORY) * min(abs(miss), limit) ** 2
        self.surprise = math.sqrt(SURPRISE_MEMORY * self.surprise**2 + fresh)
        self._products = TREND_MEMORY * self._products + step * self._step
        self._squares = TREND_MEMORY * self._squares + step**2
        persistence = self._products / self._squares if self._squares else 0.0
        self._step, self.expected = step, step * min(max(persistence, 0.0), 1.0)


class BalancedScheme(LinearScheme):
    """Spends a result on any short coarse passes that the centre needs, and one long pass."""

    adapts_level = True

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        self._boost, self._widening, self._trend = 1.0, SPAN_STEP, _Trend()
        self._deviation = self._noise_error = 0.0
        self._lost, self._all_below_noise, self._jumped = True, False, False

    @cached_property
    def centre(self) -> float:
        """The value of φ that sends no power."""
        return sum(self.ends) / 2

    @cached_property
    def span(self) -> float:
        """The distance from it that sends a power of 1."""
        return self._widest / 2

    @property
    def _widest(self) -> float:
        return self.ends[1] - self.ends[0] or 1.0

    def slots(self, budget: Budget) -> Query:
        count = 2 * self.num_components
        step = 2.0 ** (math.frexp(self.span)[1] - GRID_BITS)
        centre = self.centre if self.centre in self.ends else step * round(self.centre / step)
        parameters = (centre, step * math.ceil(self.span / step))
        return Query(count, budget.symbols // count, parameters, PowerMap.BALANCED)

    def passes(self, budget: Budget) -> Passes:
        before, was_lost, self._jumped = self.centre, self._lost, False
        guess = self.centre = self._inside(before + self._trend.expected)
        self.span = min(self.span + 2 * self._trend.surprise, self._widest)
        dearness = 1 + self.medium.num_nodes / NODES_PER_DOUBLING
        jumpy = self._trend.surprise > COARSE_SURPRISE * dearness * self._deviation
        left = yield from self._close_in(self.slots(budget).slot_symbols, jumpy)
        usable = yield from self._ask(left)
        if self._jumped and not was_lost:
            left = yield from self._close_in(left, jumpy=True)
            usable = yield from self._ask(left)
        if was_lost:  # The mean has yet to show that it moves little.
            self._trend.surprise = max(self._trend.surprise, self._deviation)
        elif usable:
            self._trend.learn(self.centre - before, self.centre - guess, self.span)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        total = pool(observations)
        if self.function is COUNT:  # The data slots are silent, and the count is the presence's.
            count = np.array([total.nodes])
            total = replace(total, value=count, variance=np.zeros(1), per_node=np.ones(1))
        reach = Z_95 * np.sqrt(total.variance)
        return self.conclude(total, reach, reach)

    def _is_steep_at(self, end: float) -> bool:
        """Say whether φ squeezes half of the range's readings against this end of its own."""
        middle = pre_at(self.function, sum(self.aggregate.domain) / 2)
        return abs(middle - end) < STEEP_SHARE * self._widest

    def _inside(self, centre: float) -> float:
        return min(max(centre, self.ends[0]), self.ends[1])

    def _close_in(self, left: int, jumpy: bool) -> Generator[Query, Observation | None, int]:
        """Spend some of the symbols per slot on coarse passes, and return how many are left."""
        least = self.signalling.min_slot_symbols
        coarse = max(int(COARSE_SHARE * left), least)
        # Deep in noise, a short pass would only push the centre further off.
        sharp = self._noise_error / math.sqrt(coarse) < 0.5 / SPAN_PER_DEVIATION
        wanted, allowance = (self._lost or jumpy) and sharp, MAX_COARSE_PASSES * coarse
        while wanted and left >= 3 * coarse:
            # The shortest pass is enough to find that the span is still far too wide.
            symbols = least if self._all_below_noise else coarse
            if symbols > allowance:
                break
            yield from self._ask(symbols)
            left, allowance, wanted = left - symbols, allowance - symbols, self._lost
        return left

    def _ask(self, slot_symbols: int) -> Generator[Query, Observation | None, bool]:
        query = self.slots(Budget(2 * self.num_components * slot_symbols))
        seen = yield replace(query, repeats=self._jumped)  # A pass that met a jump is of no use.
        self._jumped = seen is None or (seen.overdriven and seen.beyond_span)
        if seen is None:
            self._lost, self.span = True, self._widest
            return False
        # A spoilt pass would throw the centre off, unless it is already off, or the span is.
        usable = seen.trusted or self._lost or self._jumped
        if usable:
            self._learn(seen)
            self._lost |= not seen.trusted
        return usable

    def _learn(self, seen: Observation) -> None:
        query, (low, high) = seen.query, self.ends
        per_sum = query.span / seen.nodes / self.num_components
        above, below = (max(float(seen.values[side::2].sum()), 0.0) * per_sum for side in (0, 1))
        shift, distance = above - below, above + below
        error = float(np.sqrt(seen.variance.sum())) * per_sum
        noise = float(seen.noise_variance.sum()) * query.slot_symbols
        self._noise_error = math.sqrt(noise) * per_sum / query.span
        self.centre = self._inside(query.origin + shift)
        shortest, self._all_below_noise = self._all_below_noise, False
        if self._jumped:
            self._lost, self._boost = True, min(self._boost * 2, MAX_BOOST)
            self.span = min(self.span * self._widening, self._widest)
            self._widening, self._noise_error = min(self._widening**2, 1e30), 0.0
            return
        self._widening, doubt = SPAN_STEP, SIGNIFICANT_DEVIATIONS * error
        self._jumped = abs(shift) > max(JUMP_SPANS * query.span, doubt)
        # With nearly all readings on one side, the pass tells nothing of their spread.
        one_sided = seen.nodes > 2 and abs(shift) > max(ONE_SIDED_SHARE * distance, doubt)
        self._lost = one_sided or shortest
        outliers = seen.beyond_span and abs(shift) < distance / 2
        self._boost = min(max(self._boost * (BOOST_UP if outliers else BOOST_DOWN), 1), MAX_BOOST)
        self._deviation = distance - abs(shift) / 2
        narrowest = self.span / SPAN_STEP
        end = low if self.centre - low < high - self.centre else high
        if from_end := query.origin == np.float32(end):  # Only noise can then hide the readings.
            doubt = SIGNIFICANT_DEVIATIONS * math.sqrt(noise / query.slot_symbols) * per_sum
        if abs(self.centre - end) < doubt < self._widest / 2 and self._is_steep_at(end):
            # The readings may lie many decades below the span. Seen from the end of φ's range they
            # are all on one side, and each pass narrows the span to just above its own error.
            self._all_below_noise = from_end and distance < doubt
            self._lost, self.centre, narrowest = True, end, 0.0
            self._deviation = min(self._deviation, doubt / SPAN_PER_DEVIATION)
        least = MIN_SPAN_STEPS * float(np.spacing(np.float32(max(abs(self.centre), 1e-30))))
        span = self._boost * SPAN_PER_DEVIATION * self._deviation + error
        self.span = min(max(span, narrowest, least), self._widest)
