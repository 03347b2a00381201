"""Predicts a fading gain from a short train of pilots, as far as such predictions have held.

A pilot's amplitude a = |h| needs no phase, and is nearly band-limited to the Doppler shift. So

    â(t) = ā + Σ_i c_i(t)·(a_i − ā)

over the last three pilots. The coefficients are Wiener's for Jakes's autocorrelation. Neither the
Doppler shift nor how well that model fits is known, so a bank holds one predictor for each guess.
In every train, each is tried on the last pilot from those three spacings before it, which is as
far ahead as the burst lies. Their mean squared errors weigh them, and give the rms error s.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from sdr_comac.arrays import Floats

ORDER, SPACINGS_AHEAD = 3, 3
NUM_PILOTS = ORDER + SPACINGS_AHEAD
MEAN_MEMORY, ERROR_MEMORY = 64, 100
"""In passes. Empirical."""
EVIDENCE_PER_TRIAL = 0.25
"""Half of what Gaussian errors would give, as one pass's error is like the next one's."""

_TIMES: Floats = np.arange(1 - ORDER, 1, dtype=np.float64)
_DOPPLERS = np.geomspace(0.01, 0.8, 12) / SPACINGS_AHEAD
"""In cycles per spacing."""
_MISFITS = np.geomspace(1e-6, 0.3, 7)
"""The share of the variance that is noise, or that the model does not explain."""
_COSINES = np.cos(np.pi * (np.arange(16) + 0.5) / 16)


def _autocorrelation(lags: Floats) -> Floats:
    """Return that of a Rice process's power, and nearly its amplitude's, for each Doppler shift."""
    bessel = np.cos(2 * np.pi * np.multiply.outer(np.multiply.outer(_DOPPLERS, lags), _COSINES))
    j0 = bessel.mean(axis=-1)
    return np.asarray(0.85 * j0 + 0.15 * j0**2)  # for a Rice factor of 4.5 dB


_INVERSES = np.linalg.inv(
    _autocorrelation(_TIMES[:, None] - _TIMES)[:, None] + _MISFITS[:, None, None] * np.eye(ORDER)
)


@lru_cache(maxsize=4096)
def _bank(ahead: float) -> Floats:
    """Return every predictor's coefficients. The last predicts the mean."""
    coefficients = _INVERSES @ _autocorrelation(ahead - _TIMES)[:, None, :, None]
    return np.vstack([coefficients.reshape(-1, ORDER), np.zeros(ORDER)])


def gain_to_invert(predicted: float, error: float) -> float:
    """Return (p² + s²)/max(p, s), for a predicted power gain p with the rms error s.

    Dividing by that, and not by p, gives the least mean squared error, and never asks for much
    power in a fade that is only guessed.

    >>> gain_to_invert(1.0, 0.0), gain_to_invert(0.0, 0.1)
    (1.0, 0.10000000000000002)
    """
    return (predicted**2 + error**2) / max(predicted, error, 1e-30)


class GainPredictor:
    """One link's predictor.

    Attributes:
        mean_gain: The mean power gain.
    """

    def __init__(self) -> None:
        self.mean_gain = self._mean_amplitude = self._error = 0.0
        self._passes = self._trials = 0
        self._squared_errors = np.zeros(len(_bank(0.0)))
        self._weights, self._recent = self._squared_errors.copy(), np.zeros(ORDER)

    def hear(self, gains: Sequence[float], *, usual: bool = True) -> None:
        """Take in one pass's power gains: a train of `NUM_PILOTS`, or any others for the mean.

        A train that does not have the `usual` spacing teaches nothing, and predicts the mean.
        """
        amplitudes = [*map(math.sqrt, gains)]
        self._passes = min(self._passes + 1, MEAN_MEMORY)
        self.mean_gain += (sum(gains) / len(gains) - self.mean_gain) / self._passes
        self._mean_amplitude += (sum(amplitudes) / len(gains) - self._mean_amplitude) / self._passes
        if len(gains) != NUM_PILOTS or not usual:
            self._recent = np.zeros(ORDER)
            return
        swings = np.array(amplitudes) - self._mean_amplitude
        tried = np.maximum(_bank(SPACINGS_AHEAD) @ swings[:ORDER] + self._mean_amplitude, 0.0) ** 2
        self._trials = min(self._trials + 1, ERROR_MEMORY)
        self._squared_errors += ((tried - gains[-1]) ** 2 - self._squared_errors) / self._trials
        errors = self._squared_errors + 1e-30 * self.mean_gain**2
        weights = (errors.min() / errors) ** (EVIDENCE_PER_TRIAL * self._trials)
        self._weights, self._recent = weights / weights.sum(), swings[-ORDER:]
        self._error = float(np.sqrt(self._weights @ errors))

    def predict(self, ahead: float) -> tuple[float, float]:
        """Return the power gain so many spacings after the last pilot, and its rms error."""
        swing = float(self._weights @ _bank(round(ahead, 2)) @ self._recent)
        return max(self._mean_amplitude + swing, 0.0) ** 2, self._error
