"""What the radios of a simulation send: for how long, and with how much energy."""

from collections import Counter
from typing import Any

import numpy as np

from sdr_comac.channel.air import Air
from sdr_comac.channel.draws import WEAKEST_GAIN, RadioId, Role
from sdr_comac.common.arrays import Samples


class Meter:
    """Counts every burst that is put on an air from now on.

    Attributes:
        samples: How many each radio has sent.
        energy: Of all that the nodes have sent, as E·g/N₀. N₀ is the fusion center's noise density
            and g the weakest node's mean power gain, so one symbol that this node sends to arrive
            at the nominal level counts as `snr_db`, made linear.
    """

    def __init__(self, air: Air) -> None:
        self.samples: Counter[RadioId] = Counter()
        self.energy = 0.0
        self._transmit, self._per_unit = air.transmit, WEAKEST_GAIN / air.noise_power
        air.transmit = self._count  # type: ignore[method-assign]

    def _count(self, radio: RadioId, samples: Samples, at: int, gain_db: float, **how: Any) -> None:
        self.samples[radio] += len(samples)
        if radio.role == Role.NODE:
            energy = float(np.square(np.abs(samples)).sum(dtype=np.float64))
            self.energy += energy * 10 ** (gain_db / 10) * self._per_unit
        self._transmit(radio, samples, at, gain_db, **how)
