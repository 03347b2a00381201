"""The band's steady lines, such as a clock's harmonics: found, subtracted, and kept clear of.

A survey finds them in a stretch of silence. In each pass a line is mixed to 0 Hz and averaged over
short segments. Its amplitude a + b·t is fitted to those in which no node is near, and taken out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.link.beacon import SHIFT_STEP
from sdr_comac.link.thresholds import LINE_THRESHOLD
from sdr_comac.phy.dsp import fft, power, tabled_phasor
from sdr_comac.phy.energy import SPECTRUM_SYMBOLS

MAX_LINES = 8
"""More would cost time in every pass, and fewer leave a comb of harmonics in. Empirical."""
STEADY_SHARE = 0.5
"""A line's power in each part of a survey is at least this share of its mean. Less would take a
packet for a line, and more would miss a weak one. Empirical."""
WANDER = 2e-5
"""In symbol rates: the rms by which a line's frequency may be off in a pass, 10 Hz at 2 MS/s. Less
cannot follow an oscillator's wander, and more fits noise. Empirical."""
FIT_SEGMENTS = 64
"""One straight fit spans at most so many. At `WANDER` it then misses by 1 % of the amplitude."""


class Line(NamedTuple):
    """A frequency from the band's centre in cycles per sample, and a power in sample units."""

    frequency: float
    power: float


def find_lines(baseband: Samples, noise: float, sps: int) -> list[Line]:
    """Return the lines in a stretch of silence, whose noise has this power per symbol."""
    rest, lines = baseband.copy(), list[Line]()
    size, symbols = 4 << (len(rest) - 1).bit_length(), len(rest) / sps
    for _ in range(MAX_LINES):
        spectrum = power(fft(rest, size)) * (size / len(rest) ** 2)
        frequency = float(np.fft.fftfreq(size)[spectrum.argmax()])
        if spectrum.max() < LINE_THRESHOLD * noise / symbols:
            break
        carrier = tabled_phasor(frequency, len(rest))
        parts = np.array([part.mean() for part in np.array_split(rest * carrier.conj(), 8)])
        powers, part_noise = np.abs(parts) ** 2, 8 * noise / symbols
        if powers.min() + LINE_THRESHOLD / 4 * part_noise < STEADY_SHARE * powers.mean():
            break
        lines.append(Line(frequency, float(powers.mean())))
        subtract_line(rest, frequency, noise, sps, len(rest))
    return lines


def subtract_line(baseband: Samples, frequency: float, noise: float, sps: int, quiet: int) -> Line:
    """Take a line out of samples whose first `quiet` hold no node. Return it as it is now."""
    length = SPECTRUM_SYMBOLS * sps
    carrier, count = tabled_phasor(frequency, len(baseband)), len(baseband) // length
    means = np.vecdot(
        carrier[: count * length].reshape(count, -1), baseband[: count * length].reshape(count, -1)
    ) / np.float64(length)
    amplitude = complex(means[: min(max(quiet // length, 1), FIT_SEGMENTS // 8)].mean())
    # A segment counts for little if it differs from its neighbours, as it then holds a node.
    steps = np.abs(np.diff(means, prepend=means[0], append=means[-1])) ** 2
    variances = noise / SPECTRUM_SYMBOLS + (steps[1:] + steps[:-1]) / 4
    fitted, turns, powers = np.empty(len(baseband), np.complex64), [], []
    for segments in np.array_split(np.arange(count), -(-count // FIT_SEGMENTS)):
        first, own = segments[0] * length, means[segments]
        last = len(baseband) if segments[-1] == count - 1 else (segments[-1] + 1) * length
        weights = 1 / (variances[segments] + np.abs(own - amplitude) ** 2)
        slope_variance = (2 * np.pi * WANDER * SPECTRUM_SYMBOLS * abs(amplitude)) ** 2
        start, slope = _straight_fit(own, weights, slope_variance)
        times = (np.arange(last - first, dtype=np.float32) - length / 2) / length
        fitted[first:last] = np.complex64(start) + np.complex64(slope) * times
        amplitude = start + slope * len(own)
        turns.append((slope * start.conjugate()).imag / (abs(start) ** 2 + 1e-300))
        powers.append(abs(start) ** 2)
    baseband -= fitted * carrier
    return Line(frequency + float(np.mean(turns)) / (2 * np.pi * length), float(np.mean(powers)))


def _straight_fit(
    values: Samples, weights: Floats, slope_variance: float
) -> tuple[complex, complex]:
    """Fit a + b·n by weighted least squares, where b has the mean 0 and this variance."""
    times, total = np.arange(len(values)), weights.sum()
    middle, mean = weights @ times / total, complex(weights @ values / total)
    spread = weights @ (times - middle) ** 2
    slope = complex(weights * (times - middle) @ values) * slope_variance
    slope /= 1 + slope_variance * spread
    return mean - slope * middle, slope


def tone_shift(lines: Sequence[float], tones: Floats) -> int:
    """Return the `Beacon.tone_shift` that keeps tones clear of lines. Both are in symbol rates.

    It is the smallest that leaves the width of a segment's main lobe, or else leaves the most.
    """
    shifts = np.array(sorted(range(-32, 33, 2), key=abs))
    apart = np.abs(np.subtract.outer(lines, tones)[..., None] - shifts * SHIFT_STEP).min(
        axis=(0, 1)
    )
    return int(shifts[np.minimum(apart, 1 / SPECTRUM_SYMBOLS).argmax()])
