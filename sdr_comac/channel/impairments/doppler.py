"""Rice fading that moves, with Jakes's spectrum."""

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.knots import between_knots
from sdr_comac.phy.dsp import unit

SCATTERERS = 64


class JakesFading(Fading):
    """h_i(t) = d_i + s_i·Σ_n exp(j·(2π·f_D·cos(α_n)·t + θ_n))/√N, as in Clarke's model.

    The scattered part has the autocorrelation J₀(2π·f_D·τ). Each angle α lies in a sector of its
    own on the half circle, so that one realisation has that too.

    Args:
        direct, scattered: The amplitudes d and s of each ray.
        doppler: f_D, in cycles per sample.
    """

    def __init__(
        self, direct: Samples, scattered: Floats, doppler: float, rng: np.random.Generator
    ) -> None:
        shape = (len(scattered), SCATTERERS, 1)
        angles = np.pi * (np.arange(SCATTERERS)[:, None] + rng.random(shape)) / SCATTERERS
        self._frequencies, self._turns = doppler * np.cos(angles), rng.random(shape)
        self._direct = direct[:, None].astype(np.complex64)
        self._scattered = (scattered[:, None] / np.sqrt(SCATTERERS)).astype(np.float32)

    def gains(self, time: int, count: int) -> Samples:
        return between_knots(self.at, time, count)

    def at(self, times: Floats) -> Samples:
        """Return the gains at any times, shaped (rays, times)."""
        turns = self._frequencies * times + self._turns
        turns -= np.rint(turns)
        return np.asarray(self._direct + self._scattered * unit(2 * np.pi * turns).sum(axis=1))
