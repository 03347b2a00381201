"""Channel and carrier-offset estimation, with the whole decoded beacon as the pilot."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Samples
from sdr_comac.phy.dsp import Fir, phasor, rows
from sdr_comac.phy.energy import band_taps
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform

Complexes = NDArray[np.complex128]


@dataclass(frozen=True)
class ChannelEstimate:
    """The downlink as a short filter, which takes in multipath and the fraction of a sample.

    Attributes:
        taps: The filter from a unit beacon to the received samples, centred on the signal.
        frequency: The carrier offset in cycles per sample.
    """

    taps: Complexes
    frequency: float
    waveform: Waveform

    def response(self, frequency: float) -> complex:
        """Return the complex gain at a frequency from the signal's centre."""
        delays = np.arange(len(self.taps)) - len(self.taps) // 2
        return complex(self.taps @ np.exp(-2j * np.pi * frequency * delays))

    def wideband_gain(self) -> float:
        """Return the power gain that a random-phase sequence meets."""
        correlation = _sequence_correlation(self.waveform, len(self.taps))
        return float(np.vdot(self.taps, correlation @ self.taps).real)


def estimate_channel(
    modem: Modem, frame: bytes, baseband: Samples, frequency: float
) -> ChannelEstimate:
    """Fit the filter by least squares to a beacon that was mixed down with a rough offset.

    `frequency` is what that mixing has left, as far as it is known.
    """
    pilot, shifted, inverse = _reference(modem, frame)
    edge = len(shifted) // 2
    received = baseband[edge : len(pilot) - edge]
    count, half = len(received), len(received) // 2
    matched = received * shifted[edge] * phasor(-frequency, count)
    turn = np.angle(matched[half : 2 * half].sum() * matched[:half].sum().conj())
    frequency += float(turn) / (2 * np.pi * half)
    taps = inverse @ (shifted @ (received * phasor(-frequency, count)))
    return ChannelEstimate(taps, frequency, modem.waveform)


@lru_cache(maxsize=2)
def _reference(modem: Modem, frame: bytes) -> tuple[Samples, Samples, Complexes]:
    """Return the pilot, its conjugate at each tap's delay, and the inverse of their Gram matrix."""
    pilot = modem.baseband(frame)
    num_taps = 5 if modem.waveform.samples_per_symbol > 1 else 1
    delayed = rows(pilot, len(pilot) - num_taps + 1, 1, num_taps)[::-1]
    shifted = np.ascontiguousarray(delayed.conj())
    gram = shifted.astype(np.complex128) @ delayed.T.astype(np.complex128)
    # A little loading keeps noise from outside the pilot's band out of the fit.
    loading = 1e-5 * len(pilot) * (num_taps > 1) * np.eye(num_taps)
    return pilot, shifted, np.linalg.inv(gram + loading).astype(np.complex128)


@lru_cache(maxsize=4)
def _sequence_correlation(waveform: Waveform, num_taps: int) -> NDArray[np.float64]:
    """Return the correlation of a sequence, as far as the fusion center's filter passes it."""
    unfiltered = waveform.random_sequence(np.random.default_rng(0), 4096)
    sequence = Fir(band_taps(waveform)).centred(unfiltered)
    delayed = rows(sequence, len(sequence) - num_taps + 1, 1, num_taps)
    correlation = np.asarray((delayed.conj() @ delayed.T).real, dtype=np.float64)
    return correlation / float(correlation[0, 0])
