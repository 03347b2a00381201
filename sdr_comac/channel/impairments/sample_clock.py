"""A sample clock that is off its rate, and what that does to a burst from another radio."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats, Samples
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
_RAMP = np.arange(MAX_SPACING_SAMPLES, dtype=np.complex64)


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


@dataclass(frozen=True)
class Route:
    """What lies between one radio's samples and another's.

    Attributes:
        gains: Gives each ray's gain at times of the air's, shaped (rays, times).
        delays: Of the rays, in samples.
        doppler: The fastest that a gain turns, in cycles per sample.
        centre: The signal's frequency, in cycles per sample.
    """

    sender: SampleClock
    listener: SampleClock
    gains: Callable[[Floats], Samples]
    delays: Floats
    doppler: float
    centre: float
    rate_hz: float


class Resampled:
    """One burst on its listener's clock: y[n] = Σ h_i(n)·x(n − d(n) − τ_i), over the rays i.

    d(n) is by how much the listener's count is ahead of the sender's, which grows steadily. The
    rays, their gains and d make one filter that changes slowly. It is computed at knots, and the
    output fades from one knot's filter to the next. The turn that d gives the band's centre is
    left to a mixer, so that knots may lie far apart.

    Args:
        source: Adds the burst to samples that begin at a count of the sender's.
        start, fraction, length: The burst begins at the count `start + fraction`.
    """

    def __init__(
        self,
        source: Callable[[Samples, int], None],
        start: int,
        fraction: float,
        length: int,
        route: Route,
    ) -> None:
        sender, listener, centre = route.sender, route.listener, route.centre
        slip = (listener.error - sender.error) / (1 + listener.error)
        spacing = self._spacing = _knot_spacing(slip, route)
        self._num_taps = 2 * REACH + 1 + math.ceil(route.delays[-1] + abs(slip) * spacing)

        def lag_at(count: int) -> float:
            """Return d when the sender's clock shows this count."""
            return (fraction + slip * count) / (1 - slip)

        self._source, self._frequency = source, -centre * slip
        self._first = start + math.floor(lag_at(start)) - REACH
        self._end = start + length + math.ceil(lag_at(start + length)) + self._num_taps - REACH
        knots = np.arange(self._first, self._end + spacing, spacing, dtype=np.float64)
        gains = route.gains(knots / (1 + listener.error)).T
        lags = fraction + slip * knots
        # A segment lies between two knots. Its two filters share a delay of whole samples.
        ends = np.arange(len(knots) - 1)[:, None] + (0, 1)
        wholes = np.floor(lags[:-1] if slip > 0 else lags[1:])
        rest = (lags[ends] - wholes[:, None])[..., None] + route.delays
        rays = gains[ends] * unit(2 * np.pi * (centre * (wholes[:, None, None] - route.delays) % 1))
        taps = np.einsum("ser,sert->set", rays, _kernels(rest, self._num_taps))
        taps *= unit(2 * np.pi * centre * (np.arange(self._num_taps) - (REACH + fraction)))
        self._taps, self._slopes = taps[:, 0], (taps[:, 1] - taps[:, 0]) / np.float32(spacing)
        self._wholes: list[int] = wholes.astype(np.int64).tolist()

    def add(self, total: Samples, time: int, frequency: float = 0.0, gain: float = 1.0) -> None:
        """Add the burst to samples that begin at `time`, through a mixer and a gain."""
        first, end = max(time, self._first), min(time + len(total), self._end)
        if first >= end:
            return
        spacing, past = self._spacing, self._num_taps - 1
        segments = range((first - self._first) // spacing, (end - 1 - self._first) // spacing + 1)
        least, most = sorted((self._wholes[segments[0]], self._wholes[segments[-1]]))
        sent = np.zeros(end - first + most - least + past, np.complex64)
        self._source(sent, first - most + REACH - past)
        heard = np.empty(end - first, np.complex64)
        for segment in segments:
            knot = self._first + segment * spacing
            low, high = max(first, knot), min(end, knot + spacing)
            inputs = sent[low - first + most - self._wholes[segment] :][: high - low + past]
            change = convolve(inputs, self._slopes[segment])[past:-past]
            change *= _RAMP[low - knot : high - knot]
            steady = convolve(inputs, self._taps[segment])[past:-past]
            np.add(steady, change, out=heard[low - first : high - first])
        add_mixed(total[first - time : end - time], heard, self._frequency + frequency, first, gain)


def _knot_spacing(slip: float, route: Route) -> int:
    spacing = min(MAX_SPACING_S * route.rate_hz, MAX_SPACING_SAMPLES)
    half_width = BANDWIDTH_SYMBOL_RATES / OVERSAMPLING / 2
    if fastest := abs(slip) * half_width + route.doppler:
        spacing = min(spacing, TURN_RAD / (2 * math.pi * fastest))
    return math.ceil(spacing)


def _kernels(delays: Floats, num_taps: int) -> Samples:
    """Return a windowed sinc for each delay, along a new last axis, all late by `REACH`."""
    steps = np.rint(delays * DELAY_STEPS).astype(np.intp)
    places = np.arange(0, num_taps * DELAY_STEPS, DELAY_STEPS) - steps[..., None]
    return _fine_kernel().take(places, mode="clip")


@cache
def _fine_kernel() -> NDArray[np.complex64]:
    lags = np.linspace(-REACH, REACH, 2 * REACH * DELAY_STEPS + 1)
    kernel = np.sinc(lags) * np.kaiser(len(lags), KAISER_BETA)
    kernel[[0, -1]] = 0
    return np.asarray(kernel, np.complex64)
