"""The energy detector, ‖y‖² of (10), behind a band filter against DC, leakage and images."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy.dsp import Fir, fft, power, rows, tabled_phasor, unit
from sdr_comac.phy.waveform import Waveform

CUTOFF_SYMBOL_RATES, FLAT_SYMBOL_RATES = 0.72, 0.65
NUM_TAPS = 121
"""With this Kaiser window the stop band is 60 dB down from 0.78 symbol rates off centre. That is
where a transmitter's leakage lies at 120 kHz of carrier offset."""
KAISER_BETA = 5.65
FILTER_EDGE_SYMBOLS = 12
"""The taps that lie further from the filter's middle hold under 10⁻⁵ of its energy."""
LAG_SYMBOLS = 2
"""The envelopes of random-phase sequences are independent this far apart."""
SPECTRUM_SYMBOLS = 64


def energy(samples: Samples) -> Floats:
    """Return ‖y‖² along the last axis: M·Σp + Δ, the paper's equations (10) and (11).

    >>> float(energy(np.array([3 + 4j, 1j], np.complex64)))
    26.0
    """
    return np.asarray(power(samples).sum(axis=-1, dtype=np.float64))


def band_taps(waveform: Waveform) -> Floats:
    """Return the low-pass filter that follows mixing down. Without oversampling there is none."""
    if waveform.samples_per_symbol == 1:
        return np.ones(1)
    width = 2 * CUTOFF_SYMBOL_RATES / waveform.samples_per_symbol
    taps = np.sinc(width * (np.arange(NUM_TAPS) - NUM_TAPS // 2)) * np.kaiser(NUM_TAPS, KAISER_BETA)
    return np.asarray(taps / taps.sum())


_mixer = lru_cache(maxsize=2)(tabled_phasor)


@dataclass(frozen=True)
class Moments:
    """Sums over each window, in symbols: of u = |y|², of u², and of u times u a lag later."""

    energy: Floats
    square: Floats
    lagged: Floats


class EnergyDetector:
    """Filters and measures. Its constants come from the filter and from one long test sequence.

    Attributes:
        noise_bandwidth: Filtered noise power over the noise power per symbol.
        noise_dimensions: What the filter lets through of the noise's fluctuation, per symbol.
        passed: The share of a random-phase sequence's power that the filter lets through.
        shape: That sequence's filtered spectrum in `SPECTRUM_SYMBOLS` bins per symbol rate; sum 1.
        noise_shape: The same for white noise.
        correlation_symbols: The factor on the paper's cross-term variance, as an oversampled
            sequence's beats last a little over a symbol.
        ripple: The variance that the filter puts on a unit sequence's constant power.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        sps = self.samples_per_symbol = waveform.samples_per_symbol
        taps = band_taps(waveform)
        self._window = np.hanning(SPECTRUM_SYMBOLS * sps + 1)[:-1].astype(np.float32)
        self._fir = Fir(taps, 1024) if sps > 1 else None
        response = np.abs(np.fft.fft(taps, SPECTRUM_SYMBOLS * sps)) ** 2
        self.noise_bandwidth = float(response.mean() * sps)
        self.noise_dimensions = float((response**2).mean() * sps)
        self.shape = self.noise_shape = response / response.sum()
        self.passed, self.correlation_symbols, self.ripple = 1.0, 1.0, 0.0
        if self._fir:
            sequence = unit(waveform.random_path(np.random.default_rng(0), 1 << 15))
            filtered = self._fir.centred(sequence)[NUM_TAPS:-NUM_TAPS]
            self.passed = float(power(filtered).mean(dtype=np.float64))
            self.ripple = float(power(filtered).var(dtype=np.float64))
            spectrum = self.spectrum(filtered)
            self.shape = spectrum / spectrum.sum()
            self.correlation_symbols = float((self.shape**2).sum() * SPECTRUM_SYMBOLS)

    def baseband(self, samples: Samples, carrier_offset: float = 0.0) -> Samples:
        """Mix down and filter. `carrier_offset` is the receiver's own, in cycles per sample."""
        if self._fir is None:
            return samples
        mixer = _mixer(-self.waveform.offset - carrier_offset, 1 << len(samples).bit_length())
        return self._fir.centred(samples, mixer[: len(samples)])

    def moments(self, windows: Samples) -> Moments:
        """Measure each window."""
        sps = self.samples_per_symbol
        u = power(windows).astype(np.float64)
        lag = LAG_SYMBOLS * sps % u.shape[1]
        rest = u.shape[1] - lag
        lagged = np.vecdot(u[:, lag:], u[:, :rest]) + np.vecdot(u[:, :lag], u[:, rest:])
        return Moments(u @ np.ones(u.shape[1]) / sps, np.vecdot(u, u) / sps, lagged / sps)

    def bin_powers(self, windows: Samples) -> Floats:
        """Return the power at every frequency that is orthogonal over a window."""
        return np.asarray(power(fft(windows)) / windows.shape[-1], dtype=np.float64)

    def spectrum(self, baseband: Samples) -> Floats:
        """Return the mean power in each of the bins of `shape`, by Welch's method."""
        size = SPECTRUM_SYMBOLS * self.samples_per_symbol
        count = (len(baseband) - size) // (size // 2) + 1
        window = self._window
        spectra = power(fft(rows(baseband, size, size // 2, count) * window))
        return np.asarray(spectra.mean(axis=0, dtype=np.float64) / (window**2).sum())


@lru_cache(maxsize=4)
def detector_for(waveform: Waveform) -> EnergyDetector:
    """Return the one detector that a waveform needs."""
    return EnergyDetector(waveform)
