"""The noise floor, from the quiet window before each uplink block."""

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.link.interference import line_power
from sdr_comac.link.thresholds import ALARM_DEVIATIONS
from sdr_comac.phy.dsp import power
from sdr_comac.phy.energy import SPECTRUM_SYMBOLS, EnergyDetector

MEMORY_WINDOWS = 64
"""The floor is a mean over so many. Fewer make it noisy, and more lag a warm-up. Empirical."""
ADOPT_AFTER_WINDOWS = 16
"""Raised noise that is white and steady for so many is the new floor. Fewer take a long packet for
it, and more are slow to accept it. Empirical."""
DRIFT_SHARE = 0.02
"""By how much a receiver's gain may move between windows. Less raises false alarms in long ones,
and more misses a weak interferer. Empirical."""


def robust_noise(detector: EnergyDetector, baseband: Samples) -> float:
    """Return the noise power per symbol, from medians that leave other signals out."""
    flat = detector.noise_shape > 0.9 * detector.noise_shape.max()
    parts = np.array_split(baseband, 8)
    densities = [np.median(detector.spectrum(part)[flat]) for part in parts]
    return float(np.median(densities)) * SPECTRUM_SYMBOLS


class NoiseFloor:
    """Averages the quiet windows, and notices one that is not quiet.

    Attributes:
        power: The noise power per symbol, in sample units.
    """

    def __init__(self, detector: EnergyDetector) -> None:
        self._detector = detector
        self.power = 0.0
        self._dimensions = 0.0
        """How many independent noise values `power` is the mean of."""
        self._raised: list[float] = []
        """The powers of the latest windows in a row that were white, and above the floor."""

    @property
    def relative_variance(self) -> float:
        """The variance of `power`, over its square."""
        return 1 / self._dimensions

    def update(self, quiet: Samples, trusted: bool) -> tuple[float, float]:
        """Take one filtered quiet window. Return the foreign power in it, and that in lines."""
        detector = self._detector
        measured = float(power(quiet).mean(dtype=np.float64)) / detector.noise_bandwidth
        measured = max(measured, 1e-30)
        dimensions = len(quiet) / detector.samples_per_symbol * detector.noise_bandwidth
        if not self._dimensions:
            self.power = measured
            self._dimensions = dimensions if trusted else 1.0
            in_lines = line_power(detector, quiet, measured)
            return in_lines, in_lines
        # How far ln(measured / power) may lie from 0 by chance.
        reach = ALARM_DEVIATIONS * np.sqrt(1 / dimensions + 1 / self._dimensions) + DRIFT_SHARE
        in_lines = line_power(detector, quiet, max(measured, self.power))
        white, raised = not in_lines, bool(measured > self.power * np.exp(reach))
        excess = (measured - self.power) * detector.noise_bandwidth if raised else 0.0
        foreign = max(excess, in_lines)
        if not trusted:
            return foreign, in_lines
        if raised and white:
            self._raised = [*self._raised, measured][-ADOPT_AFTER_WINDOWS:]
        else:
            self._raised = []
        steady = len(self._raised) == ADOPT_AFTER_WINDOWS and (
            max(self._raised) < min(self._raised) * np.exp(reach)
        )
        if steady or measured < self.power * np.exp(-reach):
            self.power, self._dimensions, self._raised = measured, dimensions, []
        elif white and not raised:
            self._dimensions = min(self._dimensions + dimensions, MEMORY_WINDOWS * dimensions)
            self.power += (measured - self.power) * dimensions / self._dimensions
        return foreign, in_lines
