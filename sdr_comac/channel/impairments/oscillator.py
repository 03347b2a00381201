"""An oscillator that is off its frequency."""

from dataclasses import dataclass

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import add_mixed, mix


@dataclass(frozen=True)
class CarrierOffset(Impairment):
    """y[n] = gain·x[n]·exp(j·2π·frequency·n), with the frequency in cycles per sample."""

    frequency: float

    def __call__(self, samples: Samples, time: int, gain: complex = 1.0) -> Samples:
        return mix(samples, self.frequency, time, gain)

    def add(self, total: Samples, samples: Samples, time: int, gain: complex) -> None:
        """Add the output to `total`, which saves a pass over the samples."""
        add_mixed(total, samples, self.frequency, time, gain)
