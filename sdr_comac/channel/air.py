"""The air between the radios, the paper's equation (1): Y = Σ H_k·W_k + N.

    transmitter's chain → start error, rays → carrier offset → fading → Σ → noise → receiver's chain

The network is a star. Nodes hear fusion centers; a fusion center hears nodes, and a separate
receiver also hears its own transmitter. Signals are held at the first fusion center's carrier.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Samples
from sdr_comac.channel.draws import (
    FUSION,
    NOMINAL_LEVEL,
    RX,
    TX,
    WEAKEST_GAIN,
    Draws,
    RadioId,
    Role,
)
from sdr_comac.channel.frontend import Frontend
from sdr_comac.channel.impairments.base import apply
from sdr_comac.channel.impairments.delay import DELAY_REACH, delay_taps
from sdr_comac.channel.impairments.fading import BlockFading, Fading
from sdr_comac.channel.interferer import Interferer
from sdr_comac.channel.paths import MovingPaths
from sdr_comac.channel.rounds import Rounds
from sdr_comac.channel.spec import AirSpec
from sdr_comac.phy.dsp import Fir, db_to_power, phasor

_SILENCE_SAMPLES = 1024


class Interference(Protocol):
    """Any other signal that reaches the fusion center's antenna."""

    def render(self, start: int, count: int, round_index: int | None) -> Samples | None:
        """Return it, with the nominal level at power 1. The round is None during start-up."""


@dataclass(frozen=True)
class _Burst:
    """`rays` has one row for an uplink burst, and one per multipath delay for a downlink burst."""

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


class Air:
    """Applies the channel. Its output depends on the seed and the bursts, not on their order.

    Attributes:
        interferers: Whatever else the fusion center hears.
    """

    def __init__(self, spec: AirSpec) -> None:
        self.draws, self._rounds = Draws(spec), Rounds(spec.modem)
        waveform, channel, self._num_nodes = spec.modem.waveform, spec.impairments, spec.num_nodes
        self._moving = MovingPaths(spec, self.draws) if channel.moves else None
        self._separate = channel.antennas == "separate"
        redrawn = not channel.moves and channel.fading != "none"
        self._counts_rounds = redrawn or channel.gain_drift_db or spec.channel.interferer
        self.noise_power = waveform.samples_per_symbol * NOMINAL_LEVEL / db_to_power(spec.snr_db)
        self._early = channel.start_error_symbols * waveform.samples_per_symbol
        self._late = self._early + channel.untimed_s * spec.rate_hz
        self.interferers: list[Interference] = []
        if spec.channel.interferer:
            self.interferers += [Interferer(spec.channel.interferer, spec.rate_hz, waveform.offset)]
        self._frontend = cache(lambda radio: Frontend(spec, self.draws, radio))
        self._path = cache(self._make_path)
        self._downlink: list[_Burst] = []
        self._uplink: list[_Burst] = []
        self.stored_samples = 0

    def transmit(
        self, radio: RadioId, samples: Samples, at: int, gain_db: float, *, exact: bool = False
    ) -> None:
        """Put a burst on the air. An `exact` one gets no start error and no leakage."""
        front, spans = self._frontend(radio), list(_active_spans(samples))
        for first, last in spans if self._counts_rounds and radio == FUSION and not exact else ():
            self._rounds.watch(samples[first:last], at)
        error = 0.0 if exact else front.start_errors.uniform(-self._early, self._late)
        start = at + math.floor(error)
        chain = front.transmit(gain_db)
        pieces = [(i, apply(chain, samples[i:j], start + i)) for i, j in spans]
        # The gain, the delays and a frozen fade are one filter.
        gain = self._gain(radio, TX, gain_db, at)
        delays = self.draws.tap_delays + error % 1
        reach = DELAY_REACH if delays.any() else 0
        taps = (delay_taps(delays) if reach else np.ones((1, 1))) * complex(gain)
        path = self._path(radio.number, self._separate) if radio.role == Role.NODE else None
        if path and path.frozen:
            taps, path = path.gains(start, 1).T @ taps, None
        # The taps are defined on the fusion center's carrier, and applied on the radio's own.
        taps = taps * _tap_turns(front.up.frequency, taps.shape[1])
        rays = _filtered(pieces, taps, len(samples))
        if front.leakage and not exact:
            leaked = (front.leakage * taps.sum(axis=1, keepdims=True)).astype(np.complex64)
            rays[:, reach : reach + len(samples)] += leaked
        rays = front.up(rays, start - reach)
        burst = _Burst(radio, start - reach, path(rays, start - reach)[None] if path else rays)
        (self._uplink if radio.role == Role.NODE else self._downlink).append(burst)
        self.stored_samples += burst.rays.size

    def receive(self, radio: RadioId, start: int, count: int, gain_db: float) -> Samples:
        """Return what a radio's converter delivers."""
        front = self._frontend(radio)
        gain = self._gain(radio, RX, gain_db, start)
        reach = sum(impairment.reach for impairment in front.receive)
        first, total = start - reach, count + 2 * reach
        samples = front.noise.render(first, total, self.noise_power * gain**2)
        if radio.role == Role.NODE:
            for burst in self._downlink:
                rays, place = burst.overlap(first, total)
                if rays.size:
                    faded = self._path(radio.number, False)(rays, first + place.start)
                    samples[place] += front.down(faded, first + place.start) * np.float32(gain)
        else:
            samples += front.down(self._at_fusion(radio, first, total), first) * np.float32(gain)
        return apply(front.receive, samples, first)[reach : reach + count]

    def forget(self, downlink_before: int, uplink_before: int) -> None:
        """Drop the bursts that nobody will read any more."""
        self._downlink = [burst for burst in self._downlink if burst.end > downlink_before]
        self._uplink = [burst for burst in self._uplink if burst.end > uplink_before]
        self.stored_samples = sum(burst.rays.size for burst in self._downlink + self._uplink)

    def _at_fusion(self, radio: RadioId, start: int, count: int) -> Samples:
        total = np.zeros(count, np.complex64)
        # Floating-point sums depend on their order, so the order is fixed.
        for burst in sorted(self._uplink, key=lambda burst: (burst.sender, burst.start)):
            rays, place = burst.overlap(start, count)
            total[place] += rays[0]
        for burst in self._downlink if radio.role == Role.RECEIVER else ():
            rays, place = burst.overlap(start, count)
            total[place] += rays[0] * np.float32(math.sqrt(WEAKEST_GAIN))
        for interferer in self.interferers:
            if (signal := interferer.render(start, count, self._rounds.number)) is not None:
                total += signal * np.float32(math.sqrt(NOMINAL_LEVEL))
        return total

    def _make_path(self, node: int, second_antenna: bool) -> Fading:
        if self._moving:
            return self._moving(node, second_antenna)
        # A beacon that starts early already meets its own round's fades.
        early = math.ceil(self._early) + DELAY_REACH
        row, newcomer = (node, 0) if node < self._num_nodes else (0, node)
        return BlockFading(
            lambda time: self.draws.fades(
                self._rounds.epoch(time + early), second_antenna, newcomer
            )[row]
        )

    def _gain(self, radio: RadioId, side: int, gain_db: float, time: int) -> float:
        hidden = self.draws.chain_gain(radio, side, self._rounds.epoch(time))
        return self.draws.step_gain(radio, side, gain_db) * hidden


@lru_cache(maxsize=1 << 14)
def _tap_turns(offset: float, num_taps: int) -> Samples:
    return phasor(-offset, num_taps)


def _filtered(pieces: Sequence[tuple[int, Samples]], taps: NDArray[Any], length: int) -> Samples:
    """Pass a burst, which is silent between its pieces, through each row of taps."""
    rays = np.zeros((len(taps), length + taps.shape[1] - 1), np.complex64)
    for ray, row in zip(rays, taps, strict=True):
        fir = Fir(row) if len(row) > 1 else None
        for first, piece in pieces:
            shaped = fir.convolve(piece) if fir else piece * np.complex64(row[0])
            ray[first : first + len(shaped)] += shaped
    return rays


def _active_spans(samples: Samples) -> Iterator[tuple[int, int]]:
    """Yield the spans between long silences, which are not worth filtering."""
    count = len(samples) // _SILENCE_SAMPLES
    if count < 16 or samples[::_SILENCE_SAMPLES].all():
        yield 0, len(samples)
        return
    chunks = samples[: count * _SILENCE_SAMPLES].view(np.int64).reshape(count, -1)
    active = np.concatenate([[False], chunks.max(axis=1) != chunks.min(axis=1), [True, False]])
    active[1:-2] |= chunks[:, 0] != 0
    for first, last in np.flatnonzero(np.diff(active)).reshape(-1, 2).tolist():
        yield first * _SILENCE_SAMPLES, min(last * _SILENCE_SAMPLES, len(samples))
