"""The computation receiver: from one pass's samples to its sums, its nodes and its cause."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.common.arrays import Floats, Mask
from sdr_comac.fusion.band import Band, Quiet
from sdr_comac.fusion.block import UplinkBlock, Window
from sdr_comac.fusion.burst_gains import BurstModel
from sdr_comac.fusion.causes import RESPONSES, Cause, Learner, diagnose
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.gains import Belief
from sdr_comac.fusion.interference import Sighting
from sdr_comac.fusion.locate import Location, locate
from sdr_comac.fusion.measurement import Look, Measurement
from sdr_comac.fusion.nodes import NodeTable, Stage
from sdr_comac.fusion.presence import Presence
from sdr_comac.fusion.sums import SumReader, Sums
from sdr_comac.link.beacon import Beacon
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.layout import layout_of
from sdr_comac.link.presence import EXCUSES, Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.energy import detector_for
from sdr_comac.scheme.base import Scheme


def placement_faults(presence: Presence, place: Location) -> list[Fault]:
    """Return what the presence tones and the block's edges show together."""
    if not presence.heard.any():
        return [(place.fault or Fault.TIMING) if presence.cut else Fault.NO_NODES]
    if place.fault == Fault.LOST_SAMPLES:
        return [Fault.LOST_SAMPLES]
    return [Fault.TIMING] if place.fault or presence.cut else []


def under_interference(faults: Sequence[Fault], place: Location, quiet: Quiet) -> list[Fault]:
    """Return the faults that still hold in a pass that an interferer has spoilt.

    It can light any report's tone, so what the nodes seem to have reported is dropped. Misplaced
    bursts look like an interferer too: their fault is kept if the quiet window was clean.
    """
    sure = Spoils.PASS | Spoils.RESULT
    return [f for f in faults if f.spoils & sure or (f == place.fault and not quiet.foreign)]


class Receiver:
    """Measures exchanges in order. All that it remembers is in its table and its band."""

    def __init__(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        self._link, self._detector = link, detector_for(schemes[0].medium.waveform)
        self._sps = self._detector.samples_per_symbol
        self._symbol_s = self._sps / link.schedule.sample_rate_hz
        self.table, self.band = NodeTable(link.names), Band(self._detector)
        self._bursts = BurstModel(oversampled=self._sps > 1)
        self._reader = SumReader(schemes, self.band, link.equal_gains)

    def measure(self, exchange: Exchange) -> Measurement:
        """Measure one exchange, and let it teach what its cause allows."""
        beacon, table, sps = exchange.beacon, self.table, self._sps
        baseband, quiet = self.band.clean(exchange)
        noise, asked = self.band.floor.power, _asked(beacon)
        awaited = asked & table.attendance.awaited
        measured = Measurement(
            exchange=exchange,
            windows=[Window("noise", quiet.start, quiet.num_samples)],
            noise=noise,
            faults=exchange.faults,
            cause=diagnose(exchange.faults, None, awaited),
            absent=awaited,
            disturbed=quiet.foreign > 0,
        )
        if not beacon.presence_symbols:
            return measured
        table.note_calls(beacon)
        level = exchange.sample_power(beacon.presence_level_db)
        floor = noise * self._detector.noise_bandwidth + quiet.foreign
        place = locate(exchange, layout_of(beacon).tail, level, baseband, floor, sps)
        block = UplinkBlock(self._detector, noise, exchange, baseband, place.origin)
        presence = block.presence()
        # A line that is not known yet may lie on any node's tone.
        presence = replace(presence, noise=presence.noise + quiet.in_lines / level)
        belief = table.weigh(presence, exchange.time / self._link.schedule.sample_rate_hz)
        faults = [*exchange.faults, *placement_faults(presence, place)]
        sums = self._read_sums(exchange, block, presence, belief, quiet, faults)
        if Fault.INTERFERENCE in faults:
            faults = under_interference(faults, place, quiet)
        cause = diagnose(faults, presence, awaited)
        self._learn(cause, beacon, block, presence, belief)
        faults, absent = list(dict.fromkeys(faults)), awaited & ~presence.heard
        return replace(
            measured,
            windows=sorted([*measured.windows, *block.windows], key=lambda window: window.start),
            faults=faults,
            cause=cause,
            absent=absent,
            jitter_samples=place.jitter_samples,
            presence=presence,
            looks=self._looks(exchange, sums, faults, presence, absent),
            disturbed=quiet.foreign > 0 or bool(presence.foreign.any() and not place.fault),
        )

    def _read_sums(
        self,
        exchange: Exchange,
        block: UplinkBlock,
        presence: Presence,
        belief: Belief,
        quiet: Quiet,
        faults: list[Fault],
    ) -> list[Sums]:
        """Measure each part's data slots, and add to `faults` what they and the reports show."""
        beacon, table = exchange.beacon, self.table
        level = exchange.sample_power(beacon.presence_level_db)
        if not beacon.parts:
            if max(quiet.foreign / level, *presence.foreign) > 1:
                faults.append(Fault.INTERFERENCE)
            return []
        faults += [fault for report, fault in EXCUSES.items() if presence.count(report)]
        if np.any(presence.sent & (table.stage < Stage.SETTLED)):
            faults.append(Fault.UNCALIBRATED)
        if table.duplicated.any():
            faults.append(Fault.DUPLICATE_NODE)
        quiet_symbols = quiet.num_samples / self._sps
        # With data on tones, the bins between them show all interference but a line under a tone.
        sightings = [Sighting(quiet.in_lines if beacon.tones else quiet.foreign, quiet_symbols)]
        if not beacon.tones:
            sightings += [Sighting(p * level, beacon.presence_symbols) for p in presence.foreign]
        gains = None
        if presence.sent.any():
            span_s = block.layout.tail.start * self._symbol_s
            turn = 2 * np.pi * table.motion.doppler_hz * span_s
            clean = not (faults or quiet.foreign or presence.foreign.any())
            gains = self._bursts.gains(belief, presence, beacon.tones, turn, learn=clean)
        return self._reader.read(exchange, block, presence, gains, sightings, faults)

    def _learn(
        self, cause: Cause, beacon: Beacon, block: UplinkBlock, presence: Presence, belief: Belief
    ) -> None:
        table, learners = self.table, RESPONSES[cause].learners
        soundings, answers = block.soundings(), block.answers()
        if Learner.ATTENDANCE in learners:
            table.attendance.note(beacon.round, _asked(beacon), presence.heard, bool(beacon.parts))
        if Learner.GAINS in learners:
            table.learn_answers(beacon, presence, answers)
            table.learn_gains(belief, presence)
            if beacon.for_everyone and self._link.equal_gains:
                age_s = (beacon.turnaround_symbols + block.layout.tail.start) * self._symbol_s
                table.learn_motion(presence, soundings, age_s)

    def _looks(
        self,
        exchange: Exchange,
        sums: Sequence[Sums],
        faults: Sequence[Fault],
        presence: Presence,
        absent: Mask,
    ) -> list[Look]:
        looks, members = [], self.table.attendance.members
        beyond_span = presence.count(Report.BEYOND_SPAN, Report.FAR_BEYOND_SPAN) > 0
        undisturbed = Fault.INTERFERENCE not in faults
        parts = zip(exchange.beacon.parts, sums, self._air_times_s(exchange), strict=False)
        for part, own, air_time_s in parts:
            observation = None
            if own.observation and not spoil(faults, Spoils.PASS):
                observation = replace(
                    own.observation,
                    absent=absent,
                    overdriven=spoil(faults, Spoils.LEVEL) and undisturbed,
                    trusted=not spoil(faults, Spoils.SUMS),
                    beyond_span=(beyond_span or Fault.CLIPPED in faults) and undisturbed,
                )
            looks.append(
                Look(
                    part=part,
                    observation=observation,
                    faults=[*faults, *(own.faults if undisturbed else ())],
                    presence=presence,
                    members=members,
                    air_time_s=air_time_s,
                    unit_power=own.unit_power,
                )
            )
        return looks

    def _air_times_s(self, exchange: Exchange) -> Floats:
        """Return each part's share of a pass: its own slots, and an equal part of the rest."""
        runs = layout_of(exchange.beacon).data
        own_s = np.array([run.end - run.start for run in runs]) * self._symbol_s
        return np.asarray(own_s + (exchange.air_time_s - own_s.sum()) / max(len(runs), 1))


def _asked(beacon: Beacon) -> Mask:
    """Return, for each node, whether a beacon wants an answer of it."""
    asked = np.full(beacon.num_nodes, beacon.for_everyone and beacon.presence_symbols > 0)
    asked[[call.node for call in beacon.calls]] = True
    return asked
