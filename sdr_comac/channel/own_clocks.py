"""How bursts get to each antenna when each radio counts samples by its own crystal."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from sdr_comac.channel.burst import Burst, Leakage, Piece
from sdr_comac.channel.draws import FUSION, WEAKEST_GAIN, Draws, RadioId, Role
from sdr_comac.channel.impairments.delay import DELAY_REACH
from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.oscillator import CarrierOffset
from sdr_comac.channel.impairments.sample_clock import Resampled, Route
from sdr_comac.channel.links import Emission, Links
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import mix


@dataclass
class _Sent:
    """A burst that is still on its sender's clock.

    Attributes:
        start, end: Times of the air's, which take in the echoes and the interpolator's tails.
        envelope: The burst with the band's centre moved to 0 Hz.
        heard: The burst on the clock of each radio that has listened to it.
    """

    sender: RadioId
    start: int
    end: int
    envelope: Burst
    fraction: float
    heard: dict[RadioId, Resampled] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.envelope.size


class OwnClockLinks(Links[_Sent]):
    """A burst is stored as it was sent, and resampled for each listener as that one reads."""

    def __init__(self, spec: AirSpec, draws: Draws, path_of: Callable[[int, bool], Fading]) -> None:
        super().__init__(spec, draws, path_of)
        self._route = cache(self._make_route)

    def add_at_node(
        self, total: Samples, node: RadioId, time: int, down: CarrierOffset, gain: float
    ) -> None:
        for heard in self._within(self._downlink, node, time, len(total)):
            heard.add(total, time, down.frequency, gain)

    def at_fusion(self, radio: RadioId, time: int, count: int) -> Samples:
        total, bursts = np.zeros(count, np.complex64), self._uplink_in_order()
        if radio.role == Role.RECEIVER:
            bursts += self._downlink
        for heard in self._within(bursts, radio, time, count):
            heard.add(total, time)
        return total

    def _burst_of(self, emission: Emission) -> _Sent:
        sender, gain, centre = emission.sender, emission.gain, self._spec.modem.waveform.offset
        start, end = emission.start, emission.start + emission.length
        pieces = [
            Piece(0, start + place, mix(samples, -centre, start + place, gain))
            for place, samples in emission.parts
        ]
        leakage = None
        if emission.leakage:
            leakage = Leakage(start, end, -centre, [emission.leakage * gain])
        clock, echo = self._draws.sample_clock(sender), math.ceil(self._draws.tap_delays[-1])
        return _Sent(
            sender=sender,
            start=clock.air_time(start) - DELAY_REACH,
            end=clock.air_time(end) + echo + DELAY_REACH,
            envelope=Burst(sender, start, end, 1, pieces, leakage, None),
            fraction=emission.fraction,
        )

    def _within(
        self, bursts: list[_Sent], listener: RadioId, time: int, count: int
    ) -> list[Resampled]:
        """Return those of the bursts that fall into a read, on its radio's clock."""
        clock = self._draws.sample_clock(listener)
        first, end = clock.air_time(time), clock.air_time(time + count)
        bursts = [burst for burst in bursts if burst.start < end and first < burst.end]
        for burst in bursts:
            if listener not in burst.heard:
                sent, route = burst.envelope, self._route(burst.sender, listener)
                burst.heard[listener] = Resampled(
                    sent.add_ray, sent.start, sent.end, burst.fraction, route
                )
        return [burst.heard[listener] for burst in bursts]

    def _make_route(self, sender: RadioId, listener: RadioId) -> Route:
        spec, draws = self._spec, self._draws
        offset = draws.flaws(sender).offset - draws.flaws(FUSION).offset
        if sender.role == Role.NODE:
            gains, delays = self._uplink_path(sender).every, draws.tap_delays
        elif listener.role == Role.NODE:
            gains, delays = self._path_of(listener.number, False).every, draws.tap_delays
        else:
            gains, delays = _from_own_transmitter, np.zeros(1)
        return Route(
            sender=draws.sample_clock(sender),
            listener=draws.sample_clock(listener),
            gains=gains,
            delays=delays,
            doppler_hz=spec.impairments.shift_hz,
            centre=spec.modem.waveform.offset + offset,
            rate_hz=spec.rate_hz,
        )


def _from_own_transmitter(first: float, step: float, count: int) -> Samples:
    return np.full((1, count), math.sqrt(WEAKEST_GAIN), np.complex64)
