"""Tests for a signal that is not the network's, in samples that have passed the band filter."""

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.link.thresholds import LINE_THRESHOLD, gamma_limit
from sdr_comac.phy.dsp import fft, power
from sdr_comac.phy.energy import SPECTRUM_SYMBOLS, EnergyDetector

HARMLESS_SHARE = 0.15
"""A line with less than this share of the noise's power is counted as noise. Empirical."""
MULTIPATH_ALLOWANCE = 1.5
"""By how much multipath may lift one part of the nodes' spectrum. Empirical."""
INDEPENDENT_SHARE = 0.6
"""Of a periodogram's length, or a block's symbols, per independent value. Empirical."""
PULSE_SYMBOLS, MIN_PULSE_BLOCKS = 16, 8


def line_power(
    detector: EnergyDetector, baseband: Samples, noise: float, signal_symbols: float = 0.0
) -> float:
    """Return the power in narrow bands that hold more than noise and random phases could, or 0.

    `signal_symbols` is how long one such sequence lasts; 0 where there should be none.
    """
    symbols = len(baseband) / detector.samples_per_symbol
    if symbols < 2 * SPECTRUM_SYMBOLS:
        return 0.0
    spectrum, noise_power = detector.spectrum(baseband), noise * detector.noise_bandwidth
    per_degree, noise_peak = INDEPENDENT_SHARE * SPECTRUM_SYMBOLS, detector.noise_shape.max()
    limit = noise_power * noise_peak * gamma_limit(symbols / per_degree - 1)
    carrier = 0.0
    if signal_symbols:
        signal = max(float(spectrum.sum()) - noise_power, 0.0) * MULTIPATH_ALLOWANCE
        degrees = max(signal_symbols / per_degree - 1, 1.0)
        limit += signal * detector.shape.max() * gamma_limit(degrees)
        # A steady carrier stands out best at the finest resolution, where each bin is exponential.
        size = 1 << len(baseband).bit_length()
        peak = float(power(fft(baseband, size)).max()) * size / len(baseband) ** 2
        density = signal * detector.shape.max() + noise_power * noise_peak
        per_bin = density * SPECTRUM_SYMBOLS / symbols
        if peak > max(LINE_THRESHOLD * per_bin, HARMLESS_SHARE * noise_power):
            carrier = peak * len(baseband) / size
    lines = float(spectrum[spectrum > limit].sum())
    return max(carrier, lines if lines > HARMLESS_SHARE * noise_power else 0.0)


def pulse_energies(detector: EnergyDetector, windows: Samples) -> Floats:
    """Return the energy, per symbol's time, of jumps of power in windows that should be steady."""
    size = PULSE_SYMBOLS * detector.samples_per_symbol
    count = windows.shape[1] // size
    if count < MIN_PULSE_BLOCKS:
        return np.zeros(len(windows))
    blocks = power(windows[:, : count * size]).reshape(len(windows), count, size).mean(axis=2)
    limit = gamma_limit(INDEPENDENT_SHARE * PULSE_SYMBOLS) * (1 + 2 / np.sqrt(count))
    usual = np.median(blocks, axis=1)
    excess = (blocks - usual[:, None]).sum(axis=1, where=blocks > 2 * usual[:, None])
    jumps = blocks.max(axis=1) > limit * usual
    return np.asarray(np.where(jumps, excess * PULSE_SYMBOLS, 0.0), np.float64)
