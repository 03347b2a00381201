"""Constant-envelope sequences: random phases, and orthogonal tones.

At one sample per symbol a sequence is the paper's, independent phases and nothing else. That does
not stay constant-envelope after a converter's filter, so on a radio there are four samples per
symbol: the phase glides from one random value to the next, and the signal sits off DC.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.phy.dsp import turn, unit

OVERSAMPLING = 4
OFFSET_CYCLES = 0.255
"""The signal's centre, in cycles per sample. Just off a quarter, where the harmonics of a
clipped or coarsely rounded signal would fold onto the signal itself."""
BANDWIDTH_SYMBOL_RATES = 1.6
"""The stated bandwidth, which holds over 99 % of a burst's power."""
RMS_BANDWIDTH = 0.25
"""Of a random-phase sequence behind the fusion center's band filter, in symbol rates."""
MAX_TONE_SYMBOLS = 1024
"""A longer tone is measured in pieces. At 2 MS/s, one that is 8 Hz off loses 0.1 % in this."""
TONE_BAND_SHARE = 0.6
"""Tones keep to this much of the symbol rate where they fit: there the pilot is strong."""

_GLIDE = np.array(
    [[1, 1, 1, 1], np.multiply([6, 9, 11, 12], np.pi / 6), np.multiply([0, 0, 1, 3], np.pi / 6)],
    np.float32,
)
"""A symbol's four phases, from its own, the turn to the next and the turn after that. This is the
straight path, the shorter way round, averaged over three samples to narrow the spectrum."""


@dataclass(frozen=True)
class Waveform:
    """How symbols become samples.

    Attributes:
        samples_per_symbol: 1 or 4.
        num_phases: 0 for continuous phases, or L ≥ 3 for uniform L-PSK. Two phases would double
            the cross term, as the paper's variance needs E[S] = E[S²] = 0.
    """

    samples_per_symbol: int = OVERSAMPLING
    num_phases: int = 0

    @property
    def offset(self) -> float:
        """The signal's centre frequency in cycles per sample."""
        return OFFSET_CYCLES if self.samples_per_symbol > 1 else 0.0

    def phases(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> NDArray[np.float32]:
        """Draw independent symbol phases in radians."""
        turns = rng.random(shape, dtype=np.float32)
        if self.num_phases:
            turns *= np.float32(self.num_phases)
            np.floor(turns, out=turns)
            turns /= np.float32(self.num_phases)
        return turns * np.float32(2 * np.pi)

    def random_sequence(self, rng: np.random.Generator, symbols: int) -> Samples:
        """Return a unit-amplitude random-phase sequence, centred on zero frequency."""
        return turn(None, self.random_path(rng, symbols))

    def random_path(self, rng: np.random.Generator, symbols: int) -> NDArray[np.float32]:
        """Return the phase of each sample of such a sequence, in radians."""
        if self.samples_per_symbol == 1:
            return self.phases(rng, symbols)
        phases = self.phases(rng, symbols + 2)
        turns = (phases[1:] - phases[:-1]) * np.float32(1 / (2 * np.pi))
        if self.num_phases:  # A step of exactly π goes either way round in turn.
            turns += np.resize(np.array([1e-4, -1e-4], np.float32), len(turns))
        turns -= np.rint(turns)
        path = np.empty((symbols, 3), np.float32)
        path[:, 0], path[:, 1], path[:, 2] = phases[:-2], turns[:-1], turns[1:]
        return np.asarray(path.dot(_GLIDE).ravel())

    def tone_frequency(self, index: ArrayLike, num_tones: int, symbols: int) -> Floats:
        """Return tones' frequencies in cycles per sample, for a slot of `symbols`."""
        window = tone_window(num_tones, symbols)
        return tone_bins(index, num_tones, window) / (window * self.samples_per_symbol)


def random_sequences(rng: np.random.Generator, shape: tuple[int, ...], phases: int = 0) -> Samples:
    """Return S[m] = exp(j·Θ[m]) with independent uniform Θ: the paper's equation (6).

    `phases` is 0 for continuous phases, or the size of a PSK set, from 3.

    >>> bool(np.allclose(abs(random_sequences(np.random.default_rng(0), (2, 5))), 1))
    True
    """
    return unit(Waveform(1, phases).phases(rng, shape))


def tone_window(num_tones: int, symbols: int) -> int:
    """Return the length of the equal pieces of a slot, over each of which tones are orthogonal.

    >>> tone_window(8, symbols=500), tone_window(8, symbols=3000)
    (500, 1000)
    """
    return symbols // math.ceil(symbols / max(MAX_TONE_SYMBOLS, 2 * num_tones))


def tone_bins(index: ArrayLike, num_tones: int, symbols: int) -> NDArray[np.int64]:
    """Return the signed FFT bins of tones, spaced as widely as the middle of the band allows.

    While they fit there, each keeps its frequency to half a bin, whatever the length.

    >>> tone_bins([0, 1, 2, 3], num_tones=4, symbols=40)
    array([-12,  -6,   0,   6])
    """
    if num_tones > symbols:
        raise ValueError(f"{num_tones} tones do not fit a slot of {symbols} symbols")
    spacing = max(TONE_BAND_SHARE * symbols / num_tones, 1.0)
    return np.asarray(np.floor((np.asarray(index) - num_tones // 2) * spacing + 0.5), np.int64)
