"""A slow process that is a sum of tones, as moving fading and an oscillator's wander are."""

import numpy as np

from sdr_comac.channel.impairments.knots import KNOT_SAMPLES, between_knots
from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy import kernels
from sdr_comac.phy.dsp import unit


class Tones:
    """Σ a·exp(j·2π·(f·t + θ)) over the last axis of a, f and θ, for each of their rows.

    Times are in samples, and frequencies in cycles per sample.
    """

    def __init__(self, amplitudes: Floats, frequencies: Floats, turns: Floats) -> None:
        self._terms = np.stack(np.broadcast_arrays(amplitudes, frequencies, turns), axis=1)

    def at(self, times: Floats) -> Samples:
        """Return the sums at any times, shaped (rows, times)."""
        amplitudes, frequencies, turns = self._terms.transpose(1, 0, 2)[..., None]
        turns = turns + frequencies * times
        terms = unit(2 * np.pi * (turns - np.rint(turns))) * amplitudes.astype(np.float32)
        return np.asarray(terms.sum(axis=1))

    def every(self, first: float, step: float, count: int) -> Samples:
        """Return the sums at evenly spaced times. That is much quicker than `at`."""
        if not kernels.compiled:
            return self.at(first + step * np.arange(count, dtype=np.float64))
        terms = self._terms.copy()  # Time now begins at `first`, and counts steps.
        terms[:, 2] += first * terms[:, 1]
        terms[:, 1] *= step
        rows, _, num_tones = terms.shape
        sums = np.empty((rows, count), np.complex64)
        kernels.compiled.slow_tones(sums, count, 0, 1, terms, rows, num_tones)
        return sums

    def __call__(self, time: int, count: int) -> Samples:
        """Return the sums at `count` samples from `time` on, interpolated between knots."""
        if not kernels.compiled:
            return between_knots(self.at, time, count)
        rows, _, num_tones = self._terms.shape
        sums = np.empty((rows, count), np.complex64)
        kernels.compiled.slow_tones(sums, count, time, KNOT_SAMPLES, self._terms, rows, num_tones)
        return sums
