"""The path between one node and the fusion center, as the gains of its rays."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Floats, Samples


class Fading(Impairment):
    """Adds up rays, y[n] = Σ h_i[n]·x_i[n]. The samples have a row for each ray, already delayed.

    Attributes:
        frozen: The gains hold for a whole burst.
    """

    frozen = False

    @abstractmethod
    def gains(self, time: int, count: int) -> Samples:
        """Return h, path loss included, shaped (rays, count); if frozen, (rays, 1)."""

    @abstractmethod
    def at(self, times: Floats) -> Samples:
        """Return h at any times, shaped (rays, times); if frozen, all have that of the first."""

    def every(self, first: float, step: float, count: int) -> Samples:
        """Return h at evenly spaced times, which some paths can do more quickly than `at`."""
        return self.at(first + step * np.arange(count, dtype=np.float64))

    def __call__(self, samples: Samples, time: int) -> Samples:
        faded: Samples = samples * self.gains(time, samples.shape[1])
        for ray in range(1, len(faded)):
            faded[0] += faded[ray]
        return np.asarray(faded[0])


@dataclass(frozen=True)
class BlockFading(Fading):
    """Gains that are drawn anew for each round. `draw` gives them at a time."""

    frozen = True
    draw: Callable[[int], Samples]

    def gains(self, time: int, count: int) -> Samples:
        return self.draw(time)[:, None]

    def at(self, times: Floats) -> Samples:
        return np.repeat(self.gains(int(times[0]), 1), len(times), axis=1)
