"""Predicts a fading gain from the last few beacons and pilots, as far as predictions have held.

The power gain g = |h|² needs no phase, and is band-limited to twice the Doppler shift. Beside a
strong direct path its root is smoother still. So with x either of the two,

    x̂(t) = x̄ + Σ_i c_i(t)·(x_i − x̄)

The coefficients are Wiener's for Jakes's autocorrelation. Neither the Doppler shift nor how well
that model fits is known, so a bank holds one predictor for each guess. Each is tried on the later
pilot or beacon that lies nearest to the burst. Their mean squared errors weigh them, and give the
rms error s.
"""

from collections import deque
from functools import lru_cache

import numpy as np

from sdr_comac.common.arrays import Floats

ORDER = 5
MEAN_MEMORY, ERROR_MEMORY = 64, 100
"""In passes. Empirical."""
EVIDENCE_PER_TRIAL = 0.25
"""Half of what Gaussian errors would give, as one pass's error is like the next one's."""
OLDEST_HORIZONS = 5.0
"""A gain is left out once it is so many times as old as the burst lies ahead."""
TICK_S = 1e-4
"""Times are rounded to this, in which a gain moves by under 0.2 % at 3 Hz."""

_DOPPLERS_HZ = np.geomspace(0.2, 100, 17)
_MISFITS = np.geomspace(1e-6, 0.3, 6)
"""The share of the variance that is noise, or that the model does not explain."""
_COSINES = np.cos(np.pi * (np.arange(16) + 0.5) / 16)

Ticks = tuple[int, ...]


def _autocorrelation(lags: Floats) -> Floats:
    """Return that of a Rice process's power, and nearly its root's, for each Doppler shift."""
    turns = np.multiply.outer(np.multiply.outer(_DOPPLERS_HZ * TICK_S, lags), _COSINES)
    j0 = np.cos(2 * np.pi * turns).mean(axis=-1)
    return np.asarray(0.85 * j0 + 0.15 * j0**2)  # for a Rice factor of 4.5 dB


@lru_cache(maxsize=256)
def _inverses(ages: Ticks) -> Floats:
    correlations = _autocorrelation(np.subtract.outer(ages, ages))[:, None]
    return np.asarray(np.linalg.inv(correlations + _MISFITS[:, None, None] * np.eye(len(ages))))


@lru_cache(maxsize=2048)
def _bank(ages: Ticks, ahead: int) -> Floats:
    """Return a row of coefficients for each predictor. The last predicts the mean."""
    coefficients = _inverses(ages) @ _autocorrelation(np.add(ages, ahead))[:, None, :, None]
    return np.vstack([coefficients.reshape(-1, len(ages)), np.zeros(len(ages))])


def gain_to_invert(predicted: float, error: float) -> float:
    """Return (p² + s²)/max(p, s), for a predicted power gain p with the rms error s.

    Dividing by that, and not by p, gives the least mean squared error, and never asks for much
    power in a fade that is only guessed.

    >>> gain_to_invert(1.0, 0.0), gain_to_invert(0.0, 0.1)
    (1.0, 0.10000000000000002)
    """
    return (predicted**2 + error**2) / max(predicted, error, 1e-30)


class _Forecast:
    """What every predictor of the bank expects, from the gains up to one beacon."""

    def __init__(self, heard: deque[tuple[float, float]], burst_s: float, means: Floats) -> None:
        self.now_s, self.burst_s, self._means = heard[-1][0], burst_s, means
        oldest_s = self.now_s - OLDEST_HORIZONS * (burst_s - self.now_s)
        recent = [(time_s, gain) for time_s, gain in heard if time_s >= oldest_s]
        self._ages = tuple(round((self.now_s - time_s) / TICK_S) for time_s, _ in recent)
        self._swings = np.array([(gain**0.5, gain) for _, gain in recent]) - means

    def at(self, time_s: float) -> Floats:
        """Return the power gains, shaped (predictors, 2): by way of the root, and directly."""
        bank = _bank(self._ages, round((time_s - self.now_s) / TICK_S))
        gains = np.maximum(bank @ self._swings + self._means, 0.0)
        gains[:, 0] **= 2
        return np.asarray(gains)


class GainPredictor:
    """One link's predictor.

    Attributes:
        mean_gain: The mean power gain.
    """

    def __init__(self) -> None:
        self.mean_gain = self._mean_root = 0.0
        self._passes = self._trials = 0
        self._heard: deque[tuple[float, float]] = deque(maxlen=ORDER)
        self._forecast: _Forecast | None = None
        shape = (len(_DOPPLERS_HZ) * len(_MISFITS) + 1, 2)
        self._squared_errors, self._weights = np.zeros(shape), np.full(shape, 0.5 / shape[0])
        self._error = 0.0

    def hear_pilot(self, time_s: float, gain: float) -> None:
        """Take in a pilot's power gain."""
        self._heard.append((time_s, gain))

    def hear_beacon(self, time_s: float, gain: float) -> None:
        """Take in a beacon's power gain, and judge the forecast of the pass before."""
        self._heard.append((time_s, gain))
        self._passes = min(self._passes + 1, MEAN_MEMORY)
        self.mean_gain += (gain - self.mean_gain) / self._passes
        self._mean_root += (gain**0.5 - self._mean_root) / self._passes
        if self._forecast:
            self._judge(self._forecast)
            self._forecast = None

    def look_ahead(self, burst_s: float) -> None:
        """Make the forecast for a burst whose middle is at this time."""
        means = np.array([self._mean_root, self.mean_gain])
        self._forecast = _Forecast(self._heard, burst_s, means)

    def predict(self, time_s: float) -> tuple[float, float]:
        """Return the power gain at a time within that burst, and its rms error."""
        assert self._forecast is not None
        return float(np.vdot(self._weights, self._forecast.at(time_s))), self._error

    def _judge(self, forecast: _Forecast) -> None:
        time_s, gain = min(self._heard, key=lambda heard: abs(heard[0] - forecast.burst_s))
        if not forecast.now_s < time_s < forecast.now_s + 3 * (forecast.burst_s - forecast.now_s):
            return
        self._trials = min(self._trials + 1, ERROR_MEMORY)
        misses = (forecast.at(time_s) - gain) ** 2
        self._squared_errors += (misses - self._squared_errors) / self._trials
        errors = self._squared_errors + 1e-30 * self.mean_gain**2
        weights = (errors.min() / errors) ** (EVIDENCE_PER_TRIAL * self._trials)
        self._weights = weights / weights.sum()
        self._error = float(np.sqrt(np.vdot(self._weights, errors)))
