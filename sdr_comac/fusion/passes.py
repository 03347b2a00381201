"""Runs single passes, and keeps the link fit: enrolment, calibration, motion and pacing."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdr_comac.fusion.calibration import Calibrator
from sdr_comac.fusion.motion import Motion
from sdr_comac.fusion.pacing import MAX_STRETCHES, PROVEN_TRIES, Pacing
from sdr_comac.fusion.power_control import PowerControl
from sdr_comac.fusion.receiver import Measurement, Receiver
from sdr_comac.fusion.transceiver import Transceiver
from sdr_comac.link.beacon import PREFIX_BYTES, Beacon, BeaconFlags, Probe
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.framing import Framing
from sdr_comac.link.presence import Report
from sdr_comac.link.query import Query
from sdr_comac.link.spec import LinkSpec
from sdr_comac.scheme.base import Scheme

log = logging.getLogger(__name__)

AGC_PASSES = 8
SWEEPS_AT_START, SWEEPS_BETWEEN_ROUNDS = 16, 4
TRAINING_PASSES = 16
"""Without data, when the channel is found to move: for the predictors and the mean gains."""
MAX_TRIES, HOPELESS_QUERIES = 4, 2
"""Of one query. After so many in a row stayed spoilt, each is tried only once."""
CORRECTIONS_PER_PASS, TRAINING_SHARE = 8, 0.25
NODES_PER_FADE = 300
"""In a pass, up to one node in so many may be too deep in a fade to be heard. Empirical."""


def _worth_a_repeat(silent_rounds: NDArray[np.int64], num_nodes: int) -> bool:
    """Judge the nodes that a pass has missed, by the rounds since each was last heard.

    A large network always has some in a fade, so it waits to see whether they stay away.
    """
    in_fades = num_nodes // NODES_PER_FADE
    return bool((silent_rounds <= 1).sum() > in_fades or (in_fades and 2 in silent_rounds))


class PassRunner:
    """One link's passes.

    Attributes:
        round: The number that beacons carry.
    """

    framing: Framing
    _transceiver: Transceiver

    def __init__(
        self,
        link: LinkSpec,
        schemes: Sequence[Scheme],
        watchers: Sequence[Callable[[Measurement], None]],
        stored_corrections_db: Mapping[int, float] | None,
    ) -> None:
        self.round, self._watchers = 0, watchers
        self._link, self._schemes, self._receiver = link, schemes, Receiver(schemes)
        self.calibrator = Calibrator(link, stored_corrections_db)
        self.pacing = Pacing(link.schedule)
        self.motion = Motion(link.num_nodes, link.schedule.symbol_rate_hz)
        self._heard_in_round = np.full(link.num_nodes, -2)
        self._untrained, self._patient_sweeps, self._spoilt_queries = False, 0, 0

    def start(self, transceiver: Transceiver, framing: Framing) -> None:
        """Let nodes set their gains, and enrol them."""
        self._transceiver, self.framing = transceiver, framing
        for _ in range(AGC_PASSES):
            self._run(framing.agc_beacon())
        self.prepare(SWEEPS_AT_START)
        enrolled, link = int(self.calibrator.enrolled.sum()), self._link
        level = logging.DEBUG if enrolled == link.num_nodes else logging.WARNING
        log.log(level, "%d of %d nodes have answered their invitation", enrolled, link.num_nodes)

    def reconfigure(self, link: LinkSpec, schemes: Sequence[Scheme], framing: Framing) -> None:
        """Go on with other functions or members. A node that stays keeps its correction."""
        old, self._link, self.framing = self._link, link, framing
        self._schemes, self._receiver = schemes, Receiver(schemes)
        if link.schedule != old.schedule:
            self.pacing = Pacing(link.schedule)
        if (link.membership, link.tones) != (old.membership, old.tones):
            known_db = {old.addresses[k]: db for k, db in self.calibrator.corrections_db().items()}
            stored_db = {
                k: known_db[name] for k, name in enumerate(link.addresses) if name in known_db
            }
            self.calibrator, self._untrained = Calibrator(link, stored_db), self.motion.moving
            self.motion = Motion(link.num_nodes, link.schedule.symbol_rate_hz, self.motion.moving)
            self._heard_in_round = np.full(link.num_nodes, -2)

    def prepare(self, max_sweeps: int = SWEEPS_BETWEEN_ROUNDS) -> None:
        """Probe those who need it. Under an interferer some never settle, hence the limit."""
        for sweep in range(max_sweeps):
            # Nodes that have never answered may need a longer turnaround than their profile's.
            patient = sweep % 2 and not self.calibrator.enrolled.all()
            stretches = 1 + self._patient_sweeps % MAX_STRETCHES
            if not self._sweep(failures=PROVEN_TRIES + stretches if patient else 1):
                break
            self._patient_sweeps = (
                self._patient_sweeps + patient if not self.calibrator.enrolled.all() else 0
            )
        if self._untrained and self.motion.moving:
            self._untrained = False
            limit = max(round(TRAINING_SHARE * self._link.num_nodes), CORRECTIONS_PER_PASS)
            for _ in range(TRAINING_PASSES):
                beacon = self.framing.sounding_beacon(self.calibrator.corrections(limit))
                self._run(self.framing.moving(beacon, True, self.motion.predicting), failures=1)

    def ask(
        self, function: int, query: Query, power: PowerControl, attempt: int, new_result: bool
    ) -> Iterator[Measurement]:
        """Run a pass with data, and again while it is spoilt or misses a node."""
        failures = 0
        for tries in range(MAX_TRIES):
            level_db = power.level_db(query, self.pacing.guard_symbols)
            beacon = self._data_beacon(function, query)
            flags = beacon.flags | BeaconFlags.REPEAT * (tries > 0 or query.repeats)
            silent_rounds = self.round - self._heard_in_round
            measured = self._run(
                replace(beacon, level_db=level_db, flags=BeaconFlags(flags)),
                attempt,
                new_result and not tries,
                failures,
            )
            presence, faults = measured.presence, measured.faults
            assert presence is not None
            beyond_span = presence.count(Report.BEYOND_SPAN, Report.FAR_BEYOND_SPAN) > 0
            warnings = presence.count(Report.LOW_HEADROOM, Report.SHORT_OF_POWER)
            power.learn(measured.observation, faults, warnings, beyond_span)
            yield measured
            # What lies beyond the span is for the scheme to cure, in a pass of its own.
            overload = Fault.CLIPPED in faults and beyond_span and Fault.INTERFERENCE not in faults
            spoilt = spoil([f for f in faults if f != Fault.NO_NODES], Spoils.SUMS) and not overload
            short = power.enabled and presence.count(Report.SHORT_OF_POWER) and not beyond_span
            missed = _worth_a_repeat(silent_rounds[~presence.heard], len(silent_rounds))
            if spoilt and self._spoilt_queries >= HOPELESS_QUERIES:
                return
            if not (spoilt or missed or (short and tries < PROVEN_TRIES)):
                break
            failures = max(failures + (not spoilt), 1)  # A longer turnaround cures no spoilt pass.
            if missed and not spoilt and presence.count(Report.JOINING):
                self._sweep(failures=1, new_result=False)  # It has been started again.
        self._spoilt_queries = (self._spoilt_queries + 1) * spoilt

    def _data_beacon(self, function: int, query: Query) -> Beacon:
        scheme, framing, motion = self._schemes[function], self.framing, self.motion
        if not motion.moving:
            probing = scheme.needs_equal_gains and framing.has_room_for_probe(query)
            probes = self.calibrator.in_turn() if probing else ()
            return framing.data_beacon(function, query, probes)
        beacon = framing.data_beacon(
            function, query, self.calibrator.corrections(CORRECTIONS_PER_PASS)
        )
        if not scheme.needs_equal_gains:
            return framing.moving(beacon, None)
        # Tones are equalised from their references, so they have no use for prediction.
        pilots = motion.wants_pilots(used=not self._link.tones)
        return framing.moving(beacon, pilots, motion.predicting)

    def _sweep(self, failures: int, new_result: bool = True) -> bool:
        """Probe each node that is due once. Say whether there was any."""
        invitations, others = self.calibrator.sweep()
        for probes, inviting in ((invitations, True), (others, False)):
            for beacon in self._sweep_beacons(probes, inviting):
                self._run(beacon, new_result=new_result, failures=failures)
        return bool(invitations or others)

    def _sweep_beacons(self, probes: Sequence[Probe], inviting: bool) -> list[Beacon]:
        step, beacons = self.framing.probes_per_pass, []
        for first in range(0, len(probes), step):
            beacon = self.framing.probing_beacon(
                tuple(probes[first : first + step]), inviting, self.motion.moving
            )
            later = b"".join(probe.name[:PREFIX_BYTES] for probe in probes[first + step :: step])
            beacons.append(replace(beacon, later=later))
        return beacons

    def _run(
        self, beacon: Beacon, attempt: int = 0, new_result: bool = True, failures: int = 0
    ) -> Measurement:
        calibrator, motion = self.calibrator, self.motion
        flags = BeaconFlags(beacon.flags | BeaconFlags.NEW_RESULT * new_result)
        beacon = replace(
            beacon, flags=flags, round=self.round, guard_symbols=self.pacing.guard_symbols
        )
        exchange = self._transceiver.exchange(beacon, self.pacing.schedule(failures))
        known = (Fault.DUPLICATE_NODE,) * (
            calibrator.duplicates.found and beacon.query.num_slots > 0
        )
        exchange = replace(
            exchange,
            gain_variance=calibrator.gain_variance(),
            attempt=attempt,
            faults=exchange.faults + known,
        )
        measured = self._receiver.measure(exchange)
        calibrator.learn(measured)
        if beacon.soundings:
            predicting = np.array([beacon.predicts(k) for k in range(beacon.num_nodes)])
            calibrator.learn_faded(measured, motion.scatter(predicting))
        was_moving = motion.moving
        # Two nodes of one name beat, and a stretched turnaround says nothing of the usual one.
        if self._link.equal_gains and not (calibrator.duplicates.found or failures > PROVEN_TRIES):
            motion.learn(measured, calibrator.applied)
        if motion.moving != was_moving:
            calibrator.change_of_motion(motion.moving)
            self._untrained = motion.moving
        all_heard = False
        if measured.presence and not spoil(measured.faults, Spoils.SUMS):
            heard = measured.presence.heard
            all_heard = not np.any((self._heard_in_round >= self.round - 1) & ~heard)
            self._heard_in_round[heard] = self.round
        self.pacing.learn(measured, all_heard)
        for watcher in self._watchers:
            watcher(measured)
        return measured
