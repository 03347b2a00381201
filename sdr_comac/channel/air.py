"""The air between the radios, the paper's equation (1): Y = Σ H_k·W_k + N.

    transmitter's chain → start error, rays → carrier offset → fading → Σ → noise → receiver's chain

The network is a star. Nodes hear fusion centers; a fusion center hears nodes, and a separate
receiver also hears its own transmitter. Signals are held at the first fusion center's carrier,
and the air's time is the count of that radio's samples. Each radio gives times by its own count.
"""

import logging
import math
from functools import cache
from typing import Protocol

import numpy as np

from sdr_comac.channel.anywhere import describe
from sdr_comac.channel.burst import active_spans
from sdr_comac.channel.draws import FUSION, NOMINAL_LEVEL, RX, TX, Draws, RadioId, Role
from sdr_comac.channel.frontend import Frontend
from sdr_comac.channel.impairments.base import apply
from sdr_comac.channel.impairments.blocker import is_sampled
from sdr_comac.channel.impairments.delay import DELAY_REACH
from sdr_comac.channel.impairments.fading import BlockFading, Fading
from sdr_comac.channel.impairments.spur import Spur
from sdr_comac.channel.interferer import Interferer
from sdr_comac.channel.links import Emission, SharedClockLinks
from sdr_comac.channel.own_clocks import OwnClockLinks
from sdr_comac.channel.paths import MovingPaths
from sdr_comac.channel.rounds import Rounds
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ConfigError
from sdr_comac.phy.dsp import db_to_power

log = logging.getLogger(__name__)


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
        self._spec, self.draws, self._rounds = spec, Draws(spec), Rounds(spec.modem)
        waveform, channel, self._num_nodes = spec.modem.waveform, spec.impairments, spec.num_nodes
        self._moving = MovingPaths(spec, self.draws) if channel.moves else None
        redrawn = not channel.moves and channel.fading != "none"
        self._counts_rounds = redrawn or channel.gain_drift_db or spec.channel.interferer
        self.noise_power = waveform.samples_per_symbol * NOMINAL_LEVEL / db_to_power(spec.snr_db)
        self._early = channel.start_error_symbols * waveform.samples_per_symbol
        self._spread = 2 * self._early + channel.untimed_s * spec.rate_hz
        self.interferers = _interferers(spec)
        self._frontend = cache(lambda radio: Frontend(spec, self.draws, radio))
        self._path = cache(self._make_path)
        links = OwnClockLinks if channel.sample_clock == "crystal" else SharedClockLinks
        self._links = links(spec, self.draws, self._path)
        if spec.channel.model == "anywhere":
            log.info("`anywhere` with seed %d has %s", spec.seed, describe(spec))
        if channel.blocker_db != "off" and not is_sampled(channel.blocker_offset_hz, spec.rate_hz):
            asked = spec.channel.model_fields_set & {"blocker_db", "blocker_offset_hz"}
            log.log(
                logging.WARNING if asked else logging.INFO,
                "no node hears the blocker: blocker_offset_hz lies outside the sampled ±%g Hz",
                spec.rate_hz / 2,
            )

    @property
    def stored_samples(self) -> int:
        """What the bursts on the air would take if their silences were stored too."""
        return self._links.stored_samples

    def lead_samples(self, radio: RadioId) -> int:
        """Return how far a radio's burst must lie after the last sample that it has read."""
        if radio.role != Role.NODE:
            return self._spec.lead_samples
        return self._spec.lead_samples + self._spec.host_delay_samples_of(radio.number)

    def transmit(
        self, radio: RadioId, samples: Samples, at: int, gain_db: float, *, exact: bool = False
    ) -> None:
        """Put a burst on the air. An `exact` one gets no start error and no leakage."""
        front, spans = self._frontend(radio), active_spans(samples)
        if self._counts_rounds and radio == FUSION and not exact:
            for first, last in spans:
                self._rounds.watch(samples[first:last], at)
        error = 0.0 if exact else self._spread * front.start_errors.random() - self._early
        start, chain, parts = at + math.floor(error), front.transmit(gain_db), []
        for first, last in spans:
            part = apply(chain, samples[first:last], start + first)
            parts.append((first, front.droop(part, first) if front.droop else part))
        emission = Emission(
            sender=radio,
            start=start,
            fraction=error % 1,
            length=len(samples),
            parts=parts,
            up=front.up,
            gain=complex(self._gain(radio, TX, gain_db, at)),
            leakage=0 if exact else front.leakage,
        )
        self._links.send(emission)

    def receive(self, radio: RadioId, start: int, count: int, gain_db: float) -> Samples:
        """Return what a radio's converter delivers."""
        front = self._frontend(radio)
        gain = self._gain(radio, RX, gain_db, start)
        first, total = start - front.reach, count + 2 * front.reach
        samples = front.noise.render(first, total, self.noise_power * gain**2)
        if radio.role == Role.NODE:
            self._links.add_at_node(samples, radio, first, front.down, gain)
            if front.blocker:
                front.blocker.add(samples, first, gain)
        else:
            front.down.add(samples, self._at_fusion(radio, first, total), first, gain)
        return apply(front.receive, samples, first)[front.reach : front.reach + count]

    def forget(self, downlink_before: int, uplink_before: int) -> None:
        """Drop the bursts that nobody will read any more. These times are the air's."""
        self._links.forget(downlink_before, uplink_before)

    def _at_fusion(self, radio: RadioId, start: int, count: int) -> Samples:
        total = self._links.at_fusion(radio, start, count)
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
        epoch = self._rounds.epoch(self.draws.sample_clock(radio).air_time(time))
        return self.draws.step_gain(radio, side, gain_db) * self.draws.chain_gain(
            radio, side, epoch
        )


def _interferers(spec: AirSpec) -> list[Interference]:
    channel, rate_hz, centre = spec.impairments, spec.rate_hz, spec.modem.waveform.offset
    interferers: list[Interference] = []
    if spec.channel.interferer:
        interferers.append(Interferer(spec.channel.interferer, rate_hz, centre))
    if channel.spur_db != "off":
        frequency = centre + channel.spur_offset_hz / rate_hz
        if abs(frequency) > 0.5:
            raise ConfigError(
                f"channel.spur_offset_hz = {channel.spur_offset_hz:g}: must be within the sampled "
                f"band, {(-0.5 - centre) * rate_hz:.0f} to {(0.5 - centre) * rate_hz:.0f}"
            )
        interferers.append(Spur(channel.spur_db, spec.snr_db, frequency))
    return interferers
