"""Channel and carrier-offset estimation, with the whole decoded beacon as the pilot."""

import cmath
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import Fir, mix, rows
from sdr_comac.phy.energy import band_taps, detector_for
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform

Complexes = NDArray[np.complex128]

NUM_TAPS = 7
"""Covers ±1.5 µs at 2 MS/s: indoor multipath, and a start that is off by a sample or two."""
EDGE_SAMPLES = 64
"""Of a beacon, at each end, in which the band filter has not settled."""
LOADING = 1e-5
"""Diagonal loading, for the frequencies at which the pilot has no energy."""


@dataclass(frozen=True)
class _Pilot:
    """A beacon in the data's band, and the inverse of its Gram matrix over the taps' delays."""

    in_band: Samples
    inverse: Complexes

    @property
    def count(self) -> int:
        """How many received samples depend, at every tap, on the beacon alone."""
        return len(self.in_band) - len(self.inverse) + 1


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
    _pilot: _Pilot
    _received: Samples

    def response(self, tone: float) -> complex:
        """Return the complex gain at a frequency from the signal's centre."""
        return complex(self.taps.dot(_steering(tone, len(self.taps))))

    def gain(self, tone: float | None = None) -> float:
        """Return the power gain that a tone meets, or else a random-phase sequence."""
        if tone is None:
            return self._sequence_gain
        return max(abs(self.response(tone)) ** 2, 1e-30)

    def snr(self) -> float:
        """Return the beacon's power over that of all else in the band, per symbol."""
        fitted = np.convolve(self._pilot.in_band, self.taps, "valid")
        in_band = _band_filter(self.waveform).centred(self._received)
        edge = min(EDGE_SAMPLES, len(fitted) // 4)
        residual = float(np.mean(np.abs(in_band - fitted)[edge:-edge] ** 2))
        return self.gain() * detector_for(self.waveform).noise_bandwidth / max(residual, 1e-30)

    @cached_property
    def _sequence_gain(self) -> float:
        correlation = _sequence_correlation(self.waveform, len(self.taps))
        return max(float(np.vdot(self.taps, correlation.dot(self.taps)).real), 1e-30)


def estimate_channel(
    modem: Modem, frame: bytes, baseband: Samples, mixed: float, left: float
) -> ChannelEstimate:
    """Fit the filter by least squares to a beacon that starts at the first sample.

    `mixed` is the carrier offset that was taken out of it, and `left` roughly what remains.
    """
    pilot = _pilot(modem, frame)
    spare, count = len(pilot.inverse) - 1, pilot.count
    received, half = baseband[spare // 2 :][:count], count // 2
    turned = mix(received, -left)
    first = np.correlate(turned[:half], pilot.in_band[: half + spare])
    second = np.correlate(turned[half:], pilot.in_band[half:])
    # The phase that the channel gains from the first half to the second is the offset's.
    left += cmath.phase(np.vdot(first, pilot.inverse.dot(second))) / (np.pi * count)
    turned = mix(received, -left)
    taps = pilot.inverse.dot(np.correlate(turned, pilot.in_band))
    return ChannelEstimate(taps, mixed + left, modem.waveform, pilot, turned)


@lru_cache(maxsize=4096)
def _steering(tone: float, num_taps: int) -> Complexes:
    delays = np.arange(num_taps) - num_taps // 2
    return np.asarray(np.exp(-2j * np.pi * tone * delays), dtype=np.complex128)


@lru_cache(maxsize=2)
def _pilot(modem: Modem, frame: bytes) -> _Pilot:
    sent = modem.baseband(frame)
    if modem.waveform.samples_per_symbol == 1:
        return _Pilot(sent, np.full((1, 1), 1 / len(sent), np.complex128))
    # Only the band that the data uses is fitted. In a notch, the pilot's faint skirts come through
    # far louder than its middle, and would bend the fit where it matters.
    in_band, count = _band_filter(modem.waveform).centred(sent), len(sent) - NUM_TAPS + 1
    delayed = rows(sent, count, 1, NUM_TAPS)[::-1]
    gram = np.array([np.correlate(row, in_band) for row in delayed], np.complex128).T
    inverse = np.linalg.inv(gram + LOADING * count * np.eye(NUM_TAPS))
    return _Pilot(in_band, np.asarray(inverse, np.complex128))


@lru_cache(maxsize=4)
def _band_filter(waveform: Waveform) -> Fir:
    return Fir(band_taps(waveform))


@lru_cache(maxsize=4)
def _sequence_correlation(waveform: Waveform, num_taps: int) -> NDArray[np.float64]:
    """Return the correlation of a sequence, as far as the fusion center's filter passes it."""
    unfiltered = waveform.random_sequence(np.random.default_rng(0), 4096)
    sequence = _band_filter(waveform).centred(unfiltered)
    delayed = rows(sequence, len(sequence) - num_taps + 1, 1, num_taps)
    correlation = np.asarray((delayed.conj() @ delayed.T).real, dtype=np.float64)
    return correlation / float(correlation[0, 0])
