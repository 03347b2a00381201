"""The fusion center: start-up, and the passes of each round.

samples ─▶ receiver ─▶ table of nodes, model of the band ─▶ results
              │                     │
              └──▶ cause ──▶ scheduler ──▶ transceiver ─▶ the next pass
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.errors import ConfigError
from sdr_comac.fusion.assessor import conclude
from sdr_comac.fusion.causes import Cure
from sdr_comac.fusion.computation import Computation, Limits
from sdr_comac.fusion.enrolment import ATTEMPTS
from sdr_comac.fusion.lines import tone_shift
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.fusion.motion import MotionReport
from sdr_comac.fusion.nodes import NodeTable, Stage
from sdr_comac.fusion.receiver import Receiver
from sdr_comac.fusion.scheduler import Plan, Scheduler
from sdr_comac.fusion.transceiver import Transceiver, wall_clock_ms
from sdr_comac.fusion.troubles import TroubleLog
from sdr_comac.link.presence import presence_bins
from sdr_comac.link.spec import LinkSpec
from sdr_comac.radio.base import Radio
from sdr_comac.result import Result
from sdr_comac.scheme.base import Budget, Scheme
from sdr_comac.scheme.random_phase import MIN_MOMENT_SYMBOLS
from sdr_comac.scheme.tones import comb_of

log = logging.getLogger(__name__)

AGC_PASSES = 8
"""A node needs four beacons that do not clip, and up to four to get there."""
FIRST_ROLL_CALLS = 4
"""They show whether the channel moves. Fewer miss that, and more lengthen start-up. Empirical."""
MOST_ROLL_CALLS = 48
"""Ends the tuning of a link even if spoilt passes keep it from finishing. Empirical."""
SURVEY_PASSES = 4
"""The band is surveyed again after so many disturbed passes in a row, and then ever more seldom.
Fewer spend air on a packet, and more lose results to a new line. Empirical."""


class FusionCenter:
    """Computes results on one radio.

    Attributes:
        watchers: Each is called with every pass's measurement, start-up included.
        run: What beacons carry as theirs.
    """

    scheduler: Scheduler

    def __init__(
        self,
        link: LinkSpec,
        schemes: Sequence[Scheme],
        stored_corrections_db: Mapping[int, float] | None = None,
    ) -> None:
        self._link, self._schemes, self._stored_db = link, schemes, stored_corrections_db or {}
        self.watchers: list[Callable[[Measurement], None]] = []
        self.receiver, self._troubles = Receiver(link, schemes), TroubleLog(link)
        self._transceiver: Transceiver | None = None
        self._symbols = [link.symbols] * len(schemes)
        self.run = self._round = self._disturbed_passes = 0
        self._enrolled = False

    @property
    def table(self) -> NodeTable:
        """What is known of each node."""
        return self.receiver.table

    @property
    def counter(self) -> int:
        """The last beacon's, where the network has a key."""
        return self._transceiver.counter if self._transceiver else 0

    def corrections_db(self) -> dict[int, float]:
        """Return the corrections that are worth keeping across a restart."""
        if not self._link.calibrates:
            return {}
        return {**self._stored_db, **self.table.corrections_db()}

    def motion(self) -> MotionReport:
        """Describe how the channel moves."""
        return self.table.motion.report()

    def start(
        self, radio: Radio, counter: int = 0, clock_ms: Callable[[], int] = wall_clock_ms
    ) -> None:
        """Measure the noise, let nodes set their gains, and enrol them. Call again for a new radio.

        With a network key, beacons' counters stay above both `counter` and `clock_ms`.
        """
        self._transceiver = Transceiver(radio, self._link, max(counter, self.counter), clock_ms)
        self._new_scheduler()
        self._survey()
        for _ in range(AGC_PASSES):
            self._run(self.scheduler.agc())
        self._enrol()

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
        """Go on with another link from the next round. A node that stays keeps its correction."""
        self.check(link)
        known_db = {self._link.addresses[k]: db for k, db in self.corrections_db().items()}
        self._stored_db = {k: known_db[a] for k, a in enumerate(link.addresses) if a in known_db}
        self._link, self._schemes = link, schemes
        self._symbols = [link.symbols] * len(schemes)
        lines = self.receiver.band.lines
        self.receiver, self._troubles = Receiver(link, schemes), TroubleLog(link)
        self.receiver.band.lines = lines
        self._radio.make_room(link)
        self._new_scheduler()

    def compute(self, round_index: int) -> list[Result]:
        """Run one round, and return each function's result.

        Each function's `Computation` asks for passes until it is complete. One pass serves as many
        of them as fit into it.
        """
        self._round = round_index
        scheduler = self.scheduler
        if not self._enrolled:
            self._enrol()
        self._call_the_roll()
        computations = [self._begin(function) for function in range(len(self._schemes))]
        first = True
        while waiting := [each for each in computations if each.request]:
            served = scheduler.share(waiting)
            measured, cure = self._run(scheduler.data(served, first), offers_recall=first)
            first = False
            again = scheduler.repeats(served, measured)
            for each, look in zip(served, measured.looks, strict=True):
                each.take(look, repeated=again and each.extra_passes > 0)
            if again and cure is Cure.CALL_THE_ROLL:
                self._call_the_roll()
        scheduler.end_round()
        self._troubles.end_round(self.table, scheduler.levels.floor_db)
        self._symbols = [each.next_symbols for each in computations]
        return [conclude(self._link, each.scheme, round_index, each.looks) for each in computations]

    def pause(self, radio: Radio, duration_s: float) -> None:
        """Let this much time pass between two rounds, and hear a recall that falls into it."""
        if radio.capabilities.wall_clock and self._radio.recall_in_s() < 2 * duration_s:
            self._hear_recall()
        else:
            radio.idle(duration_s)

    @property
    def _radio(self) -> Transceiver:
        assert self._transceiver is not None, "the fusion center has not been started"
        return self._transceiver

    def _new_scheduler(self) -> None:
        link, snr_db = self._link, self._radio.snr_db
        self.scheduler = Scheduler(link, self._schemes, self.table, snr_db, self._stored_db)
        self._enrolled = False

    def _enrol(self) -> None:
        """Invite every member, and tune the link.

        A silent member's host may only be slow, so it is offered two recalls (see `turnaround`).
        The first is waited for. The second lies further ahead, and the tuning fills that time.
        """
        self._enrolled = True
        self._call_the_roll()
        self._offer_recall()
        self._hear_recall()
        self._offer_recall()
        self._tune(FIRST_ROLL_CALLS)
        self._hear_recall()
        self._call_the_roll()
        settled, nodes = int(np.sum(self.table.stage == Stage.SETTLED)), self._link.num_nodes
        level = logging.DEBUG if settled == nodes else logging.WARNING
        log.log(level, "%d of %d nodes have answered their invitation", settled, nodes)

    def _call_the_roll(self) -> None:
        """Make the calls that are due. Each node is due only a few, so this ends."""
        enrolment = self.scheduler.enrolment
        for _ in range(2 * len(ATTEMPTS)):
            calls = enrolment.invitations() or enrolment.settlements()
            if not calls:
                return
            for plan in self.scheduler.sweep(calls):
                self._run(plan)

    def _tune(self, least: int) -> None:
        """Make at least so many roll calls, until the lead is found and the predictors trained."""
        for number in range(MOST_ROLL_CALLS):
            if number >= least and not self.scheduler.in_training:
                return
            self._run(self.scheduler.roll_call(may_try=True))

    def _begin(self, function: int) -> Computation:
        link, scheduler = self._link, self.scheduler
        scheme, symbols = self._schemes[function], self._symbols[function]
        if link.tolerance:
            least = max(2 * scheme.min_symbols(), 3 * MIN_MOMENT_SYMBOLS)
            symbols = min(max(symbols, least), link.max_symbols)
        budget = Budget(symbols, scheduler.snr_db, scheduler.guard.symbols)
        limits = Limits(link.tolerance, link.max_symbols, scheduler.pass_symbols)
        return Computation(function, scheme, budget, limits)

    def _offer_recall(self) -> None:
        """Offer one if a member is silent.

        Boards without timestamps get none at start-up, as their profiles' leads are generous.
        """
        if self._link.schedule.timed and np.any(self.table.attendance.misses):
            self._run(self.scheduler.roll_call(may_try=False), offers_recall=True)

    def _hear_recall(self) -> None:
        if (lead := self._radio.hear_recall()) is not None:
            self.scheduler.turnaround.recalled(lead)
            self.scheduler.enrolment.invite_silent()
            self._call_the_roll()
            self._tune(least=1)

    def _survey(self) -> None:
        if found := self._radio.survey():
            self.receiver.band.lines, noise = found
            self._troubles.note_lines(self.receiver.band.lines, noise)

    def _run(self, plan: Plan, offers_recall: bool = False) -> tuple[Measurement, Cure]:
        """Make one pass: send its beacon, measure the answer, and learn from it."""
        radio, band = self._radio, self.receiver.band
        beacon = replace(plan.beacon, run=self.run, round=self._round, tone_shift=self._shift(plan))
        plan = plan._replace(beacon=beacon)
        if radio.leaves_no_room(plan):
            self._hear_recall()
        recall_lead = 0
        if offers_recall and radio.recall is None and not self.table.attendance.awaited.all():
            recall_lead = self.scheduler.turnaround.next_recall()
        measured = self.receiver.measure(radio.exchange(plan, band.lines, recall_lead))
        cure = self.scheduler.learn(plan, measured)
        for watcher in self.watchers:
            watcher(measured)
        self._disturbed_passes = self._disturbed_passes + 1 if measured.disturbed else 0
        power_of_two = self._disturbed_passes.bit_count() == 1
        if self._disturbed_passes >= SURVEY_PASSES and power_of_two:
            self._survey()
        return measured, cure

    def _shift(self, plan: Plan) -> int:
        """Return the shift that keeps a pass's presence tones and data tones clear of the lines."""
        beacon, lines = plan.beacon, self.receiver.band.lines
        if not (lines and beacon.presence_symbols):
            return 0
        symbols = beacon.presence_symbols
        tones = [presence_bins(beacon.num_nodes, symbols, beacon.tones).ravel() / symbols]
        for part in beacon.parts:
            if beacon.tones and part.gap_symbols is None:
                comb = comb_of(beacon.num_nodes, part.query.slot_symbols)
                tones.append(comb.bins / comb.symbols)
        sps = self._link.schedule.waveform.samples_per_symbol
        return tone_shift([line.frequency * sps for line in lines], np.concatenate(tones))
