"""The air between the radios, the paper's equation (1): Y = Σ H_k·W_k + N.

    transmitter's chain → start error, rays → carrier offset → fading → Σ → noise → receiver's chain

The network is a star. Nodes hear fusion centers; a fusion center hears nodes, and a separate
receiver also hears its own transmitter. Signals are held at the first fusion center's carrier.
"""

import math
from functools import cache, lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Samples
from sdr_comac.channel.burst import Burst, Leakage, Piece, active_spans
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
from sdr_comac.phy.dsp import convolve, db_to_power, phasor


class Interference(Protocol):
    """Any other signal that reaches the fusion center's antenna."""

    def render(self, start: int, count: int, round_index: int | None) -> Samples | None:
        """Return it, with the nominal level at power 1. The round is None during start-up."""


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
        self._spread = 2 * self._early + channel.untimed_s * spec.rate_hz
        self.interferers: list[Interference] = []
        if spec.channel.interferer:
            self.interferers += [Interferer(spec.channel.interferer, spec.rate_hz, waveform.offset)]
        self._frontend = cache(lambda radio: Frontend(spec, self.draws, radio))
        self._path = cache(self._make_path)
        self._downlink: list[Burst] = []
        self._uplink: list[Burst] = []
        self.stored_samples = 0

    def transmit(
        self, radio: RadioId, samples: Samples, at: int, gain_db: float, *, exact: bool = False
    ) -> None:
        """Put a burst on the air. An `exact` one gets no start error and no leakage."""
        front, spans = self._frontend(radio), active_spans(samples)
        for first, last in spans if self._counts_rounds and radio == FUSION and not exact else ():
            self._rounds.watch(samples[first:last], at)
        error = 0.0 if exact else self._spread * front.start_errors.random() - self._early
        start, gain = at + math.floor(error), complex(self._gain(radio, TX, gain_db, at))
        delays = [delay + error % 1 for delay in self.draws.tap_delays.tolist()]
        reach = DELAY_REACH if any(delays) else 0
        taps: NDArray[Any] = delay_taps(delays) if reach else np.ones((1, 1))
        path = self._path(radio.number, self._separate) if radio.role == Role.NODE else None
        if path and path.frozen:
            # The rays are then one filter. Taps that stay real take half the time.
            fades, path = path.gains(start, 1).T, None
            taps, gain = (taps, gain * fades.item()) if len(taps) == 1 else (fades @ taps, gain)
        chain, first, pieces = front.transmit(gain_db), start - reach, []
        for i, j in spans:
            sent = front.up(apply(chain, samples[i:j], start + i), first + i, gain)
            for ray in range(len(taps)):
                pieces.append(Piece(ray, first + i, convolve(sent, taps[ray]) if reach else sent))
        leakage = None
        if front.leakage and not exact:
            responses = taps.dot(_tap_turns(front.up.frequency, taps.shape[1])).tolist()
            amplitudes = [front.leakage * gain * response for response in responses]
            leakage = Leakage(start, start + len(samples), front.up.frequency, amplitudes)
        end = first + len(samples) + taps.shape[1] - 1
        burst = Burst(radio, first, end, len(taps), pieces, leakage, path)
        (self._uplink if radio.role == Role.NODE else self._downlink).append(burst)
        self.stored_samples += burst.size

    def receive(self, radio: RadioId, start: int, count: int, gain_db: float) -> Samples:
        """Return what a radio's converter delivers."""
        front = self._frontend(radio)
        gain = self._gain(radio, RX, gain_db, start)
        first, total = start - front.reach, count + 2 * front.reach
        samples = front.noise.render(first, total, self.noise_power * gain**2)
        if radio.role == Role.NODE:
            for burst in self._downlink:
                if heard := burst.faded(self._path(radio.number, False), first, first + total):
                    place, faded = heard
                    front.down.add(samples[place], faded, first + place.start, gain)
        else:
            front.down.add(samples, self._at_fusion(radio, first, total), first, gain)
        return apply(front.receive, samples, first)[front.reach : front.reach + count]

    def forget(self, downlink_before: int, uplink_before: int) -> None:
        """Drop the bursts that nobody will read any more."""
        self._downlink = [burst for burst in self._downlink if burst.end > downlink_before]
        self._uplink = [burst for burst in self._uplink if burst.end > uplink_before]
        self.stored_samples = sum(burst.size for burst in self._downlink + self._uplink)

    def _at_fusion(self, radio: RadioId, start: int, count: int) -> Samples:
        total = np.zeros(count, np.complex64)
        if radio.role == Role.RECEIVER:
            for burst in self._downlink:
                burst.add_ray(total, start)
            total *= np.float32(math.sqrt(WEAKEST_GAIN))
        # Floating-point sums depend on their order, so the order is fixed.
        for burst in sorted(self._uplink, key=lambda burst: (burst.sender, burst.start)):
            if not burst.path:
                burst.add_ray(total, start)
            elif heard := burst.faded(burst.path, start, start + count):
                place, faded = heard
                total[place] += faded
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
