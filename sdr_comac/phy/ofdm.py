"""Non-coherent OFDM: a power on each subcarrier, at a random phase, and the energy that arrives.

A row is one OFDM symbol. Its cyclic prefix covers the nodes' start errors, so the receiver's FFT
sees a whole period of every node, and a subcarrier holds |Σ √p_k·exp(jθ_k) + n|². Nothing is
clipped. A row that would have a high peak gets other phases, which leaves all powers as they are.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy.dsp import fft, power, unit

WIDTH_SYMBOL_RATES = 1.25
"""What the subcarriers fill of an oversampled link's band: where the band filter is flat."""
WANTED_CREST, MAX_DRAWS = 8.0, 4
"""A peak of 9 dB over the burst's mean power, which three rows in four keep to at each draw."""


@dataclass(frozen=True)
class Ofdm:
    """The shape of a row.

    Attributes:
        period_symbols: The FFT's length, a multiple of 8. Subcarriers lie 1/period apart.
        prefix_symbols: The cyclic prefix.
    """

    period_symbols: int
    prefix_symbols: int
    samples_per_symbol: int

    @property
    def row_symbols(self) -> int:
        """A row's length."""
        return self.period_symbols + self.prefix_symbols

    @property
    def width(self) -> int:
        """How many subcarriers a row has."""
        return int(self.period_symbols * min(WIDTH_SYMBOL_RATES, self.samples_per_symbol))

    def modulate(self, powers: Floats, rng: np.random.Generator) -> Samples:
        """Map powers of shape (rows, width) to a row of samples each, with the same mean power.

        >>> ofdm, rng = Ofdm(8, 2, samples_per_symbol=4), np.random.default_rng(0)
        >>> samples = ofdm.modulate(np.arange(10.0)[None], rng)
        >>> ofdm.energies(samples, start_symbols=1).round(3)
        array([[0., 1., 2., 3., 4., 5., 6., 7., 8., 9.]])
        """
        amplitudes = np.sqrt(powers * (self._size / self.width)).astype(np.float32)
        rows = self._draw(amplitudes, rng)
        peaks = power(rows).max(axis=1)
        for _ in range(MAX_DRAWS - 1):
            high = np.flatnonzero(peaks > WANTED_CREST * powers.mean())
            drawn = self._draw(amplitudes[high], rng)
            drawn_peaks = power(drawn).max(axis=1)
            better = drawn_peaks < peaks[high]
            rows[high[better]], peaks[high[better]] = drawn[better], drawn_peaks[better]
        prefix = self.prefix_symbols * self.samples_per_symbol
        return np.concatenate([rows[:, self._size - prefix :], rows], axis=1)

    def energies(self, rows: Samples, start_symbols: int) -> Floats:
        """Undo `modulate`, with FFT windows that open so far into each row."""
        start = start_symbols * self.samples_per_symbol
        spectra = fft(rows[..., start : start + self._size])[..., self._bins]
        return power(spectra).astype(np.float64) * (self.width / self._size)

    @property
    def _size(self) -> int:
        return self.period_symbols * self.samples_per_symbol

    @property
    def _bins(self) -> NDArray[np.intp]:
        return np.arange(self.width) - self.width // 2

    def _draw(self, amplitudes: NDArray[np.float32], rng: np.random.Generator) -> Samples:
        phases = rng.random(amplitudes.shape, np.float32) * np.float32(2 * np.pi)
        spectra = np.zeros((len(amplitudes), self._size), np.complex64)
        spectra[:, self._bins] = amplitudes * unit(phases)
        return np.fft.ifft(spectra, norm="ortho").astype(np.complex64, copy=False)
