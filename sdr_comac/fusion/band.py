"""The model of the band: its noise floor, its steady lines, and the rate of its pulses.

What is steady is subtracted, and only what is new is interference.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sdr_comac.common.arrays import Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.interference import InterferenceMonitor
from sdr_comac.fusion.lines import Line, subtract_line
from sdr_comac.fusion.noise import NoiseFloor
from sdr_comac.link.faults import Fault
from sdr_comac.phy.energy import FILTER_EDGE_SYMBOLS, EnergyDetector


class Quiet(NamedTuple):
    """One pass's quiet window: where it lies, and the foreign power in all of it and in lines."""

    start: int
    num_samples: int
    foreign: float
    in_lines: float


class Band:
    """What the fusion center hears when no node sends.

    Attributes:
        lines: As the last pass or survey has shown them.
    """

    def __init__(self, detector: EnergyDetector) -> None:
        self._detector = detector
        self.floor, self.pulses = NoiseFloor(detector), InterferenceMonitor()
        self.lines: Sequence[Line] = ()

    def clean(self, exchange: Exchange) -> tuple[Samples, Quiet]:
        """Return a pass's filtered samples, less the known lines, and its quiet window."""
        detector, sps = self._detector, self._detector.samples_per_symbol
        baseband = detector.baseband(exchange.samples, exchange.carrier_offset)
        # The filter's start-up, and the precursor of an early burst, stay out of the quiet window.
        edge = FILTER_EDGE_SYMBOLS * sps if sps > 1 else 0
        length = exchange.quiet_samples - edge - edge // 2
        whole = Fault.LOST_SAMPLES not in exchange.faults
        if exchange.lines and whole:
            baseband = baseband.copy()
            # Until the noise has been measured, take it to lie 30 dB under the nominal level.
            noise = self.floor.power or exchange.sample_power(0) * 1e-3
            self.lines = [
                subtract_line(baseband[edge:], frequency, noise, sps, length)
                for frequency in exchange.lines
            ]
        foreign, in_lines = self.floor.update(baseband[edge:][:length], trusted=whole)
        return baseband, Quiet(edge, length, foreign, in_lines)
