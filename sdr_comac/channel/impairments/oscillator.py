"""An oscillator that is off its frequency."""

from dataclasses import dataclass

from sdr_comac.arrays import Samples
from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.phy.dsp import phasor


@dataclass(frozen=True)
class CarrierOffset(Impairment):
    """y[n] = x[n]·exp(j·2π·frequency·n), with the frequency in cycles per sample."""

    frequency: float

    def __call__(self, samples: Samples, time: int) -> Samples:
        return (
            samples * phasor(self.frequency, samples.shape[-1], time) if self.frequency else samples
        )
