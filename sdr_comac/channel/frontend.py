"""One radio's chains of impairments, as a channel's settings and its seed make them."""

from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.channel.draws import FUSION, RX, TX, Draws, RadioId
from sdr_comac.channel.impairments.base import Impairment, Site
from sdr_comac.channel.impairments.converter import Converter
from sdr_comac.channel.impairments.mixer import Mixer
from sdr_comac.channel.impairments.oscillator import CarrierOffset
from sdr_comac.channel.spec import AirSpec
from sdr_comac.errors import ConfigError


class Frontend:
    """All that lies between a radio's samples and its antenna.

    Attributes:
        transmit: From the samples to the amplifier's output, on the radio's own carrier.
        receive: From the amplified signal and its noise to the samples.
        up, down: From the radio's own carrier to the fusion center's, and back.
        leakage: The carrier that the transmitter leaks during a burst.
        start_errors: Gives one draw per burst.
    """

    def __init__(self, spec: AirSpec, draws: Draws, radio: RadioId) -> None:
        flaws, bits = draws.flaws(radio), spec.impairments.bits
        offset = flaws.offset - draws.flaws(FUSION).offset
        self.up, self.down = CarrierOffset(offset), CarrierOffset(-offset)
        self.leakage, self.noise = flaws.dc[TX], draws.noise(radio)
        self.start_errors = draws.start_errors(radio)
        converter: list[Impairment] = [Converter(bits)] if bits else []
        self.transmit = converter + [Mixer(flaws.image[TX])] * bool(flaws.image[TX])
        self.receive: list[Impairment] = []
        for number, make in enumerate(spec.own_impairments):
            for side, chain in ((TX, self.transmit), (RX, self.receive)):
                rng, name = draws.own(radio, side, number), radio.role.name.lower()
                site = Site(
                    name, radio.number, "receive" if side else "transmit", spec.rate_hz, rng
                )
                chain.append(_Checked(make(site)))
        if flaws.image[RX] or flaws.dc[RX]:
            self.receive.append(Mixer(flaws.image[RX], flaws.dc[RX]))
        self.receive += converter


@dataclass(frozen=True)
class _Checked(Impairment):
    """A user's impairment, whose samples are made sure of."""

    own: Impairment

    def __post_init__(self) -> None:
        object.__setattr__(self, "reach", self.own.reach)

    def __call__(self, samples: Samples, time: int) -> Samples:
        made = np.ascontiguousarray(self.own(samples.copy(), time), dtype=np.complex64)
        if made.shape != samples.shape or not np.isfinite(made).all():
            raise ConfigError(
                f"the impairment {type(self.own).__name__} must return as many samples as it is "
                "given, all of them finite"
            )
        return made
