"""The pilots that follow a beacon on a moving channel: short carriers at the band's centre.

A carrier is measured coherently, and yet needs no exact timing, so sample clocks may differ.
"""

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.link.beacon import Beacon
from sdr_comac.phy.dsp import phasor
from sdr_comac.phy.modem import Modem

PILOT_SYMBOLS = 256
"""Times the beacon's spreading. The weakest node then measures its mean gain to 0.3 %."""
EDGE_SHARE = 0.06
"""Of a pilot, left out at each end, for a beacon's timing error and the drift since."""


def pilot_symbols(modem: Modem) -> int:
    """Return a pilot's length."""
    return PILOT_SYMBOLS * modem.spreading


def pilot_starts(beacon: Beacon) -> list[int]:
    """Return each pilot's start, in symbols from the beacon's end."""
    return [
        beacon.pilot_delay_symbols + k * beacon.pilot_spacing_symbols for k in range(beacon.pilots)
    ]


def with_pilots(samples: Samples, beacon: Beacon, modem: Modem, amplitude: float) -> Samples:
    """Return a beacon's samples and its pilots as one burst, so that their times are exact."""
    if not beacon.pilots:
        return samples
    sps, starts = modem.waveform.samples_per_symbol, pilot_starts(beacon)
    pilot = phasor(modem.waveform.offset, pilot_symbols(modem) * sps, gain=amplitude)
    burst = np.zeros(len(samples) + starts[-1] * sps + len(pilot), np.complex64)
    burst[: len(samples)] = samples
    for start in starts:
        burst[len(samples) + start * sps :][: len(pilot)] = pilot
    return burst


def pilot_reads(beacon: Beacon, modem: Modem, end: int) -> list[tuple[int, int]]:
    """Return the count and the start of each pilot's samples, for a beacon that ends at `end`."""
    sps = modem.waveform.samples_per_symbol
    length = pilot_symbols(modem) * sps
    edge = round(EDGE_SHARE * length)
    return [(length - 2 * edge, end + start * sps + edge) for start in pilot_starts(beacon)]


def pilot_gain(samples: Samples, modem: Modem, carrier_offset: float) -> float:
    """Return the power of a pilot that arrives so many cycles per sample off its frequency."""
    centre = modem.waveform.offset
    steady = samples - samples.mean() if centre else samples  # A band around 0 Hz has no DC.
    carrier = phasor(centre + carrier_offset, len(samples))
    return abs(complex(np.vdot(carrier, steady)) / len(samples)) ** 2
