"""Keeps the balanced scheme's centre at the readings' mean, and its span at their spread.

The span only sets the power per unit: too wide costs noise, too narrow costs headroom, and neither
clips anything. docs/theory.md has the equations. The constants are empirical.

    state     the next pass is          it leaves when
    ACQUIRE   coarse                    readings fit the span, on both sides of the centre: TRACK
    NARROW    as short as can be        the readings rise above the noise: ACQUIRE
    TRACK     long                      they lie on one side, or overdrive the link: ACQUIRE

Any state goes to NARROW if a steep φ has put the readings below the noise, at its range's end.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from sdr_comac.scheme.signals import Observation

SPAN_PER_DEVIATION = 4.0
"""Span over mean absolute deviation: 3.2 standard deviations, for normal readings."""
JUMP_SPANS = 0.6
"""A pass that finds the mean so far from the centre has over three times the usual error."""
SPAN_STEP = 16.0
"""The most that one pass narrows the span, and what the first overdriven one widens it by."""
MIN_SPAN_STEPS = 128
"""The least span, in steps of the float32 in which the beacon carries the centre."""
ONE_SIDED_SHARE = 0.9
"""Readings lie on one side of the centre if |mean| is this share of their mean distance from it."""
SIGNIFICANT_DEVIATIONS = 4.0
"""A shift of so many rms errors is no chance."""
MARGIN_UP, MARGIN_DOWN, MAX_MARGIN = 1.4, 0.95, 64.0
"""Factors on the span, after a pass with outliers and after one without."""
SURPRISE_MEMORY, TREND_MEMORY = 0.8, 0.95
"""The share of a `Trend`'s averages that each result keeps."""


class State(Enum):
    """How well the centre is known."""

    ACQUIRE = auto()
    NARROW = auto()
    TRACK = auto()


class Outcome(Enum):
    """What one pass was good for."""

    USEFUL = auto()
    SPOILT = auto()
    """It was disturbed, and has moved nothing."""
    MISSED = auto()
    """Centre or span were too far off for it to count in the result."""


class Sums(NamedTuple):
    """What a pass's two slots say of the readings, in the unit of φ.

    Attributes:
        shift, distance: Their mean, and their mean distance, from the pass's centre.
        error, noise_error: The rms error of those, and what noise alone makes of it.
    """

    shift: float
    distance: float
    error: float
    noise_error: float

    @classmethod
    def of(cls, seen: Observation) -> Self:
        """Read a balanced pass, over all its components."""
        per_sum = seen.query.span / seen.nodes / (seen.query.num_slots // 2)
        above, below = (max(float(seen.values[side::2].sum()), 0.0) * per_sum for side in (0, 1))
        errors = (per_sum * math.sqrt(each.sum()) for each in (seen.variance, seen.noise_variance))
        return cls(above - below, above + below, *errors)


class Trend:
    """How the mean moves between results: the next step to expect, and the rms of the surprise.

    The steps are taken as a first-order autoregression, fitted by least squares.
    """

    def __init__(self) -> None:
        self.expected = self.surprise = 0.0
        self._step = self._products = self._squares = 0.0

    def learn(self, step: float, miss: float, span: float) -> None:
        """Take in the mean's latest step, and by how much it missed the one that was expected."""
        limit = SIGNIFICANT_DEVIATIONS * self.surprise + span  # One jump of all nodes is no trend.
        step = step if abs(miss) < limit else 0.0
        fresh = (1 - SURPRISE_MEMORY) * min(abs(miss), limit) ** 2
        self.surprise = math.sqrt(SURPRISE_MEMORY * self.surprise**2 + fresh)
        self._products = TREND_MEMORY * self._products + step * self._step
        self._squares = TREND_MEMORY * self._squares + step**2
        persistence = self._products / self._squares if self._squares else 0.0
        self._step, self.expected = step, step * min(max(persistence, 0.0), 1.0)


class Tracker:
    """The centre and the span, for values of φ between two ends.

    Args:
        is_steep_at: Says whether φ squeezes most readings against one of those ends.

    Attributes:
        deviation: The readings' mean distance from their mean.
        noise_share: The error that noise makes in a pass of one symbol per slot, over the span.
    """

    def __init__(self, ends: tuple[float, float], is_steep_at: Callable[[float], bool]) -> None:
        self._ends, self._is_steep_at = ends, is_steep_at
        self._widest = ends[1] - ends[0] or 1.0
        self.state, self.centre, self.span = State.ACQUIRE, sum(ends) / 2, self._widest / 2
        self.deviation = self.noise_share = 0.0
        self._margin, self._widening = 1.0, SPAN_STEP

    def expect(self, trend: Trend) -> None:
        """Move on to a new round."""
        self.centre = self._inside(self.centre + trend.expected)
        self.span = min(self.span + 2 * trend.surprise, self._widest)

    def learn(self, seen: Observation | None) -> Outcome:
        """Take in a pass, or None for one in which every node sat out."""
        if seen is None:
            self.state, self.span = State.ACQUIRE, self._widest
            return Outcome.MISSED
        overdriven = seen.overdriven and seen.beyond_span
        if self.state is State.TRACK and not (seen.trusted or overdriven):
            return Outcome.SPOILT
        sums = Sums.of(seen)
        self.centre = self._inside(seen.query.origin + sums.shift)
        if overdriven:
            self._widen()
            return Outcome.MISSED
        self._follow(seen, sums)
        if self.state is State.TRACK and not seen.trusted:
            self.state = State.ACQUIRE
        doubt = SIGNIFICANT_DEVIATIONS * sums.error
        jumped = abs(sums.shift) > max(JUMP_SPANS * seen.query.span, doubt)
        return Outcome.MISSED if jumped else Outcome.USEFUL

    def _widen(self) -> None:
        """Each overdriven pass in a row squares the factor, so that any range takes few passes."""
        self.state, self.noise_share = State.ACQUIRE, 0.0
        self._margin = min(2 * self._margin, MAX_MARGIN)
        self.span = min(self.span * self._widening, self._widest)
        self._widening = min(self._widening**2, 1e30)

    def _follow(self, seen: Observation, sums: Sums) -> None:
        query, (shift, distance, error, noise_error) = seen.query, sums
        self.noise_share = noise_error * math.sqrt(query.slot_symbols) / query.span
        self._widening, self.deviation = SPAN_STEP, distance - abs(shift) / 2
        outliers = seen.beyond_span and abs(shift) < distance / 2
        self._margin *= MARGIN_UP if outliers else MARGIN_DOWN
        self._margin = min(max(self._margin, 1.0), MAX_MARGIN)
        # With nearly all readings on one side, the pass tells nothing of their spread.
        doubt = SIGNIFICANT_DEVIATIONS * error
        one_sided = seen.nodes > 2 and abs(shift) > max(ONE_SIDED_SHARE * distance, doubt)
        acquiring = self.state is State.ACQUIRE
        self.state = State.ACQUIRE if one_sided or self.state is State.NARROW else State.TRACK
        narrowest = self.span / SPAN_STEP
        end = min(self._ends, key=lambda each: abs(each - self.centre))  # the nearer one
        from_end = query.origin == np.float32(end)
        if from_end:  # Only noise can then hide the readings.
            doubt = SIGNIFICANT_DEVIATIONS * noise_error
        if abs(self.centre - end) < doubt < self._widest / 2 and self._is_steep_at(end):
            # The readings may lie many decades below the span. Seen from the end of φ's range they
            # are all on one side, and each pass narrows the span to just above its own error.
            self.state = State.NARROW if from_end and distance < doubt else State.ACQUIRE
            self.centre, narrowest = end, 0.0
            self.deviation = min(self.deviation, doubt / SPAN_PER_DEVIATION)
        least = MIN_SPAN_STEPS * float(np.spacing(np.float32(max(abs(self.centre), 1e-30))))
        span = self._margin * SPAN_PER_DEVIATION * self.deviation + error
        self.span = min(max(span, narrowest, least), self._widest)
        if acquiring and max(span, least) < narrowest:  # One step has not narrowed it enough.
            self.state = State.ACQUIRE

    def _inside(self, centre: float) -> float:
        return min(max(centre, self._ends[0]), self._ends[1])
