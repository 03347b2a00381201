"""The scheduler: what the next pass is, from what the others have shown. It sees no samples."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdr_comac.fusion.causes import RESPONSES, Cause, Cure, Learner
from sdr_comac.fusion.computation import Computation
from sdr_comac.fusion.enrolment import CALLS_PER_PASS, Enrolment
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.fusion.nodes import NodeTable, Stage
from sdr_comac.fusion.pacing import Guard, Lead
from sdr_comac.fusion.power_control import Levels
from sdr_comac.fusion.turnaround import LONGEST_RECALL_S, Turnaround
from sdr_comac.link.answers import FIGURE_QUESTIONS
from sdr_comac.link.beacon import (
    PREFIX_BYTES,
    Beacon,
    BeaconFlags,
    Call,
    Inversion,
    Part,
    Question,
    short_hash,
)
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import (
    PRESENCE_DB,
    PRESENCE_ENERGY,
    ROLL_CALL_DB,
    ROLL_CALL_ENERGY,
    ToneSize,
    tone_size,
)
from sdr_comac.link.presence import Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.scheme.base import Scheme

SETTLING_PICKS = 4
"""Two owners of a name pick alike in all of them once in 4096 times."""
SOUNDING_PASSES = 8
"""Once the predictors are trained, one pass in so many has soundings. Fewer cost air, and more are
slow to see the room change. Empirical."""
PASS_CYCLES = 0.025
"""A pass's data lasts at most so many periods of the Doppler shift. Midway between head and tail,
a gain then bends away from their mean by about 0.6 %."""
SHORTEST_LIMIT_SYMBOLS = 2048
"""No pass is cut shorter, as it would be mostly overhead. Empirical."""
SHARED_SYMBOLS = 1 << 18
"""Functions share a pass up to this length, guards included. More takes much memory. Empirical."""
HOPELESS_PASSES = 8
"""After so many spoilt passes in a row, none is repeated. Fewer give up on a long packet, and more
waste air under a lasting signal. Empirical."""


class Plan(NamedTuple):
    """One pass, before its times are known.

    Attributes:
        lead, own_lead: What the nodes' hosts get, and the fusion center's, in samples.
        pilots: Pilots are to follow the beacon.
        predicts: Its data gains by a pilot before it too.
    """

    beacon: Beacon
    lead: int
    own_lead: int
    pilots: bool = False
    predicts: bool = False


class Scheduler:
    """Plans one link's passes.

    Attributes:
        snr_db: The link's, or less if the receiver's converter cannot carry that.
    """

    def __init__(
        self,
        link: LinkSpec,
        schemes: Sequence[Scheme],
        table: NodeTable,
        snr_db: float,
        stored_db: Mapping[int, float],
    ) -> None:
        self._link, self._schemes, self._table, self.snr_db = link, schemes, table, snr_db
        schedule = link.schedule
        self.enrolment = Enrolment(link, table, stored_db)
        self.levels = Levels(schemes, snr_db, enabled=link.power_control)
        self.turnaround, self.guard = Turnaround(schedule, link.num_nodes), Guard(schedule)
        longest = LONGEST_RECALL_S * schedule.sample_rate_hz
        self._own_lead = Lead(schedule.fusion.least_lead, schedule.fusion.lead, longest)
        self._repeats: Counter[Cause] = Counter()
        self._separate = self._separate_next = False
        """Each function has passes of its own: in this round, and in the next."""
        self._passes = self._spoilt_passes = 0
        flags = {
            BeaconFlags.TONES: link.tones,
            BeaconFlags.COMPLEX: link.inversion == "complex",
            BeaconFlags.UNINVERTED: link.inversion == "off",
        }
        self._usual = Beacon(
            flags=BeaconFlags(sum(flag for flag, applies in flags.items() if applies)),
            network=short_hash(link.name),
            membership=link.membership,
            num_nodes=link.num_nodes,
            phases=schedule.waveform.num_phases,
        )

    @property
    def pass_symbols(self) -> float:
        """The most data in one pass. Where guards are longer still, cutting it gains nothing."""
        doppler_hz = self._table.motion.doppler_hz
        if not doppler_hz or not self._link.schedule.timed:
            return math.inf
        symbols = PASS_CYCLES / doppler_hz * self._link.schedule.symbol_rate_hz
        return max(symbols, SHORTEST_LIMIT_SYMBOLS)

    @property
    def in_training(self) -> bool:
        """Roll calls would still shorten the turnaround, or teach the nodes to predict."""
        motion, table = self._table.motion, self._table
        anybody = np.any((table.stage == Stage.SETTLED) & table.attendance.awaited)
        learning = self.turnaround.lead.searching or (motion.moving and not motion.trained)
        return bool(anybody and learning)

    def agc(self) -> Plan:
        """Plan a beacon that nobody answers, on which nodes set their gains."""
        return self._plan(BeaconFlags.NEW_RESULT, ToneSize(0, 0.0), may_try=False)

    def sweep(self, calls: Sequence[Call]) -> list[Plan]:
        """Plan the passes for these invitations, or for these settlements."""
        questions: tuple[Question, ...] = ()
        size = self._tones(PRESENCE_ENERGY, PRESENCE_DB)
        if calls and calls[0].settled:
            questions = (Question.PICK,) * SETTLING_PICKS + FIGURE_QUESTIONS
            size = self._tones(ROLL_CALL_ENERGY, ROLL_CALL_DB)
        plans = []
        for first in range(0, len(calls), CALLS_PER_PASS):
            firsts = calls[first + CALLS_PER_PASS :: CALLS_PER_PASS]
            later = b"".join(call.name[:PREFIX_BYTES] for call in firsts)
            some = tuple(calls[first : first + CALLS_PER_PASS])
            plan = self._plan(BeaconFlags.NEW_RESULT, size, may_try=False)
            beacon = replace(plan.beacon, calls=some, questions=questions, later=later)
            plans.append(plan._replace(beacon=beacon))
        return plans

    def roll_call(self, may_try: bool) -> Plan:
        """Plan a pass without data that every node answers."""
        flags = BeaconFlags.NEW_RESULT | BeaconFlags.EVERYONE
        plan = self._plan(flags, self._tones(ROLL_CALL_ENERGY, ROLL_CALL_DB), may_try)
        calls = self.enrolment.corrections(everyone=True)
        questions = (Question.PICK,) if calls else ()
        return plan._replace(beacon=replace(plan.beacon, calls=calls, questions=questions))

    def share(self, waiting: Sequence[Computation]) -> list[Computation]:
        """Return the results that the next pass serves: the first, and those that fit beside it."""
        chosen: list[Computation] = []
        data = total = 0  # their symbols, without and with guards
        for each in waiting:
            assert each.request is not None
            query = each.request.query
            length = query.symbols + query.num_slots * self.guard.symbols
            fits = data + query.symbols <= self.pass_symbols and total + length <= SHARED_SYMBOLS
            if not chosen or (fits and not self._separate):
                chosen.append(each)
                data, total = data + query.symbols, total + length
        return chosen

    def data(self, served: Sequence[Computation], first: bool) -> Plan:
        """Plan a pass with data. `first` is a round's first, which may try a shorter lead."""
        parts = tuple(map(self._part, served))
        flags = BeaconFlags.EVERYONE | (BeaconFlags.NEW_RESULT if first else BeaconFlags.NONE)
        plan = self._plan(flags, self._presence_tones(parts), may_try=first)
        beacon = replace(plan.beacon, parts=parts, calls=self.enrolment.corrections())
        # Tones are divided by their measured gains, and packets need no exact gain.
        exact = any(each.scheme.needs_equal_gains for each in served) and not self._link.tones
        return plan._replace(beacon=beacon, predicts=plan.pilots and exact)

    def learn(self, plan: Plan, measured: Measurement) -> Cure:
        """Take in the pass of a plan, which the table has seen, and apply its cause's cure."""
        cure, _, learners = RESPONSES[self._cause(measured)]
        beacon, presence = measured.exchange.beacon, measured.presence
        if Fault.LATE_BEACON in measured.faults:
            self._own_lead.was_missed(plan.own_lead)
        else:
            self._own_lead.was_met(plan.own_lead)
        if presence is None:
            return cure
        if learners is Learner.NOBODY:
            self._spoilt_passes += 1
        else:
            self._spoilt_passes = 0
        self.enrolment.learn(measured)
        anybody = presence.heard.any() or measured.absent.any()
        if Learner.ATTENDANCE in learners and beacon.for_everyone and anybody:
            self.turnaround.learn(plan.lead, measured.absent, presence.gave(Report.LATE))
        if cure is Cure.GROW_GUARDS and not measured.disturbed:
            self.guard.was_overrun(measured.jitter_samples)
        elif Learner.GAINS in learners and beacon.parts and presence.heard.any():
            self.guard.was_kept(measured.jitter_samples)
        if beacon.parts:
            self.levels.learn(measured.looks, beacon.presence_level_db, cure)
        elif FIGURE_QUESTIONS[0] in beacon.questions:  # The nodes have told their headroom.
            self.levels.allow_for(self._table.headroom_db[[call.node for call in beacon.calls]])
        if cure is Cure.SEPARATE:
            self._separate = self._separate_next = True
        return cure

    def repeats(self, served: Sequence[Computation], measured: Measurement) -> bool:
        """Say whether a pass with data is to be made again, for the results that can afford it."""
        cause = self._cause(measured)
        cure, limit, _ = RESPONSES[cause]
        if cure is Cure.SEPARATE:
            again = len(served) > 1
        elif cause is Cause.SILENCE and all(each.scheme.packed_slots for each in served):
            # TDMA asks again for single packets itself, so repeat only a pass that brought none.
            again = not any(look.observation for look in measured.looks)
        else:
            again = self._repeats[cause] < limit and self._spoilt_passes <= HOPELESS_PASSES
        if again:
            self._repeats[cause] += 1
        else:
            self._repeats.clear()
        return again

    def end_round(self) -> None:
        """Functions share passes again after a round in which nothing stood against that."""
        self.levels.end_round()
        self.enrolment.end_round()
        self._repeats.clear()
        self._separate, self._separate_next = self._separate_next, False

    def _cause(self, measured: Measurement) -> Cause:
        """Return a pass's cause. A weak node is none if no lower level could help it."""
        if measured.cause is Cause.WEAK and measured.presence:
            headrooms_db = self._table.headroom_db[measured.presence.gave(Report.SHORT_OF_POWER)]
            out_of_reach = len(headrooms_db) and np.all(headrooms_db < self.levels.floor_db)
            if out_of_reach or not self.levels.enabled:
                return Cause.SOUND
        return measured.cause

    def _part(self, computation: Computation) -> Part:
        assert computation.request is not None
        function, (query, place, extra) = computation.function, computation.request
        guard, gap = self.guard.symbols, None
        if computation.scheme.packed_slots:
            gap = self._link.schedule.gap_symbols(guard)
        level_db = self.levels.level_db(function, query, guard, self._table.motion.moving)
        return Part(function, self._link.definitions[function], query, level_db, gap, place, extra)

    def _presence_tones(self, parts: Sequence[Part]) -> ToneSize:
        """Data tones are divided by the gains that these show, so they are about as loud."""
        usual = self._tones(PRESENCE_ENERGY, PRESENCE_DB)
        exact = [p for p in parts if self._schemes[p.function].needs_equal_gains]
        if not (self._link.tones and exact):
            return usual
        level_db = min(
            max(part.level_db for part in exact) + ROLL_CALL_DB, self.levels.tone_ceiling_db
        )
        level_db, symbols = max(level_db, usual.level_db), usual.symbols
        if self._table.motion.moving:
            longest = max(part.query.slot_symbols for part in exact)
            wanted = ROLL_CALL_ENERGY / db_to_power(self.snr_db + level_db)
            symbols = max(symbols, 8 * round(min(longest, wanted) / 8))
        return ToneSize(symbols, level_db)

    def _tones(self, energy: float, usual_db: float) -> ToneSize:
        return tone_size(self._link, self.snr_db, energy, usual_db, self.levels.tone_ceiling_db)

    def _plan(self, flags: BeaconFlags, size: ToneSize, may_try: bool) -> Plan:
        motion = self._table.motion
        lead, pilots = self.turnaround.lead.proven, False
        if BeaconFlags.EVERYONE in flags:
            lead = self.turnaround.next(may_try)
            self._passes += 1
            # Soundings at another lead would say nothing of the usual one.
            usual = lead == self.turnaround.lead.proven and not self.turnaround.lead.searching
            until_soundings = -self._passes % SOUNDING_PASSES if motion.trained else 0
            if motion.moving and usual and until_soundings == 0:
                flags |= BeaconFlags.SOUNDINGS
            pilots = motion.moving and (until_soundings <= 1 or Inversion.PREDICTED in motion.best)
        beacon = replace(
            self._usual,
            flags=self._usual.flags | flags,
            guard_symbols=self.guard.symbols,
            presence_symbols=size.symbols,
            presence_level_db=size.level_db,
        )
        own_lead = self._own_lead.trial() if may_try else self._own_lead.proven
        return Plan(beacon, lead, own_lead, pilots)
