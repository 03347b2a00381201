"""The node's loop: search, hear a beacon, answer it, and skip to the next."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdr_comac.arrays import Floats, Reading, Samples
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schedule import Schedule, delays_of
from sdr_comac.node.burst import BurstWriter, Transmitter
from sdr_comac.node.gains import Gains
from sdr_comac.node.gate import Gate
from sdr_comac.node.state import load_state, save_state
from sdr_comac.phy.beacon import CALL_BYTES, MIN_FRAME_BYTES, Beacon, BeaconFlags, Call
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.phy.layout import Answer, Remark, layout_of
from sdr_comac.phy.search import BeaconSearch, Detection
from sdr_comac.radio.base import Block, Radio
from sdr_comac.scheme.query import PowerMap
from sdr_comac.scheme.task import Task

log = logging.getLogger(__name__)

DEAF_AFTER_S = 0.5
RESERVE_MS = 5000
"""The stored counter runs this far ahead, so that not every beacon costs a write."""
SAVE_CHANGE_DB = 0.02
SETTLED_LEEWAY_DB = 3.0
CLOCK_TOLERANCE = 2e-4
_NODE_STREAM = 100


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
        flowgraph: Flowgraph,
        schedule: Schedule,
        tasks: Sequence[Task],
        members: Sequence[Member],
        state_path: Path | None = None,
    ) -> None:
        index = members[0].index
        self._radio, self._schedule, self._tasks, self._members = radio, schedule, tasks, members
        self._inversion = flowgraph.network.inversion
        self._delays = delays_of(flowgraph, flowgraph.node_radio(index))
        self._rng = np.random.default_rng([flowgraph.network.seed, _NODE_STREAM, index])
        self._state_path = state_path
        self._state = load_state(state_path, _setup(flowgraph, index) if state_path else "")
        self._saved_db = dict(self._state.corrections_db)
        self._gains = Gains(radio, self._state)
        self._gate = Gate(flowgraph, self._state.counter)
        self._search = BeaconSearch(schedule.modem)
        self._beacon_samples = schedule.modem.num_samples(MIN_FRAME_BYTES)
        self._fitted_db = 0.0 if self._gains.fixed else None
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
            self._gains.hear_nothing(block.samples)

    def close(self) -> None:
        """Store the state as it stands."""
        self._save(self._gate.counter)

    def _answer(self, found: Detection) -> None:
        beacon, sps = found.beacon, self._schedule.waveform.samples_per_symbol
        if self._gate.keyed and beacon.counter > self._state.counter:
            self._save(beacon.counter + RESERVE_MS)
        clipped = self._radio.capabilities.clips(found.samples)
        if beacon.chip_symbols:
            self._transmit(found, clipped)
        if not self._gains.fixed:
            self._fitted_db = None
        if self._gains.fixed or clipped or BeaconFlags.NEW_RESULT in beacon.flags:
            self._gains.hear_beacon(found.samples, clipped)
        # Expect one call next time. Reading past a beacon's end would eat into the turnaround.
        usual_bytes = len(found.frame) - CALL_BYTES * (len(beacon.calls) - 1)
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
        # A node that is still ranging answers no call. It only says that it is there.
        heard = beacon.calls if self._gains.fixed else ()
        calls = {call.node: (slot, call) for slot, call in enumerate(heard)}
        has_data = beacon.query.power_map != PowerMap.NONE
        members = [
            member
            for member in self._members
            if member.index < beacon.num_nodes and (has_data or member.index in calls)
        ]
        if not members:
            return
        self._fit_transmitter(beacon, [calls[m.index][1] for m in members if m.index in calls])
        burst = np.zeros(layout_of(beacon).burst_symbols * sps, np.complex64)
        for member in members:
            self._write(burst, found, member, calls.get(member.index), clipped)
        at = found.end + beacon.turnaround_symbols * sps - self._delays.latency
        if at < self._read_until:
            self._note_late()
        else:
            self._radio.send(burst, at)

    def _fit_transmitter(self, beacon: Beacon, calls: list[Call]) -> None:
        """The gain may move only while no node on this radio is calibrated."""
        for call in calls:
            if not call.settled:
                self._state.corrections_db.pop(call.node, None)
        if self._state.corrections_db:
            return
        correction_db = max((call.correction_db for call in calls), default=0.0)
        # A settled correction was measured at the present gain, which then moves only at need.
        leeway_db = SETTLED_LEEWAY_DB if any(call.settled for call in calls) else 0.0
        if self._fitted_db is None or abs(correction_db - self._fitted_db) > leeway_db:
            self._gains.fit_transmitter(beacon.call_level_db + correction_db)
            self._fitted_db = correction_db if self._gains.fixed else None

    def _write(
        self,
        burst: Samples,
        found: Detection,
        member: Member,
        called: tuple[int, Call] | None,
        clipped: bool,
    ) -> None:
        beacon, state, capabilities = found.beacon, self._state, self._radio.capabilities
        needs_calibration = BeaconFlags.CALIBRATED in beacon.flags
        trusted = member.index in state.corrections_db or not needs_calibration
        trusted &= self._gains.fixed or capabilities.bits is None
        if called and called[1].settled:
            state.corrections_db[member.index] = called[1].correction_db
        known_db = state.corrections_db.get(member.index, 0.0) if needs_calibration else 0.0
        correction_db = called[1].correction_db if called else known_db
        rx_gain = db_to_power(state.rx_gain_db)
        transmitter = Transmitter(
            index=member.index,
            channel=found.channel,
            scale=rx_gain * db_to_power(correction_db - state.tx_gain_db),
            peak_amplitude=capabilities.peak_amplitude / len(self._members),
            bits=capabilities.bits,
            inversion=self._inversion,
            fixed_gain=rx_gain * (state.beacon_power or 1.0),
        )
        writer = BurstWriter(burst, beacon, transmitter, self._rng)
        if called and not clipped:
            writer.call(called[0])
        if beacon.query.power_map == PowerMap.NONE:
            writer.chips(Answer.NO_READING, Remark.NONE)
        elif not trusted:
            writer.chips(Answer.SAT_OUT, Remark.UNCALIBRATED, backed_off=not called)
        elif isinstance(powers := self._powers(member, beacon), Answer):
            writer.chips(powers, Remark.NONE)
        elif clipped:
            writer.chips(Answer.SAT_OUT, Remark.NONE)
        else:
            writer.chips(*writer.data(powers))

    def _powers(self, member: Member, beacon: Beacon) -> Floats | Answer:
        """Return the slot powers, or why there are none. All passes of a round get one reading."""
        if member.round != beacon.round or BeaconFlags.NEW_RESULT in beacon.flags:
            member.round, member.reading = beacon.round, member.sensor(beacon.round)
        task = self._tasks[beacon.function]
        if member.reading is None:
            return Answer.NO_READING
        if not task.accepts(member.reading):
            return Answer.OUT_OF_RANGE
        values = task.encode(member.reading, member.index)
        powers = beacon.query.powers(values)
        usable = len(powers) == beacon.query.num_slots and beacon.query.can_carry(values)
        return powers if usable else Answer.OUT_OF_RANGE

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


def _setup(flowgraph: Flowgraph, index: int) -> str:
    """Hash whatever a calibration depends on. Only keys that are set count, so new ones do not."""
    network, radio = flowgraph.network, flowgraph.node_radio(index)
    parts = [radio.model_dump_json(exclude_unset=True), str(network.sample_rate_hz)]
    if radio.emulated:
        channel = flowgraph.channel.impairments().model_dump_json(exclude_unset=True)
        parts += [channel, str((network.seed, network.snr_db, flowgraph.num_nodes))]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
