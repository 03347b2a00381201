"""One radio's chains of impairments, as a channel's settings and its seed make them."""

import math
from dataclasses import dataclass

import numpy as np

from sdr_comac.channel.draws import FUSION, RX, TX, Draws, RadioId, Role
from sdr_comac.channel.impairments.base import Impairment, Site
from sdr_comac.channel.impairments.blocker import Blocker, is_sampled
from sdr_comac.channel.impairments.compression import Compression
from sdr_comac.channel.impairments.converter import Converter
from sdr_comac.channel.impairments.droop import Droop
from sdr_comac.channel.impairments.mixer import Mixer
from sdr_comac.channel.impairments.oscillator import CarrierOffset
from sdr_comac.channel.impairments.phase_noise import PhaseNoise
from sdr_comac.channel.impairments.tilt import Tilt
from sdr_comac.channel.impairments.warm_up import WarmUp
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ConfigError
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.phy.waveform import BANDWIDTH_SYMBOL_RATES, OVERSAMPLING


class Frontend:
    """All that lies between a radio's samples and its antenna.

    Attributes:
        receive: From the amplified signal and its noise to the samples.
        reach: How many samples that needs on each side of a block.
        up, down: From the radio's own carrier to the fusion center's, and back.
        leakage: The carrier that the transmitter leaks during a burst.
        start_errors: Gives one draw per burst.
        droop: Follows the transmitter's chain.
        blocker: What a node hears beside the beacons.
    """

    def __init__(self, spec: AirSpec, draws: Draws, radio: RadioId) -> None:
        flaws, channel, bits = draws.flaws(radio), spec.impairments, spec.impairments.bits
        offset = flaws.offset - draws.flaws(FUSION).offset
        self.up, self.down = CarrierOffset(offset), CarrierOffset(-offset)
        self.leakage, self.noise = flaws.dc[TX], draws.noise(radio)
        self.start_errors = draws.start_errors(radio)
        converter: list[Impairment] = [Converter(bits)] if bits else []
        self._baseband = list(converter)
        if flaws.image[TX]:
            self._baseband.append(Mixer(flaws.image[TX]))
        self.droop = Droop(channel.droop_db, spec.rate_hz) if channel.droop_db else None
        self.blocker = _blocker(spec, draws, offset) if radio.role == Role.NODE else None
        self._compression_db = channel.compression_db
        self._output: list[Impairment] = []
        self.receive: list[Impairment] = []
        for side, chain, sign in ((TX, self._baseband, 1), (RX, self.receive, -1)):
            rng = draws.analog(radio)  # Both sides draw alike, as they share one oscillator.
            tilt_db = channel.tilt_db * rng.uniform(-1, 1, 2)[side]
            if tilt_db:
                half_width = BANDWIDTH_SYMBOL_RATES / OVERSAMPLING / 2
                chain.append(Tilt(tilt_db, spec.modem.waveform.offset, half_width))
            if channel.phase_noise_deg or channel.wander_hz:
                noise = (channel.phase_noise_deg, channel.phase_noise_corner_hz, channel.wander_hz)
                chain.append(PhaseNoise(*noise, spec.rate_hz, sign, rng))
        if channel.warm_up_hz_per_s or channel.warm_up_db_per_s:
            hz_per_s, db_per_s = draws.warm_up(radio)
            hz_per_s -= draws.warm_up(FUSION)[0]
            self._output.append(WarmUp(hz_per_s, db_per_s[TX], spec.rate_hz))
            self.receive.append(WarmUp(-hz_per_s, db_per_s[RX], spec.rate_hz))
        for number, make in enumerate(spec.own_impairments):
            for side, chain in ((TX, self._output), (RX, self.receive)):
                rng, name = draws.own(radio, side, number), radio.role.name.lower()
                site = Site(
                    name, radio.number, "receive" if side else "transmit", spec.rate_hz, rng
                )
                chain.append(_Checked(make(site)))
        if flaws.image[RX] or flaws.dc[RX]:
            self.receive.append(Mixer(flaws.image[RX], flaws.dc[RX]))
        self.receive += converter
        self.reach = sum(impairment.reach for impairment in self.receive)

    def transmit(self, gain_db: float) -> list[Impairment]:
        """Return the chain from the samples to the amplifier's output, but for this analog gain."""
        if isinstance(self._compression_db, str):
            return self._baseband + self._output
        amplifier = Compression(db_to_power(self._compression_db - gain_db))
        return [*self._baseband, amplifier, *self._output]


def _blocker(spec: AirSpec, draws: Draws, offset: float) -> Blocker | None:
    """Return the blocker at a node whose carrier is `offset` above the fusion center's."""
    channel = spec.impairments
    if channel.blocker_db == "off" or not is_sampled(channel.blocker_offset_hz, spec.rate_hz):
        return None
    beacon = draws.weakest_path * draws.chain_gain(FUSION, TX, 0) * draws.step_gain(FUSION, TX, 0.0)
    if channel.compression_db != "off":
        amplifier = Compression(db_to_power(channel.compression_db))
        beacon *= abs(amplifier(np.ones(1, np.complex64), 0).item())
    amplitude = beacon * math.sqrt(db_to_power(channel.blocker_db))
    return Blocker(channel.blocker_offset_hz / spec.rate_hz - offset, amplitude)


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
