"""The interface of an impairment: something that the emulator does to samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sdr_comac.common.arrays import Samples


@dataclass(frozen=True)
class Site:
    """Where an impairment of your own sits. The emulator makes one for each side of each radio.

    Attributes:
        role: `node`, `fusion`, or `receiver` for a fusion center's separate one.
        index: A node's index.
        side: `transmit` is after the converter and the mixer, and `receive` is before them.
        sample_rate_hz: Of the samples, and of their times.
        rng: This site's own generator, from the network's seed.
    """

    role: str
    index: int
    side: Literal["transmit", "receive"]
    sample_rate_hz: float
    rng: np.random.Generator


class Impairment(ABC):
    """Maps samples at a time to samples. Full scale is 1.

    A class of your own is made with a `Site` as its only argument. On the transmit side it is
    given the parts of a burst that are not silent, and on the receive side each block that is read.

    Attributes:
        reach: How many neighbours on each side an output sample depends on. The emulator gives it
            that many more, and drops them afterwards.
    """

    reach = 0

    @abstractmethod
    def __call__(self, samples: Samples, time: int) -> Samples:
        """Return as many samples, and leave the given ones unchanged. `time` is the first's."""


def apply(chain: Iterable[Impairment], samples: Samples, time: int) -> Samples:
    """Pass samples through impairments in turn."""
    for impairment in chain:
        samples = impairment(samples, time)
    return samples
