"""The fusion center: start-up, and the passes of each result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from sdr_comac.errors import ConfigError
from sdr_comac.fusion.assessor import Assessor, half_width
from sdr_comac.fusion.calibration import Calibrator
from sdr_comac.fusion.motion import MotionReport
from sdr_comac.fusion.passes import SWEEPS_AT_START, SWEEPS_BETWEEN_ROUNDS, PassRunner
from sdr_comac.fusion.power_control import PowerControl
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.fusion.transceiver import Transceiver, wall_clock_ms
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import Framing
from sdr_comac.link.spec import LinkSpec
from sdr_comac.radio.base import Radio
from sdr_comac.result import Result
from sdr_comac.scheme.base import Budget, Scheme

MAX_ATTEMPTS = 3
TOLERANCE_AIM = 0.85
"""Aim this far inside a tolerance, so that few results have to be started again."""
MIN_ADAPTED_SYMBOLS, MIN_WIDTH_RATIO, MAX_WIDTH_RATIO = 200, 0.5, 10.0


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
        watchers: Each is called with every pass's measurement, start-up included.
    """

    def __init__(
        self,
        link: LinkSpec,
        schemes: Sequence[Scheme],
        stored_corrections_db: Mapping[int, float] | None = None,
    ) -> None:
        self._link, self._schemes, self._assessor = link, schemes, Assessor(link, schemes)
        self.watchers: list[Callable[[Measurement], None]] = []
        self.runner = PassRunner(link, schemes, self.watchers, stored_corrections_db)
        self._transceiver: Transceiver | None = None
        self._functions: list[_Function] = []
        self._sweeps = SWEEPS_BETWEEN_ROUNDS

    @property
    def calibrator(self) -> Calibrator:
        """What is known of each node."""
        return self.runner.calibrator

    @property
    def counter(self) -> int:
        """The last beacon's, where the network has a key."""
        return self._transceiver.counter if self._transceiver else 0

    def motion(self) -> MotionReport:
        """Describe how the channel moves."""
        return self.runner.motion.report()

    def start(
        self, radio: Radio, counter: int = 0, clock_ms: Callable[[], int] = wall_clock_ms
    ) -> None:
        """Measure the noise, let nodes set their gains, and enrol them. Call again for a new radio.

        With a network key, beacons' counters stay above both `counter` and `clock_ms`.
        """
        self._transceiver = Transceiver(radio, self._link, max(counter, self.counter), clock_ms)
        framing = Framing(self._link, self._transceiver.snr_db)
        self._functions = self._functions or self._fresh_functions(framing)
        self.runner.start(self._transceiver, framing)

    def check(self, link: LinkSpec) -> None:
        """Refuse a link that running nodes could not follow, or that needs the radio set anew."""
        now = self._link
        fixed = {
            "network.name": link.name == now.name,
            "the network key": link.key == now.key,
            "network.snr_db": link.snr_db == now.snr_db,
            "network.calibration": link.calibrates == now.calibrates,
            "the sample rate": link.schedule.sample_rate_hz == now.schedule.sample_rate_hz,
            "the beacon's spreading": link.schedule.modem.spreading == now.schedule.modem.spreading,
            "the oversampling": link.schedule.waveform.offset == now.schedule.waveform.offset,
        }
        if changed := [what for what, same in fixed.items() if not same]:
            raise ConfigError(f"a change of {' or '.join(changed)} needs a restart")

    def reconfigure(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        """Go on with another link from the next round. The center must have been started."""
        self.check(link)
        assert self._transceiver is not None
        self._link, self._schemes, self._assessor = link, schemes, Assessor(link, schemes)
        self._transceiver.make_room(link.num_nodes)
        framing = Framing(link, self._transceiver.snr_db)
        self._functions, self._sweeps = self._fresh_functions(framing), SWEEPS_AT_START
        self.runner.reconfigure(link, schemes, framing)

    def compute(self, round_index: int) -> Iterator[Result]:
        """Run one round, and yield each function's result as soon as it is known."""
        self.runner.round = round_index
        self.runner.prepare(self._sweeps)
        self._sweeps = SWEEPS_BETWEEN_ROUNDS
        for function in self._functions:
            yield self._assessor.conclude(round_index, self._attempts(function))
        self.calibrator.end_round()

    def _fresh_functions(self, framing: Framing) -> list[_Function]:
        link = self._link
        return [
            _Function(
                index,
                scheme,
                PowerControl(scheme, framing.snr_db, enabled=link.power_control),
                self._affordable(scheme, link.symbols) if link.tolerance else link.symbols,
            )
            for index, scheme in enumerate(self._schemes)
        ]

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
        runner, framing = self.runner, self.runner.framing
        budget = Budget(function.symbols, framing.snr_db, runner.pacing.guard_symbols)
        plan = function.scheme.passes(budget)
        query, first = next(plan), function.index == 0 and attempt == 0
        while True:
            *_, last = tries = list(
                runner.ask(function.index, query, function.power, attempt, first)
            )
            yield from tries
            # If every node sat out, a wider span may help. Nothing else that leaves no data does.
            if last.observation is None and Fault.CANNOT_INVERT not in last.faults:
                return
            try:
                query, first = plan.send(last.observation), False
            except StopIteration:
                return
