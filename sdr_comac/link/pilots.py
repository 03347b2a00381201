"""The pilots from which nodes predict a gain that moves. They go out during the turnaround.

A pilot is a carrier at +B and then one at −B, with B the rms bandwidth of a random-phase sequence:
`link.presence` says why their mean gain is the sequence's. A carrier is measured coherently, and
yet needs no exact timing, so each pilot is a burst of its own.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import mix, phasor
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import RMS_BANDWIDTH

CARRIER_SYMBOLS = 160
"""Times the beacon's spreading. The weakest node then measures its mean gain to 0.3 %."""
EDGE_SYMBOLS = 16
"""Left out at each end of a carrier, for the timing errors of beacon and pilot."""
TAPER_SHARE = 0.15
"""Of a carrier's window, at each end, so that a strong signal outside the band stays out."""


def pilot_symbols(modem: Modem) -> int:
    """Return a pilot's length."""
    return 2 * CARRIER_SYMBOLS * modem.spreading


@lru_cache(maxsize=4)
def pilot(modem: Modem, amplitude: float = 1.0) -> Samples:
    """Return a pilot as it is sent."""
    sps, centre = modem.waveform.samples_per_symbol, modem.waveform.offset
    count = pilot_symbols(modem) // 2 * sps
    carriers = (centre + RMS_BANDWIDTH / sps, centre - RMS_BANDWIDTH / sps)
    return np.concatenate([phasor(carrier, count, gain=amplitude) for carrier in carriers])


def pilot_gain(samples: Samples, modem: Modem, carrier_offset: float) -> float:
    """Return the power of a pilot that arrives so many cycles per sample off its frequency."""
    carriers = mix(samples, -carrier_offset).reshape(2, -1)
    return float(np.mean(np.abs(np.vecdot(_matched(modem), carriers)) ** 2))


@lru_cache(maxsize=4)
def _matched(modem: Modem) -> NDArray[np.complex64]:
    """Return the two carriers, each under a window that adds up to 1."""
    carriers = pilot(modem).reshape(2, -1)
    count, edge = carriers.shape[1], EDGE_SYMBOLS * modem.waveform.samples_per_symbol
    from_edge = np.minimum(np.arange(count), np.arange(count)[::-1]) - edge
    window = np.sin(np.pi / 2 * np.clip(from_edge / (TAPER_SHARE * count), 0, 1)) ** 2
    return np.asarray(carriers * window / window.sum(), np.complex64)
