"""How bursts get to each antenna when each radio counts samples by its own crystal."""

import math
from dataclasses import dataclass, field

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.channel.burst import Burst, Leakage, Piece
from sdr_comac.channel.draws import WEAKEST_GAIN, RadioId, Role
from sdr_comac.channel.impairments.delay import DELAY_REACH
from sdr_comac.channel.impairments.oscillator import CarrierOffset
from sdr_comac.channel.impairments.sample_clock import Resampled, Route
from sdr_comac.channel.links import Emission, Links


@dataclass
class _Sent:
    """A burst that is still on its sender's clock.

    Attributes:
        start, end: Times of the air's, which take in the echoes and the interpolator's tails.
        frequency: Of the sender's carrier, from the fusion center's.
        heard: The burst on the clock of each radio that has listened to it.
    """

    sender: RadioId
    start: int
    end: int
    own: Burst
    fraction: float
    frequency: float
    heard: dict[RadioId, Resampled] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.own.size


class OwnClockLinks(Links[_Sent]):
    """A burst is stored as it was sent, and resampled for each listener as that one reads."""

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
        sender, up, gain = emission.sender, emission.up, emission.gain
        start, end = emission.start, emission.start + emission.length
        pieces = [
            Piece(0, start + place, up(samples, start + place, gain))
            for place, samples in emission.parts
        ]
        leakage = None
        if emission.leakage:
            leakage = Leakage(start, end, up.frequency, [emission.leakage * gain])
        clock, echo = self._draws.sample_clock(sender), math.ceil(self._draws.tap_delays[-1])
        return _Sent(
            sender=sender,
            start=clock.air_time(start) - DELAY_REACH,
            end=clock.air_time(end) + echo + DELAY_REACH,
            own=Burst(sender, start, end, 1, pieces, leakage, None),
            fraction=emission.fraction,
            frequency=up.frequency,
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
                own, route = burst.own, self._route(burst, listener)
                burst.heard[listener] = Resampled(
                    own.add_ray, own.start, burst.fraction, own.end - own.start, route
                )
        return [burst.heard[listener] for burst in bursts]

    def _route(self, burst: _Sent, listener: RadioId) -> Route:
        spec, draws, sender = self._spec, self._draws, burst.sender
        if sender.role == Role.NODE:
            gains, delays = self._uplink_path(sender).at, draws.tap_delays
        elif listener.role == Role.NODE:
            gains, delays = self._path_of(listener.number, False).at, draws.tap_delays
        else:
            gains, delays = _from_own_transmitter, np.zeros(1)
        return Route(
            sender=draws.sample_clock(sender),
            listener=draws.sample_clock(listener),
            gains=gains,
            delays=delays,
            doppler=spec.impairments.shift_hz / spec.rate_hz,
            centre=spec.modem.waveform.offset + burst.frequency,
            rate_hz=spec.rate_hz,
        )


def _from_own_transmitter(times: Floats) -> Samples:
    return np.full((1, len(times)), math.sqrt(WEAKEST_GAIN), np.complex64)
