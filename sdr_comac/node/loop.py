"""The node's loop: search, hear a beacon, answer it, and skip to the next."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Reading, Samples
from sdr_comac.link.beacon import MIN_FRAME_BYTES, PROBE_BYTES, Beacon, BeaconFlags, Probe
from sdr_comac.link.layout import Answer, Remark, layout_of
from sdr_comac.link.search import BeaconSearch, Detection
from sdr_comac.node.agc import Agc
from sdr_comac.node.burst import BurstWriter, Transmitter
from sdr_comac.node.gate import Gate
from sdr_comac.node.spec import NodeSettings
from sdr_comac.node.state import load_state, save_state
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.radio.base import Block, Radio
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Contribution, Emission

log = logging.getLogger(__name__)

DEAF_AFTER_S = 0.5
RESERVE_MS = 5000
"""The stored counter runs this far ahead, so that not every beacon costs a write."""
SAVE_CHANGE_DB = 0.02
SETTLED_LEEWAY_DB = 3.0
CLOCK_TOLERANCE = 2e-4
"""A node wakes early by this share of its sleep, as two sample clocks may differ by that."""


@dataclass
class Member:
    """One node's index and sensor. A radio may stand in for several."""

    index: int
    sensor: Callable[[int], Reading | None]
    round: int | None = None
    reading: Reading | None = None


class Node:
    """Answers beacons on one radio. `run` drives it; a pool calls `next_read` and `handle`."""

    def __init__(
        self,
        radio: Radio,
        settings: NodeSettings,
        schemes: Sequence[Scheme],
        members: Sequence[Member],
        rng: np.random.Generator,
    ) -> None:
        schedule = self._schedule = settings.schedule
        self._radio, self._settings, self._rng = radio, settings, rng
        self._schemes, self._members, self._state_path = schemes, members, settings.state_path
        self._state = load_state(settings.state_path, settings.setup)
        self._saved_db = dict(self._state.corrections_db)
        self._agc = Agc(radio, self._state)
        self._gate = Gate(settings, self._state.counter)
        self._search = BeaconSearch(schedule.modem)
        self._beacon_samples = schedule.modem.num_samples(MIN_FRAME_BYTES)
        self._fitted_db = 0.0 if self._agc.fixed else None
        self._resume: int | None = None
        self._read_until = self._searched = self._late_bursts = 0

    def run(self) -> None:
        """Answer beacons until interrupted."""
        while True:
            self.handle(self._radio.read(*self.next_read()))

    def next_read(self) -> tuple[int, int | None]:
        """Return the count and the start of the samples that the node wants next."""
        search = self._schedule.search_samples
        if self._resume is not None:
            start, self._resume = self._resume, None
            return self._beacon_samples + search // 8, start
        missing = self._search.needs_until - self._read_until
        return (missing if missing > 0 else search), None

    def handle(self, block: Block) -> None:
        """Search one block, and answer the newest beacon of this network in it."""
        self._read_until = block.time + len(block.samples)
        if block.late:
            self._note_late()
        if block.lost:
            self._search = BeaconSearch(self._schedule.modem)
        ours = list(filter(self._gate.admits, self._search.feed(block.samples, block.time)))
        self._searched = 0 if ours else self._searched + len(block.samples)
        if ours:
            self._answer(ours[-1])
        elif self._searched > DEAF_AFTER_S * self._schedule.sample_rate_hz:
            self._searched = 0
            self._agc.hear_nothing(block.samples)

    def close(self) -> None:
        """Store the state as it stands."""
        self._save(self._gate.counter)

    def _answer(self, found: Detection) -> None:
        beacon, sps = found.beacon, self._schedule.waveform.samples_per_symbol
        if self._gate.keyed and beacon.counter > self._state.counter:
            self._save(beacon.counter + RESERVE_MS)
        clipped = self._radio.capabilities.clips(found.samples)
        if beacon.presence_symbols:
            self._transmit(found, clipped)
        if not self._agc.fixed:
            self._fitted_db = None
        if self._agc.fixed or clipped or BeaconFlags.NEW_RESULT in beacon.flags:
            self._agc.hear_beacon(found.samples, clipped)
        # Expect one probe next time. Reading past a beacon's end would eat into the turnaround.
        usual_bytes = len(found.frame) - PROBE_BYTES * (len(beacon.probes) - 1)
        self._beacon_samples = self._schedule.modem.num_samples(usual_bytes)
        gap = int(beacon.next_symbols * sps * (1 - CLOCK_TOLERANCE)) - 4 * sps
        if found.end + gap > self._read_until:
            self._resume = found.end + gap
        corrections = self._state.corrections_db
        if self._state_path and (
            corrections.keys() != self._saved_db.keys()
            or any(abs(corrections[k] - self._saved_db[k]) > SAVE_CHANGE_DB for k in corrections)
        ):
            self._save(self._state.counter)

    def _transmit(self, found: Detection, clipped: bool) -> None:
        beacon, sps = found.beacon, self._schedule.waveform.samples_per_symbol
        # A node that has not yet set its gains answers no probe. It only says that it is there.
        heard = beacon.probes if self._agc.fixed else ()
        probes = {probe.node: (slot, probe) for slot, probe in enumerate(heard)}
        has_data = beacon.query.num_slots > 0
        members = [
            member
            for member in self._members
            if member.index < beacon.num_nodes and (has_data or member.index in probes)
        ]
        if not members:
            return
        self._fit_transmitter(beacon, [probes[m.index][1] for m in members if m.index in probes])
        burst = np.zeros(layout_of(beacon).burst_symbols * sps, np.complex64)
        for member in members:
            self._write(burst, found, member, probes.get(member.index), clipped)
        at = found.end + beacon.turnaround_symbols * sps - self._settings.latency_samples
        if at < self._read_until:
            self._note_late()
        else:
            self._radio.send(burst, at)

    def _fit_transmitter(self, beacon: Beacon, probes: list[Probe]) -> None:
        """The gain may move only while no node on this radio is calibrated."""
        for probe in probes:
            if not probe.settled:
                self._state.corrections_db.pop(probe.node, None)
        if self._state.corrections_db:
            return
        correction_db = max((probe.correction_db for probe in probes), default=0.0)
        # A settled correction was measured at the present gain, which then moves only at need.
        leeway_db = SETTLED_LEEWAY_DB if any(probe.settled for probe in probes) else 0.0
        if self._fitted_db is None or abs(correction_db - self._fitted_db) > leeway_db:
            self._agc.fit_transmitter(beacon.probe_level_db + correction_db)
            self._fitted_db = correction_db if self._agc.fixed else None

    def _write(
        self,
        burst: Samples,
        found: Detection,
        member: Member,
        probed: tuple[int, Probe] | None,
        clipped: bool,
    ) -> None:
        beacon, state, capabilities = found.beacon, self._state, self._radio.capabilities
        needs_calibration = BeaconFlags.CALIBRATED in beacon.flags
        trusted = member.index in state.corrections_db or not needs_calibration
        trusted &= self._agc.fixed or capabilities.bits is None
        if probed and probed[1].settled:
            state.corrections_db[member.index] = probed[1].correction_db
        known_db = state.corrections_db.get(member.index, 0.0) if needs_calibration else 0.0
        correction_db = probed[1].correction_db if probed else known_db
        rx_gain = db_to_power(state.rx_gain_db)
        transmitter = Transmitter(
            index=member.index,
            channel=found.channel,
            scale=rx_gain * db_to_power(correction_db - state.tx_gain_db),
            peak_amplitude=capabilities.peak_amplitude / len(self._members),
            bits=capabilities.bits,
            inversion=self._settings.inversion,
            fixed_gain=rx_gain * (state.beacon_power or 1.0),
            dithers_at=capabilities.dithers_at,
        )
        writer = BurstWriter(burst, beacon, transmitter, self._rng)
        exactly = self._schemes[beacon.function].needs_equal_gains
        if probed and not clipped:
            writer.probe(probed[0])
        if not beacon.query.num_slots:
            writer.presence(Answer.NO_READING, Remark.NONE)
        elif not trusted:
            writer.presence(Answer.SAT_OUT, Remark.UNCALIBRATED, backed_off=not probed)
        elif isinstance(emissions := self._emissions(member, beacon), Answer):
            writer.presence(emissions, Remark.NONE)
        elif clipped and exactly:
            writer.presence(Answer.SAT_OUT, Remark.NONE)
        else:
            writer.presence(*writer.data(emissions, exactly))

    def _emissions(self, member: Member, beacon: Beacon) -> Sequence[Emission] | Answer:
        """Return what to send, or why there is nothing. All passes of a round get one reading."""
        if member.round != beacon.round or BeaconFlags.NEW_RESULT in beacon.flags:
            member.round, member.reading = beacon.round, member.sensor(beacon.round)
        scheme = self._schemes[beacon.function]
        if member.reading is None:
            return Answer.NO_READING
        if not scheme.aggregate.accepts(member.reading):
            return Answer.OUT_OF_RANGE
        weight = weights[member.index] if (weights := scheme.aggregate.weights) else 1.0
        emissions = scheme.modulate(
            Contribution(member.index, member.reading, weight), beacon.query
        )
        return Answer.OUT_OF_RANGE if emissions is None else emissions

    def _note_late(self) -> None:
        self._late_bursts += 1
        if self._late_bursts.bit_count() == 1:
            log.warning(
                "node %d was late for %d bursts so far; a longer network.turnaround_s would help",
                self._members[0].index,
                self._late_bursts,
            )

    def _save(self, counter: int) -> None:
        self._state.counter, self._saved_db = counter, dict(self._state.corrections_db)
        if self._state_path:
            try:
                save_state(self._state_path, self._state)
            except OSError as error:
                log.warning("cannot keep the state in %s: %s", self._state_path, error.strerror)
