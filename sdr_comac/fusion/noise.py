"""The noise floor, and signals in the band that are not the network's."""

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.phy.dsp import fft, power
from sdr_comac.phy.energy import SPECTRUM_SYMBOLS, EnergyDetector

MEMORY_WINDOWS = 64
ADOPT_AFTER_WINDOWS = 16
"""Noise that is white and steady for this long is the new floor, not an interferer."""
ALARM_DEVIATIONS = 5.5
HARMLESS_SHARE = 0.15
"""A spur with less than this share of the noise's power is counted as noise."""
MULTIPATH_ALLOWANCE = 1.5
"""By how much multipath may lift one part of the nodes' spectrum."""
CARRIER_THRESHOLD = 22.0
PULSE_SYMBOLS = 16


def gamma_limit(degrees: float) -> float:
    """Return what a mean of so many unit exponentials all but never exceeds (Wilson–Hilferty)."""
    third = 1 / (9 * degrees)
    return float((1 - third + ALARM_DEVIATIONS * np.sqrt(third)) ** 3)


def robust_noise(detector: EnergyDetector, baseband: Samples) -> float:
    """Return the noise power per symbol, from medians that leave other signals out."""
    flat = detector.noise_shape > 0.9 * detector.noise_shape.max()
    parts = np.array_split(baseband, 8)
    densities = [np.median(detector.spectrum(part)[flat]) for part in parts]
    return float(np.median(densities)) * SPECTRUM_SYMBOLS


def has_line(
    detector: EnergyDetector, baseband: Samples, noise: float, signal_symbols: float = 0.0
) -> bool:
    """Say whether a narrow band holds more than noise and random-phase sequences could put there.

    `signal_symbols` is how long one such sequence lasts; 0 where there should be none.
    """
    symbols = len(baseband) / detector.samples_per_symbol
    if symbols < 2 * SPECTRUM_SYMBOLS:
        return False
    spectrum, noise_power = detector.spectrum(baseband), noise * detector.noise_bandwidth
    per_degree = 0.6 * SPECTRUM_SYMBOLS
    limit = noise_power * detector.noise_shape.max() * gamma_limit(symbols / per_degree - 1)
    if signal_symbols:
        signal = max(float(spectrum.sum()) - noise_power, 0.0) * MULTIPATH_ALLOWANCE
        degrees = max(signal_symbols / per_degree - 1, 1.0)
        limit += signal * detector.shape.max() * gamma_limit(degrees)
        # A steady carrier stands out best at the finest resolution, where each bin is exponential.
        size = 1 << len(baseband).bit_length()
        peak = float(power(fft(baseband, size)).max()) * size / len(baseband) ** 2
        per_bin = (signal * detector.shape.max() + noise_power * detector.noise_shape.max()) * (
            SPECTRUM_SYMBOLS / symbols
        )
        if peak > max(CARRIER_THRESHOLD * per_bin, HARMLESS_SHARE * noise_power):
            return True
    return bool(spectrum[spectrum > limit].sum() > HARMLESS_SHARE * noise_power)


def has_pulse(detector: EnergyDetector, windows: Samples) -> bool:
    """Say whether power jumps inside any of these windows, each of which should be steady."""
    size = PULSE_SYMBOLS * detector.samples_per_symbol
    count = windows.shape[1] // size
    if count < 8:
        return False
    blocks = power(windows[:, : count * size]).reshape(len(windows), count, size).mean(axis=2)
    limit = gamma_limit(0.6 * PULSE_SYMBOLS) * (1 + 2 / np.sqrt(count))
    return bool(np.any(blocks.max(axis=1) > limit * np.median(blocks, axis=1)))


class NoiseFloor:
    """Averages the quiet windows, and notices one that is not quiet.

    Attributes:
        power: The noise power per symbol, in sample units.
    """

    def __init__(self, detector: EnergyDetector) -> None:
        self._detector = detector
        self.power = 0.0
        self._dimensions = 0.0
        self._raised: list[float] = []

    @property
    def relative_variance(self) -> float:
        """The variance of `power`, over its square."""
        return 1 / self._dimensions

    def update(self, quiet: Samples, trusted: bool) -> bool:
        """Take one filtered quiet window, and say whether someone else is on the air in it."""
        detector = self._detector
        measured = float(power(quiet).mean(dtype=np.float64)) / detector.noise_bandwidth
        measured = max(measured, 1e-30)
        dimensions = len(quiet) / detector.samples_per_symbol * detector.noise_bandwidth
        if not self._dimensions:
            self.power, self._dimensions = measured, dimensions if trusted else 1.0
            return has_line(detector, quiet, measured)
        reach = ALARM_DEVIATIONS * np.sqrt(1 / dimensions + 1 / self._dimensions) + 0.02
        white = not has_line(detector, quiet, max(measured, self.power))
        raised = bool(measured > self.power * np.exp(reach))
        if not trusted:
            return raised or not white
        self._raised = [*self._raised, measured][-ADOPT_AFTER_WINDOWS:] if raised and white else []
        steady = len(self._raised) == ADOPT_AFTER_WINDOWS and (
            max(self._raised) < min(self._raised) * np.exp(reach)
        )
        if steady or measured < self.power * np.exp(-reach):
            self.power, self._dimensions, self._raised = measured, dimensions, []
        elif white and not raised:
            self._dimensions = min(self._dimensions + dimensions, MEMORY_WINDOWS * dimensions)
            self.power += (measured - self.power) * dimensions / self._dimensions
        return raised or not white
