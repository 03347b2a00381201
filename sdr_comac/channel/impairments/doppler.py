"""Rice fading that moves, with Jakes's spectrum."""

import numpy as np

from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.tones import Tones
from sdr_comac.common.arrays import Floats, Samples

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
        shape = (len(scattered), SCATTERERS)
        angles = np.pi * (np.arange(SCATTERERS) + rng.random(shape)) / SCATTERERS
        amplitudes = np.broadcast_to(scattered[:, None] / np.sqrt(SCATTERERS), shape)
        self._tones = Tones(  # The direct ray is a tone that stands still.
            np.column_stack([amplitudes, np.abs(direct)]),
            np.column_stack([doppler * np.cos(angles), np.zeros(len(direct))]),
            np.column_stack([rng.random(shape), np.angle(direct) / (2 * np.pi)]),
        )
        self._still = None if doppler else self._tones.at(np.zeros(1))

    def gains(self, time: int, count: int) -> Samples:
        return self._tones(time, count)

    def at(self, times: Floats) -> Samples:
        return self._tones.at(times)

    def every(self, first: float, step: float, count: int) -> Samples:
        if self._still is not None:
            return self._still.repeat(count, axis=1)
        return self._tones.every(first, step, count)
