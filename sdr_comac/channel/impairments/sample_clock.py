"""A sample clock that is off its rate, and what that does to a burst from another radio."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy.dsp import add_mixed, convolve, unit
from sdr_comac.phy.waveform import BANDWIDTH_SYMBOL_RATES, OVERSAMPLING

REACH, KAISER_BETA = 8, 7.5
"""Of the interpolator, which is centred on the band. It is flat to 0.01 dB within 0.34 of the
sample rate from there, so from below DC to past the band's upper edge."""
DELAY_STEPS = 1024
"""An envelope's delay is rounded to this many steps per sample. Its phase is exact."""
TURN_RAD = 0.1
"""The most that any part of a signal turns from one knot to the next. Halfway between them, it
then lacks 0.1²/8 of its amplitude: 0.01 dB."""
MAX_SPACING_S, MAX_SPACING_SAMPLES = 0.004, 1 << 14
"""Of knots, so that they also follow shadows and traces."""
SPACING_UNIT = 64
"""Spacings are multiples of this, so that many routes share one window."""


@dataclass(frozen=True)
class SampleClock:
    """Counts 1 + error samples for each of the air's. Both counts begin at 0.

    >>> clock = SampleClock(error=20e-6)
    >>> clock.count_at(1_000_001), clock.air_time(1_000_022)
    (1000022, 1000002)
    """

    error: float = 0.0

    def air_time(self, count: int) -> int:
        """Return the air's time when this clock shows `count`, rounded up."""
        return count - math.floor(count * self.error / (1 + self.error))

    def count_at(self, air_time: int) -> int:
        """Return what this clock shows at a time of the air's, rounded up."""
        return air_time + math.ceil(air_time * self.error)


class Route:
    """From one radio's samples to another's: y[n] = Σ h_i(n)·x(n − slip·n − τ_i), over the rays i.

    Rays, gains and slip make one filter that changes slowly. It is computed at knots, and the
    output fades from one knot's filter to the next. It acts on the signal's envelope, so that the
    knots may lie far apart: what the slip does to the band's centre is left to a mixer.

    Args:
        gains: Gives h at evenly spaced times of the air's, as `Fading.every` does.
        delays: τ, in samples, rising.
        doppler_hz: The fastest that a gain turns.
        centre: The signal's frequency, in cycles per sample.

    Attributes:
        slip: By how much the listener's count gets ahead of the sender's, per sample.
        spacing: Of the knots, in samples.
        window: The weight of a knot's filter, from the knot before it to the one after.
    """

    def __init__(
        self,
        sender: SampleClock,
        listener: SampleClock,
        gains: Callable[[float, float, int], Samples],
        delays: Floats,
        doppler_hz: float,
        centre: float,
        rate_hz: float,
    ) -> None:
        self._gains, self._listener_rate, self.centre = gains, 1 + listener.error, centre
        self.slip = (listener.error - sender.error) / self._listener_rate
        spacing = min(MAX_SPACING_S * rate_hz, MAX_SPACING_SAMPLES)
        half_width = BANDWIDTH_SYMBOL_RATES / OVERSAMPLING / 2
        if fastest := abs(self.slip) * half_width + doppler_hz / rate_hz:
            spacing = min(spacing, TURN_RAD / (2 * math.pi * fastest))
        self.spacing = SPACING_UNIT * max(int(spacing / SPACING_UNIT), 1)
        self.window = _triangle(self.spacing)
        self.num_taps = 2 * REACH + math.ceil(delays[-1])
        self._ray_turns = unit(-2 * np.pi * centre * delays)
        lags = np.arange(1, self.num_taps + 1) - delays[:, None]
        self._places = np.rint(lags * DELAY_STEPS).astype(np.intp)

    def filters(self, first: int, end: int, fraction: float) -> tuple[list[int], Samples]:
        """Return each knot's delay in whole samples, and the taps that follow that delay.

        The knots span the listener's counts from `first` to `end`. `fraction` is a further delay,
        and the taps are late by `REACH` − 1.
        """
        knots, rate = range(first, end + self.spacing, self.spacing), self._listener_rate
        steps = [round((fraction + self.slip * knot) * DELAY_STEPS) for knot in knots]
        rests = np.array([step % DELAY_STEPS for step in steps])
        kernels = _fine_kernel().take(self._places - rests[:, None, None], mode="clip")
        rays = self._gains(first / rate, self.spacing / rate, len(knots)).T * self._ray_turns
        return [step // DELAY_STEPS for step in steps], (rays[:, None] @ kernels)[:, 0]


class Resampled:
    """One burst on its listener's clock.

    Args:
        envelope: Adds the burst, moved down by the route's `centre`, to samples that begin at a
            count of the sender's.
        start, end, fraction: It fills these counts, and is late by this fraction of a sample.
    """

    def __init__(
        self,
        envelope: Callable[[Samples, int], None],
        start: int,
        end: int,
        fraction: float,
        route: Route,
    ) -> None:
        self._envelope, self._route, slip = envelope, route, route.slip
        self._first = math.floor((start + fraction) / (1 - slip)) - REACH
        self._end = math.ceil((end + fraction) / (1 - slip)) + route.num_taps - REACH
        self._wholes, self._taps = route.filters(self._first, self._end, fraction)
        self._turn = cmath.exp(-2j * math.pi * route.centre * fraction)

    def add(self, total: Samples, time: int, frequency: float = 0.0, gain: float = 1.0) -> None:
        """Add the burst to samples that begin at `time`, through a mixer and a gain."""
        first, end = max(time, self._first), min(time + len(total), self._end)
        if first >= end:
            return
        route, spacing, past = self._route, self._route.spacing, self._route.num_taps - 1
        knots = range((first - self._first) // spacing, (end - 1 - self._first) // spacing + 2)
        least, most = sorted((self._wholes[knots[0]], self._wholes[knots[-1]]))
        sent = np.zeros(end - first + most - least + past, np.complex64)
        self._envelope(sent, first - most - past + REACH - 1)
        heard = np.zeros(end - first, np.complex64)
        for knot in knots:
            rises = self._first + (knot - 1) * spacing - first
            low, high = max(rises, 0), min(rises + 2 * spacing, len(heard))
            lead = most - self._wholes[knot]
            filtered = convolve(sent[lead + low : lead + high + past], self._taps[knot])[past:-past]
            filtered *= route.window[low - rises : high - rises]
            heard[low:high] += filtered
        frequency += route.centre * (1 - route.slip)
        add_mixed(total[first - time : end - time], heard, frequency, first, gain * self._turn)


@lru_cache(maxsize=64)
def _triangle(spacing: int) -> Samples:
    """The weights are complex, so that NumPy need not cast them for each product."""
    return np.asarray(1 - np.abs(np.arange(-spacing, spacing)) / spacing, np.complex64)


@cache
def _fine_kernel() -> Samples:
    """Return the interpolator, a windowed sinc, at each step of delay."""
    lags = np.linspace(-REACH, REACH, 2 * REACH * DELAY_STEPS + 1)
    kernel = np.sinc(lags) * np.kaiser(len(lags), KAISER_BETA)
    kernel[[0, -1]] = 0
    return np.asarray(kernel, np.complex64)
