"""The fusion center's loop: start-up, calibration, and the passes of each result."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.config.tasks import digests, min_slot_symbols
from sdr_comac.fusion.assessor import Assessor, half_width
from sdr_comac.fusion.calibration import Calibrator
from sdr_comac.fusion.framing import CALL_LEVEL_DB, Framing, converter_snr_db
from sdr_comac.fusion.level import LevelControl
from sdr_comac.fusion.link import Link, wall_clock_ms
from sdr_comac.fusion.receiver import Measurement, Receiver
from sdr_comac.phy.beacon import Beacon, BeaconFlags
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.radio.base import Radio
from sdr_comac.result import Result
from sdr_comac.scheme.query import Query
from sdr_comac.scheme.task import Budget, Planner, Task

log = logging.getLogger(__name__)

RANGING_PASSES = 8
SWEEPS_AT_START, SWEEPS_BETWEEN_ROUNDS = 16, 4
CROWD_RECALL_ROUNDS = 16
MAX_ATTEMPTS = 3
TOLERANCE_AIM = 0.85
"""Aim this far inside a tolerance, so that few results have to be started again."""
MIN_ADAPTED_SYMBOLS = 200


@dataclass
class _Function:
    """One function, and what the fusion center has learnt about computing it."""

    index: int
    digest: int
    task: Task
    planner: Planner
    level: LevelControl
    symbols: int


class FusionCenter:
    """Computes results on one radio.

    Attributes:
        calibrator: What is known of each node.
        watchers: Each is called with every pass's measurement, start-up included.
    """

    def __init__(
        self,
        flowgraph: Flowgraph,
        tasks: Sequence[Task],
        stored_corrections_db: Mapping[int, float] | None = None,
    ) -> None:
        network = self._network = flowgraph.network
        self._flowgraph, self._schedule = flowgraph, Schedule.of(flowgraph)
        self._framing = Framing.of(flowgraph, self._schedule)
        self._receiver = Receiver(self._schedule.waveform)
        self._assessor = Assessor(flowgraph, tasks)
        self.calibrator = Calibrator(flowgraph.num_nodes, stored_corrections_db)
        self.watchers: list[Callable[[Measurement], None]] = []
        self._functions = [
            _Function(
                index,
                digest,
                task,
                task.planner(),
                LevelControl(enabled=network.power_control, follows_noise=task.adapts_level),
                self._affordable(task, network.symbols) if network.tolerance else network.symbols,
            )
            for index, (task, digest) in enumerate(zip(tasks, digests(flowgraph), strict=True))
        ]
        self._link: Link | None = None
        self._snr_db = network.snr_db
        self._round = 0
        self._recalled_round = -CROWD_RECALL_ROUNDS
        self._timing_faults = 0

    @property
    def link(self) -> Link:
        """The link that `start` set up."""
        if self._link is None:
            raise RuntimeError("the fusion center has not been started")
        return self._link

    def start(
        self, radio: Radio, counter: int = 0, clock_ms: Callable[[], int] = wall_clock_ms
    ) -> None:
        """Measure the noise, let nodes set their gains, and calibrate. Call again for a new radio.

        With a network key, beacons' counters stay above both `counter` and `clock_ms`.
        """
        counter = max(counter, self._link.counter if self._link else 0)
        limit_db = converter_snr_db(radio.capabilities.bits, self._flowgraph.num_nodes)
        self._snr_db = min(self._network.snr_db, limit_db)
        flowgraph = self._flowgraph.with_network(snr_db=self._snr_db)
        self._framing = Framing.of(flowgraph, self._schedule)
        self._link = Link(radio, flowgraph, self._schedule, counter, clock_ms)
        for _ in range(RANGING_PASSES):
            self._run_pass(replace(self._beacon(new_result=True), chip_symbols=0))
        if self._schedule.calibrated:
            self._calibrate(SWEEPS_AT_START)
            settled, nodes = len(self.calibrator.corrections_db()), self._flowgraph.num_nodes
            level = logging.DEBUG if settled == nodes else logging.WARNING
            log.log(level, "calibrated %d of %d nodes", settled, nodes)

    def compute(self, round_index: int) -> Iterator[Result]:
        """Run one round, and yield each function's result as soon as it is known."""
        self._round = round_index
        if self._schedule.calibrated:
            self._calibrate(SWEEPS_BETWEEN_ROUNDS)
        for function in self._functions:
            yield self._assessor.conclude(round_index, self._attempts(function))
        self.calibrator.end_round()

    def _attempts(self, function: _Function) -> list[Measurement]:
        """Run one result's passes; with a tolerance, again with more symbols if it is missed."""
        passes: list[Measurement] = []
        tolerance = self._network.tolerance
        for attempt in range(MAX_ATTEMPTS):
            passes += self._passes(function, attempt)
            if tolerance is None or passes[-1].observation is None:
                break
            spent, reach = function.symbols, half_width(self._assessor.estimate(passes))
            if not passes[-1].observation.trusted:
                break
            factor = min(max(reach / (TOLERANCE_AIM * tolerance), 0.5), 10.0) ** 2
            factor = factor if reach > tolerance else factor**0.5
            function.symbols = self._affordable(function.task, round(spent * factor))
            if reach <= tolerance or function.symbols <= spent:
                break
        function.level.end_result()
        return passes

    def _affordable(self, task: Task, symbols: int) -> int:
        least = max(2 * task.min_symbols(min_slot_symbols(self._flowgraph)), MIN_ADAPTED_SYMBOLS)
        return min(max(symbols, least), self._network.max_symbols)

    def _passes(self, function: _Function, attempt: int) -> Iterator[Measurement]:
        cheap = self._schedule.timed and not self._framing.crowd
        plan = function.planner.passes(
            Budget(function.symbols, min_slot_symbols(self._flowgraph), passes_are_cheap=cheap)
        )
        query, first = next(plan), function.index == 0 and attempt == 0
        while True:
            measured = self._run_pass(self._data_beacon(function, query, first), attempt)
            function.level.learn(measured)
            yield measured
            first = False
            # If every node sat out, a wider span may help. Nothing else that leaves no data does.
            if measured.observation is None and "cannot_invert" not in measured.reasons:
                return
            try:
                query = plan.send(measured.observation)
            except StopIteration:
                return

    def _calibrate(self, max_sweeps: int) -> None:
        """Call those who need it. Under an interferer some never settle, hence the limit."""
        framing = self._framing
        for _ in range(max_sweeps * math.ceil(self._flowgraph.num_nodes / framing.calls_per_pass)):
            if not (calls := self.calibrator.pending(framing.calls_per_pass)):
                return
            beacon = self._beacon(new_result=True)
            self._run_pass(
                replace(
                    beacon,
                    calls=calls,
                    call_symbols=framing.first_call_symbols,
                    chip_level_db=max(beacon.call_level_db, beacon.chip_level_db),
                )
            )

    def _data_beacon(self, function: _Function, query: Query, new_result: bool) -> Beacon:
        beacon, nodes = self._beacon(new_result), self._flowgraph.num_nodes
        dimensions = nodes if beacon.tones else 1.4 * (query.slot_symbols + self.link.guard_symbols)
        snr = db_to_power(self._snr_db)
        level_db = function.level.level_db(query, snr, dimensions, max(beacon.tones * nodes / 8, 1))
        return replace(
            beacon,
            function=function.index,
            digest=function.digest,
            query=query,
            level_db=self.link.nominal_db + level_db,
            count_symbols=self._framing.count_symbols(query.symbols, function.task.needs_count),
            calls=self.calibrator.in_turn() if self._schedule.calibrated else (),
        )

    def _beacon(self, new_result: bool) -> Beacon:
        framing, nominal_db = self._framing, self.link.nominal_db
        flags = BeaconFlags(
            BeaconFlags.NEW_RESULT * new_result
            | BeaconFlags.TONES * (self._network.sequences == "tones")
            | BeaconFlags.CALIBRATED * self._schedule.calibrated
        )
        return Beacon(
            flags=flags,
            round=self._round,
            digest=self._functions[0].digest,
            chip_symbols=framing.chip_symbols,
            call_symbols=framing.call_symbols,
            level_db=nominal_db,
            chip_level_db=nominal_db + framing.chip_level_db,
            call_level_db=nominal_db + CALL_LEVEL_DB,
        )

    def _run_pass(self, beacon: Beacon, attempt: int = 0) -> Measurement:
        exchange = self.link.exchange(beacon, self.calibrator.gain_variance(), attempt)
        measured = self._receiver.measure(exchange)
        self.calibrator.learn(measured)
        reasons = measured.reasons
        stranger = self._framing.crowd and "uncalibrated" in reasons
        if stranger and self._round - self._recalled_round >= CROWD_RECALL_ROUNDS:
            self._recalled_round = self._round
            self.calibrator.recall_all()
        # A pass or two may be someone else's stray pulse. Longer guards are paid for in every pass.
        late = "timing" in reasons and "clipped" not in reasons
        self._timing_faults = self._timing_faults + 8 if late else max(self._timing_faults - 1, 0)
        if late and self._timing_faults > 16:
            self.link.cover(measured.spread_samples)
        for watcher in self.watchers:
            watcher(measured)
        return measured
