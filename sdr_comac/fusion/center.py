"""The fusion center's loop: start-up, calibration, and the passes of each result."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sdr_comac.fusion.assessor import Assessor, half_width
from sdr_comac.fusion.calibration import Calibrator
from sdr_comac.fusion.power_control import PowerControl
from sdr_comac.fusion.receiver import Measurement, Receiver
from sdr_comac.fusion.transceiver import Transceiver, wall_clock_ms
from sdr_comac.link.beacon import Beacon, BeaconFlags
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import Framing
from sdr_comac.link.layout import Remark, shares_tones
from sdr_comac.link.spec import LinkSpec
from sdr_comac.radio.base import Radio
from sdr_comac.result import Result
from sdr_comac.scheme.base import Budget, Scheme

log = logging.getLogger(__name__)

AGC_PASSES = 8
SWEEPS_AT_START, SWEEPS_BETWEEN_ROUNDS = 16, 4
RECALL_ROUNDS = 16
MAX_ATTEMPTS = 3
TOLERANCE_AIM = 0.85
"""Aim this far inside a tolerance, so that few results have to be started again."""
MIN_ADAPTED_SYMBOLS, MIN_WIDTH_RATIO, MAX_WIDTH_RATIO = 200, 0.5, 10.0
TIMING_STRIKE, TIMING_STRIKES_ALLOWED = 8, 2
"""Guards grow at the third timing fault, and each sound pass forgives an eighth of one. A fault
or two may be a stray pulse, and longer guards are paid for in every pass. Empirical."""
JITTER_MARGIN, MAX_GUARD_S = 1.25, 2.0


@dataclass
class _Function:
    """One function, and what the fusion center has learnt about computing it."""

    index: int
    scheme: Scheme
    power: PowerControl
    symbols: int


class FusionCenter:
    """Computes results on one radio.

    Attributes:
        calibrator: What is known of each node.
        guard_symbols: From the boards' profiles, and longer if more jitter was measured.
        watchers: Each is called with every pass's measurement, start-up included.
    """

    _transceiver: Transceiver
    _framing: Framing

    def __init__(
        self,
        link: LinkSpec,
        schemes: Sequence[Scheme],
        stored_corrections_db: Mapping[int, float] | None = None,
    ) -> None:
        self._link, self._schemes = link, schemes
        self._receiver, self._assessor = Receiver(schemes), Assessor(link, schemes)
        self.calibrator = Calibrator(link.num_nodes, stored_corrections_db)
        self.guard_symbols = link.schedule.guard_symbols()
        self.watchers: list[Callable[[Measurement], None]] = []
        self._functions: list[_Function] = []
        self.counter = self._round = self._timing_strikes = 0
        self._recalled_round = -RECALL_ROUNDS

    def start(
        self, radio: Radio, counter: int = 0, clock_ms: Callable[[], int] = wall_clock_ms
    ) -> None:
        """Measure the noise, let nodes set their gains, and calibrate. Call again for a new radio.

        With a network key, beacons' counters stay above both `counter` and `clock_ms`.
        """
        link = self._link
        framing = self._framing = Framing(link, radio.capabilities.bits)
        counter = max(counter, self.counter)
        self._transceiver = Transceiver(radio, link, framing.snr_db, counter, clock_ms)
        self._functions = self._functions or [
            _Function(
                index,
                scheme,
                PowerControl(scheme, framing.snr_db, enabled=link.power_control),
                self._affordable(scheme, link.symbols) if link.tolerance else link.symbols,
            )
            for index, scheme in enumerate(self._schemes)
        ]
        for _ in range(AGC_PASSES):
            self._run_pass(framing.agc_beacon())
        if link.calibrates:
            self._calibrate(SWEEPS_AT_START)
            settled = len(self.calibrator.corrections_db())
            level = logging.DEBUG if settled == link.num_nodes else logging.WARNING
            log.log(level, "calibrated %d of %d nodes", settled, link.num_nodes)

    def compute(self, round_index: int) -> Iterator[Result]:
        """Run one round, and yield each function's result as soon as it is known."""
        self._round = round_index
        if self._link.calibrates:
            self._calibrate(SWEEPS_BETWEEN_ROUNDS)
        for function in self._functions:
            yield self._assessor.conclude(round_index, self._attempts(function))
        self.calibrator.end_round()

    def _attempts(self, function: _Function) -> list[Measurement]:
        """Run one result's passes; with a tolerance, again with more symbols if it is missed."""
        passes: list[Measurement] = []
        tolerance = self._link.tolerance
        for attempt in range(MAX_ATTEMPTS):
            passes += self._passes(function, attempt)
            if not (tolerance and passes[-1].observation and passes[-1].observation.trusted):
                break
            spent, reach = function.symbols, half_width(self._assessor.estimate(passes))
            # The width falls with the root of the symbols. Downwards, go only half of the way.
            ratio = min(max(reach / (TOLERANCE_AIM * tolerance), MIN_WIDTH_RATIO), MAX_WIDTH_RATIO)
            factor = ratio**2 if reach > tolerance else ratio
            function.symbols = self._affordable(function.scheme, round(spent * factor))
            if reach <= tolerance or function.symbols <= spent:
                break
        function.power.end_result()
        return passes

    def _affordable(self, scheme: Scheme, symbols: int) -> int:
        least = max(2 * scheme.min_symbols(), MIN_ADAPTED_SYMBOLS)
        return min(max(symbols, least), self._link.max_symbols)

    def _passes(self, function: _Function, attempt: int) -> Iterator[Measurement]:
        framing, scheme = self._framing, function.scheme
        plan = scheme.passes(Budget(function.symbols, framing.snr_db, framing.passes_are_cheap))
        query, first = next(plan), function.index == 0 and attempt == 0
        while True:
            probed = self._link.calibrates and scheme.needs_equal_gains
            probes = self.calibrator.in_turn() if probed else ()
            beacon = framing.data_beacon(function.index, query, probes, scheme.needs_count)
            level_db = function.power.level_db(query, self.guard_symbols)
            measured = self._run_pass(replace(beacon, level_db=level_db), attempt, new_result=first)
            assert measured.presence is not None
            remarks, first = measured.presence.remarks, False
            warnings, beyond_span = remarks[Remark.LOW_HEADROOM], remarks[Remark.BEYOND_SPAN] > 0
            function.power.learn(measured.observation, measured.faults, warnings, beyond_span)
            yield measured
            # If every node sat out, a wider span may help. Nothing else that leaves no data does.
            if measured.observation is None and Fault.CANNOT_INVERT not in measured.faults:
                return
            try:
                query = plan.send(measured.observation)
            except StopIteration:
                return

    def _calibrate(self, max_sweeps: int) -> None:
        """Probe those who need it. Under an interferer some never settle, hence the limit."""
        per_pass = self._framing.probes_per_pass
        for _ in range(max_sweeps * math.ceil(self._link.num_nodes / per_pass)):
            if not (probes := self.calibrator.pending(per_pass)):
                return
            self._run_pass(self._framing.calibration_beacon(probes))

    def _run_pass(self, beacon: Beacon, attempt: int = 0, new_result: bool = True) -> Measurement:
        flags = beacon.flags | BeaconFlags.NEW_RESULT if new_result else beacon.flags
        beacon = replace(beacon, flags=flags, round=self._round, guard_symbols=self.guard_symbols)
        exchange = self._transceiver.exchange(beacon, self.calibrator.gain_variance(), attempt)
        self.counter = self._transceiver.counter
        measured = self._receiver.measure(exchange)
        self.calibrator.learn(measured)
        unnamed = shares_tones(self._link.num_nodes) and Fault.UNCALIBRATED in measured.faults
        if unnamed and self._round - self._recalled_round >= RECALL_ROUNDS:
            self._recalled_round = self._round
            self.calibrator.recall_all()
        self._fit_guard(measured)
        for watcher in self.watchers:
            watcher(measured)
        return measured

    def _fit_guard(self, measured: Measurement) -> None:
        """Lengthen the guard, if bursts keep starting further apart than it allows."""
        if Fault.TIMING not in measured.faults or Fault.CLIPPED in measured.faults:
            self._timing_strikes = max(self._timing_strikes - 1, 0)
            return
        self._timing_strikes += TIMING_STRIKE
        schedule = self._link.schedule
        jitter = min(JITTER_MARGIN * measured.jitter_samples, MAX_GUARD_S * schedule.sample_rate_hz)
        wanted = schedule.guard_symbols(jitter)
        lasting = self._timing_strikes > TIMING_STRIKES_ALLOWED * TIMING_STRIKE
        if lasting and wanted > self.guard_symbols:
            self.guard_symbols = wanted
            guard_ms = (
                1000 * wanted * schedule.waveform.samples_per_symbol / schedule.sample_rate_hz
            )
            log.warning("bursts start further apart than planned; guards are now %.3g ms", guard_ms)
