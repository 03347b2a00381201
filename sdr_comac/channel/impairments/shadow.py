"""Shadows: someone steps into a link, and out of it again."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.knots import between_knots
from sdr_comac.common.arrays import Floats, Samples

PERIOD_S, RAMP_S, CHANCE = 2.0, 0.3, 0.2


class Shadowed(Fading):
    """A path whose loss is drawn anew every 2 s: with a chance of a fifth, 0 to `deepest_db`.

    It moves from one loss to the next in 0.3 s, evenly in decibels.

    Args:
        rng_of: Gives the generator of a period, by its number.
    """

    def __init__(
        self,
        path: Fading,
        deepest_db: float,
        rate_hz: float,
        rng_of: Callable[[int], np.random.Generator],
    ) -> None:
        self._path, self._deepest_db, self._rate_hz = path, deepest_db, rate_hz
        self._rng_of = rng_of
        self._loss_db = lru_cache(maxsize=4)(self._draw_loss_db)

    def gains(self, time: int, count: int) -> Samples:
        return np.asarray(self._path.gains(time, count) * between_knots(self._shade, time, count))

    def at(self, times: Floats) -> Samples:
        return np.asarray(self._path.at(times) * self._shade(times))

    def every(self, first: float, step: float, count: int) -> Samples:
        gains = self._path.every(first, step, count)
        _, losses_db = self._corners(first, first + step * count)
        if any(losses_db):
            gains *= self._shade(first + step * np.arange(count, dtype=np.float64))
        return gains

    def _shade(self, times: Floats) -> Floats:
        """Return the amplitude gain of the shadow alone."""
        losses_db = np.interp(times, *self._corners(times.min(), times.max()))
        return np.asarray(10 ** (losses_db / -20), np.float32)

    def _corners(self, first: float, last: float) -> tuple[list[float], list[float]]:
        """Return the times and the losses between which the loss is straight, over a span."""
        period, ramp = PERIOD_S * self._rate_hz, RAMP_S * self._rate_hz
        times, losses_db = [], []
        for number in range(int(first // period), int(last // period) + 1):
            times += [number * period, number * period + ramp]
            losses_db += [self._loss_db(number - 1), self._loss_db(number)]
        return times, losses_db

    def _draw_loss_db(self, period: int) -> float:
        chance, depth = self._rng_of(period).random(2).tolist()
        return float(depth * self._deepest_db) if chance < CHANCE else 0.0
