"""The bursts on the air, and how they get to each antenna while all radios share a sample clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdr_comac.channel.burst import Burst, Leakage, Piece
from sdr_comac.channel.draws import WEAKEST_GAIN, Draws, RadioId, Role
from sdr_comac.channel.impairments.delay import DELAY_REACH, delay_taps
from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.oscillator import CarrierOffset
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import convolve, phasor

MAX_SPENT_SAMPLES = 1 << 17
"""A longer burst is freed as soon as it is forgotten, as its memory matters more. Empirical."""


class Emission(NamedTuple):
    """A burst as it leaves a transmitter's chain.

    Attributes:
        start, fraction: It begins at their sum, by its sender's clock.
        parts: Those that are not silent, each with its place in the burst.
        up, gain: The mixer to the fusion center's carrier, and the amplitude gain, still to come.
        leakage: The amplitude of the carrier that leaks meanwhile.
    """

    sender: RadioId
    start: int
    fraction: float
    length: int
    parts: list[tuple[int, Samples]]
    up: CarrierOffset
    gain: complex
    leakage: complex


class _Held(Protocol):
    """A burst as it is stored. Its start and its end are times of the air's."""

    @property
    def sender(self) -> RadioId: ...
    @property
    def start(self) -> int: ...
    @property
    def end(self) -> int: ...
    @property
    def size(self) -> int: ...


Held = TypeVar("Held", bound=_Held)


class Links(ABC, Generic[Held]):
    """Holds the bursts, and carries them over each node's path. Times are a radio's own.

    Args:
        path_of: Gives a node's path, or that of its second antenna.

    Attributes:
        stored_samples: What the bursts would take if their silences were stored too.
    """

    def __init__(self, spec: AirSpec, draws: Draws, path_of: Callable[[int, bool], Fading]) -> None:
        self._spec, self._draws, self._path_of = spec, draws, path_of
        self._downlink: list[Held] = []
        self._uplink: list[Held] = []
        self._spent: list[Held] = []
        """Forgotten bursts, of which each new one frees one, and so takes over its memory. Freed
        all at once, that of a large network would go back to the kernel in every pass."""
        self.stored_samples = 0

    def send(self, emission: Emission) -> None:
        """Put a burst on the air."""
        del self._spent[-1:]
        burst = self._burst_of(emission)
        (self._uplink if emission.sender.role == Role.NODE else self._downlink).append(burst)
        self.stored_samples += burst.size

    def forget(self, downlink_before: int, uplink_before: int) -> None:
        """Drop the bursts that end before these times of the air's."""
        self._downlink = [burst for burst in self._downlink if burst.end > downlink_before]
        if spent := [burst for burst in self._uplink if burst.end <= uplink_before]:
            self._spent = [burst for burst in spent if burst.size <= MAX_SPENT_SAMPLES]
        self._uplink = [burst for burst in self._uplink if burst.end > uplink_before]
        self.stored_samples = sum(burst.size for burst in self._downlink + self._uplink)

    @abstractmethod
    def add_at_node(
        self, total: Samples, node: RadioId, time: int, down: CarrierOffset, gain: float
    ) -> None:
        """Add what a node hears, through its mixer and gain, to samples that begin at `time`."""

    @abstractmethod
    def at_fusion(self, radio: RadioId, time: int, count: int) -> Samples:
        """Return what the network's own radios put on a fusion center's antenna."""

    @abstractmethod
    def _burst_of(self, emission: Emission) -> Held: ...

    def _uplink_path(self, node: RadioId) -> Fading:
        return self._path_of(node.number, self._spec.impairments.antennas == "separate")

    def _uplink_in_order(self) -> list[Held]:
        """Floating-point sums depend on their order, so the order is fixed."""
        return sorted(self._uplink, key=lambda burst: (burst.sender, burst.start))


class SharedClockLinks(Links[Burst]):
    """A burst is delayed once for each ray, and all listeners take those same samples."""

    def add_at_node(
        self, total: Samples, node: RadioId, time: int, down: CarrierOffset, gain: float
    ) -> None:
        for burst in self._downlink:
            if heard := burst.faded(self._path_of(node.number, False), time, time + len(total)):
                place, faded = heard
                down.add(total[place], faded, time + place.start, gain)

    def at_fusion(self, radio: RadioId, time: int, count: int) -> Samples:
        total = np.zeros(count, np.complex64)
        if radio.role == Role.RECEIVER:
            for burst in self._downlink:
                burst.add_ray(total, time)
            total *= np.float32(math.sqrt(WEAKEST_GAIN))
        for burst in self._uplink_in_order():
            if not burst.path:
                burst.add_ray(total, time)
            elif heard := burst.faded(burst.path, time, time + count):
                place, faded = heard
                total[place] += faded
        return total

    def _burst_of(self, emission: Emission) -> Burst:
        sender, start, up, gain = emission.sender, emission.start, emission.up, emission.gain
        delays = [delay + emission.fraction for delay in self._draws.tap_delays.tolist()]
        reach = DELAY_REACH if any(delays) else 0
        taps: NDArray[Any] = delay_taps(delays) if reach else np.ones((1, 1))
        path = self._uplink_path(sender) if sender.role == Role.NODE else None
        if path and path.frozen:
            # The rays are then one filter. Taps that stay real take half the time.
            fades, path = path.gains(start, 1).T, None
            taps, gain = (taps, gain * fades.item()) if len(taps) == 1 else (fades @ taps, gain)
        first, pieces = start - reach, []
        for place, samples in emission.parts:
            sent = up(samples, first + place, gain)
            for ray in range(len(taps)):
                delayed = convolve(sent, taps[ray]) if reach else sent
                pieces.append(Piece(ray, first + place, delayed))
        leakage = None
        if emission.leakage:
            responses = taps.dot(_tap_turns(up.frequency, taps.shape[1])).tolist()
            amplitudes = [emission.leakage * gain * response for response in responses]
            leakage = Leakage(start, start + emission.length, up.frequency, amplitudes)
        end = first + emission.length + taps.shape[1] - 1
        return Burst(sender, first, end, len(taps), pieces, leakage, path)


@lru_cache(maxsize=1 << 14)
def _tap_turns(offset: float, num_taps: int) -> Samples:
    return phasor(-offset, num_taps)
