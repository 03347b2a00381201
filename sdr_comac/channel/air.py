"""The air between the radios: bursts go in, and any radio's received samples come out.

The network is a star. Nodes hear fusion centers; a fusion center hears nodes, and a separate
receiver also hears its own transmitter. Signals are held at the first fusion center's carrier.
"""

import bisect
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Samples
from sdr_comac.channel.draws import NOMINAL_LEVEL, RX, TX, WEAKEST_GAIN, Draws, Noise, RadioId, Role
from sdr_comac.channel.impairments import (
    DELAY_REACH,
    active_spans,
    delay_taps,
    quantise,
    with_image,
)
from sdr_comac.config.flowgraph import MAX_NODES, Flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.phy.beacon import BeaconFlags
from sdr_comac.phy.dsp import Fir, db_to_power, phasor
from sdr_comac.phy.search import BeaconSearch
from sdr_comac.scheme.query import PowerMap

HUB = RadioId(Role.FUSION, 0)


class Stranger(Protocol):
    """Any other signal that reaches the fusion center's antenna."""

    def render(self, start: int, count: int, round_index: int | None) -> Samples | None:
        """Return it, with the nominal level at power 1. The round is None during start-up."""


@dataclass(frozen=True)
class _Burst:
    """`rays` has one row for an uplink burst, and one a multipath delay for a downlink burst."""

    sender: RadioId
    start: int
    rays: Samples

    @property
    def end(self) -> int:
        return self.start + int(self.rays.shape[1])

    def overlap(self, start: int, count: int) -> tuple[Samples, slice]:
        first = max(start, self.start)
        last = max(min(start + count, self.end), first)
        piece = self.rays[:, first - self.start : last - self.start]
        return piece, slice(first - start, last - start)


@lru_cache(maxsize=MAX_NODES + 16)
def _tap_turns(offset: float, num_taps: int) -> Samples:
    return phasor(-offset, num_taps)


class Air:
    """Applies the channel. Its output depends on the seed and the bursts, not on their order.

    Fading is new for each result. The air learns where a result begins as a node would, by
    decoding the beacons, so that it works behind any driver and needs no side channel.
    """

    def __init__(self, flowgraph: Flowgraph, strangers: Sequence[Stranger] = ()) -> None:
        network, self._channel = flowgraph.network, flowgraph.channel.impairments()
        self._modem = Schedule.of(flowgraph).modem
        sps, rate_hz = self._modem.waveform.samples_per_symbol, network.sample_rate_hz
        self.draws = Draws(
            self._channel, network.seed, flowgraph.num_nodes, rate_hz, flowgraph.channel.carrier_hz
        )
        self.noise_power = sps * NOMINAL_LEVEL / db_to_power(network.snr_db)
        self._early = self._channel.start_error_symbols * sps
        self._late = self._early + self._channel.untimed_s * rate_hz
        self._strangers = strangers
        self._noises: dict[RadioId, Noise] = {}
        self._start_errors: dict[RadioId, np.random.Generator] = {}
        self._downlink: list[_Burst] = []
        self._uplink: list[_Burst] = []
        self._epoch_starts: deque[int] = deque([0], maxlen=16)
        self._latest_epoch = 0
        self._round: int | None = None
        self.stored_samples = 0

    def transmit(
        self, radio: RadioId, samples: Samples, at: int, gain_db: float, *, exact: bool = False
    ) -> None:
        """Put a burst on the air. An `exact` one gets no start error and no leakage."""
        if radio == HUB and not exact:
            self._watch_beacons(samples, at)
        error = 0.0
        if self._late and not exact:
            if radio not in self._start_errors:
                self._start_errors[radio] = self.draws.start_errors(radio)
            error = self._start_errors[radio].uniform(-self._early, self._late)
        start, epoch = at + math.floor(error), self._epoch(at)
        gain = 10 ** (gain_db / 20) * self.draws.chain_gain(radio, TX, epoch)
        delays = self.draws.tap_delays + error % 1
        filtered = bool(delays.any())
        taps = (delay_taps(delays) if filtered else np.ones((1, 1))) * complex(gain)
        if radio.role == Role.NODE:
            taps = self.draws.fades(epoch)[radio.number][None] @ taps
        start -= DELAY_REACH if filtered else 0
        burst = _Burst(radio, start, self._shape(radio, samples, taps, start, leak=not exact))
        (self._uplink if radio.role == Role.NODE else self._downlink).append(burst)
        self.stored_samples += burst.rays.size

    def receive(self, radio: RadioId, start: int, count: int, gain_db: float) -> Samples:
        """Return what a radio's converter delivers."""
        if radio not in self._noises:
            self._noises[radio] = self.draws.noise(radio)
        flaws, epoch = self.draws.flaws(radio), self._epoch(start)
        gain = 10 ** (gain_db / 20) * self.draws.chain_gain(radio, RX, epoch)
        samples = self._noises[radio].render(start, count, self.noise_power * gain**2)
        turn = -self._offset(radio)
        if radio.role == Role.NODE:
            for burst in self._downlink:
                rays, place = burst.overlap(start, count)
                if rays.size:
                    taps = self.draws.fades(self._epoch(burst.end))[radio.number] * gain
                    mixed = taps.astype(np.complex64) @ rays if len(taps) > 1 else rays[0]
                    scale = 1.0 if len(taps) > 1 else taps[0]
                    samples[place] += mixed * phasor(turn, len(mixed), start + place.start, scale)
        else:
            arriving = self._at_hub(radio, start, count)
            arriving *= phasor(turn, count, start, gain) if turn else np.float32(gain)
            samples += arriving
        samples = with_image(samples, flaws.image[RX])
        if flaws.dc[RX]:
            samples += np.complex64(flaws.dc[RX])
        return quantise(samples, self._channel.bits)

    def forget(self, downlink_before: int, uplink_before: int) -> None:
        """Drop the bursts that nobody will read any more."""
        self._downlink = [burst for burst in self._downlink if burst.end > downlink_before]
        self._uplink = [burst for burst in self._uplink if burst.end > uplink_before]
        self.stored_samples = sum(burst.rays.size for burst in self._downlink + self._uplink)

    def _at_hub(self, radio: RadioId, start: int, count: int) -> Samples:
        total = np.zeros(count, np.complex64)
        # Floating-point sums depend on their order, so the order is fixed.
        for burst in sorted(self._uplink, key=lambda burst: (burst.sender, burst.start)):
            rays, place = burst.overlap(start, count)
            total[place] += rays[0]
        for burst in self._downlink if radio.role == Role.RECEIVER else ():
            rays, place = burst.overlap(start, count)
            total[place] += rays[0] * np.float32(math.sqrt(WEAKEST_GAIN))
        for stranger in self._strangers:
            if (signal := stranger.render(start, count, self._round)) is not None:
                total += signal * np.float32(math.sqrt(NOMINAL_LEVEL))
        return total

    def _shape(
        self, radio: RadioId, samples: Samples, taps: NDArray[Any], start: int, leak: bool
    ) -> Samples:
        """Pass a burst through its transmitter and each row of taps, onto the hub's carrier."""
        flaws, offset, num_taps = self.draws.flaws(radio), self._offset(radio), taps.shape[1]
        # The filters are defined on the hub's carrier, and applied before the burst is moved there.
        taps = taps * _tap_turns(offset, num_taps)
        pieces = [
            (first, with_image(quantise(samples[first:last], self._channel.bits), flaws.image[TX]))
            for first, last in active_spans(samples)
        ]
        length, made = len(samples) + num_taps - 1, []
        for row in taps:
            fir = Fir(row) if num_taps > 1 else None
            shaped = [fir.convolve(p) if fir else p * np.complex64(row[0]) for _, p in pieces]
            if shaped and len(shaped[0]) == length:
                ray = shaped[0]
            else:
                ray = np.zeros(length, np.complex64)
                for (first, _), piece in zip(pieces, shaped, strict=True):
                    ray[first : first + len(piece)] += piece
            made.append(ray)
            if leak and flaws.dc[TX]:
                delay = DELAY_REACH if fir else 0
                ray[delay : delay + len(samples)] += np.complex64(flaws.dc[TX] * row.sum())
        rays = np.stack(made) if len(made) > 1 else made[0][None]
        if offset:
            rays *= phasor(offset, rays.shape[1], start)
        return rays

    def _offset(self, radio: RadioId) -> float:
        return self.draws.flaws(radio).offset - self.draws.flaws(HUB).offset

    def _epoch(self, time: int) -> int:
        newer = len(self._epoch_starts) - bisect.bisect_right(self._epoch_starts, time)
        return self._latest_epoch - newer

    def _watch_beacons(self, samples: Samples, at: int) -> None:
        for first, last in active_spans(samples):
            padded = np.concatenate([samples[first:last], np.zeros(64, np.complex64)])
            for found in BeaconSearch(self._modem).feed(padded, at + first):
                if found.beacon.query.power_map != PowerMap.NONE:
                    self._round = found.beacon.round
                if BeaconFlags.NEW_RESULT in found.beacon.flags:
                    self._epoch_starts.append(max(at, self._epoch_starts[-1]))
                    self._latest_epoch += 1
