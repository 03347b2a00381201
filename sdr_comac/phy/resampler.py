"""Changes the sample rate between the link's and a board's higher one."""

import math
from fractions import Fraction

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import rows
from sdr_comac.phy.waveform import OFFSET_CYCLES

REACH = 8
"""The filter's length on each side of its centre, in samples of the link."""
_KAISER_BETA = 7.5


class Resampler:
    """A polyphase filter: y[n] = Σ x[m]·g(n/ratio − m), for a rational ratio of the rates.

    g is a windowed sinc, one link rate wide and centred on the signal. Within 0.34 link rates of
    that centre it is flat to 0.01 dB, and beyond 0.66 it is 70 dB down. Time 0 is the same instant
    at both rates, so the output does not depend on how the input is cut.

    The weights repeat with a period. Each part of the period is one matrix product over all
    periods, which is twenty times faster than `scipy.signal.upfirdn`.

    >>> up = Resampler(Fraction(4))
    >>> tone = np.exp(0.5j * np.pi * np.arange(40)).astype(np.complex64)
    >>> np.abs(up.apply(tone, 0, 80, 4)).round(2)
    array([1., 1., 1., 1.], dtype=float32)
    """

    def __init__(self, ratio: Fraction) -> None:
        """`ratio` is the output's rate over the input's."""
        self.ratio = ratio
        link_per_input = min(ratio, Fraction(1))
        self._reach = REACH / link_per_input
        # A part's inputs must not outnumber the period's, or the product would need a copy.
        repeats = math.ceil(5 * REACH / min(ratio.numerator, ratio.denominator))
        self._inputs, self._outputs = ratio.denominator * repeats, ratio.numerator * repeats
        self._parts: list[tuple[int, int, Samples]] = []
        size = math.ceil(2 * self._reach * ratio)
        for first in range(0, self._outputs, size):
            outputs = np.arange(first, min(first + size, self._outputs))
            low, high = self.inputs_for(first, len(outputs))
            lags = (outputs / float(ratio) - np.arange(low, high)[:, None]) * float(link_per_input)
            window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (lags / REACH) ** 2, 0)))
            window *= float(link_per_input) / np.i0(_KAISER_BETA)
            window[np.abs(lags) >= REACH] = 0.0
            weights = np.sinc(lags) * window * np.exp(2j * np.pi * OFFSET_CYCLES * lags)
            self._parts.append((first, low, weights.astype(np.complex64)))

    def inputs_for(self, first: int, count: int) -> tuple[int, int]:
        """Return the times of the first input that these outputs need, and after the last."""
        low, high = first / self.ratio - self._reach, (first + count) / self.ratio + self._reach
        return math.floor(low), math.ceil(high)

    def apply(self, samples: Samples, time: int, first: int, count: int) -> Samples:
        """Return `count` outputs from time `first`, of inputs from `time` with zeros all round."""
        period, skipped = divmod(first, self._outputs)
        periods = max(-(-(skipped + count) // self._outputs), 1)
        low, high = self.inputs_for(period * self._outputs, periods * self._outputs)
        padded = np.zeros(high - low, np.complex64)
        used = samples[max(low - time, 0) : max(high - time, 0)]
        padded[max(time - low, 0) :][: len(used)] = used
        result = np.empty((periods, self._outputs), np.complex64)
        for output, start, weights in self._parts:
            start += period * self._inputs - low
            inputs = rows(padded[start:], len(weights), self._inputs, periods)
            np.matmul(inputs, weights, out=result[:, output : output + weights.shape[1]])
        return result.ravel()[skipped : skipped + count]
