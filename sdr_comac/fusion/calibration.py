"""Enrolment and calibration: each node is invited by name, and its uplink gain is fed back to it.

A pilot shows the path times the downlink's amplifiers. The uplink passes through others, so each
node arrives with an offset b of its own. A probe carries the node's correction c and gives it a
slot in which to use it, so the answer measures b + c, and proves that c was delivered. On a moving
channel one measurement is mostly fading, so every pass's presence tones take the probes' place.
The constants are empirical.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.fusion.duplicates import Duplicates, count_senders
from sdr_comac.fusion.offsets import Offsets
from sdr_comac.fusion.presence import DROP_AFTER_ROUNDS, Mask, Presence
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.beacon import MAX_CORRECTION_DB, Beacon, Probe, by_position, name_hash
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.framing import MANY_NODES
from sdr_comac.link.layout import Sounding
from sdr_comac.link.presence import Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import DB_PER_LOG

TRIALS_DB = (-6.0, -6.0, -18.0, 6.0, -30.0, 18.0, -42.0, 30.0)
"""Corrections to try on a node that has never answered: it may be too weak, or past its peak."""
RAISES_DB = (15.0, 30.0)
"""What to try adding to the correction of a node that has long been silent."""
SETTLE_ERROR, FAIR_ERROR, FAIR_VARIANCE = 0.2, 3.5, 0.01
"""A node settles on a measure this near its level. Among many nodes, one fair measure will do."""
RESEND_ERROR, MANY_RESEND_ERROR = 0.03, 0.15
"""A correction that is known to be off by more gets a calibration pass, and does not wait."""
HEARD_POWER, HEARD_DEVIATIONS = 1e-4, 7.0
NOTCHED_POWER = 0.4
"""An answer this weak may have come through a multipath notch, in which one sender beats."""
MAX_FOREIGN_SHARE, SETTLED_FOREIGN_SHARE = 0.5, 0.05
"""The most interference, over an answer's power, for a new node and for a settled one."""
STORED_VARIANCE, FADED_VARIANCE = 1e-3, 0.25
"""Of an offset that comes from the store, and of one that was measured in a fade."""
MAX_TRIES, RETRIES, SEARCH_ROUNDS = 10, 4, 32
"""Probes for a new node and for a known one, and the rounds between searches for absent ones."""
BIAS_MEMORY_PASSES, BIAS_DEVIATIONS = 8, 5.0
"""Under fading, a gain has jumped if its mean over so many passes is off by so many deviations."""


class _Stage(IntEnum):
    """Never heard; measured far from its level; measured well; has used its settled correction."""

    UNKNOWN = 0
    COARSE = 1
    MEASURED = 2
    SETTLED = 3


@dataclass(frozen=True)
class NodeStatus:
    """One node, as the fusion center knows it. `error_db` is the rms that the correction leaves."""

    index: int
    calibrated: bool
    correction_db: float | None
    error_db: float | None
    last_round: int | None


class Calibrator:
    """Says whom to probe, and with what.

    Attributes:
        applied: The correction that each node is using, as a logarithm.
        enrolled: Whether each node is known to have its index.
    """

    def __init__(self, link: LinkSpec, stored_db: Mapping[int, float] | None = None) -> None:
        count, self._link = link.num_nodes, link
        self._offsets, self._many = Offsets(count), count > MANY_NODES
        self._stage = np.full(
            count, _Stage.UNKNOWN if link.calibrates else _Stage.MEASURED, np.int64
        )
        self.applied, self._bias = np.zeros((2, count))
        self.enrolled = np.zeros(count, np.bool_)
        self._trials, self._strikes, self._silent_rounds = np.zeros((3, count), np.int64)
        self._tries_left, self._last_round = np.full(count, MAX_TRIES), np.full(count, -1)
        self.duplicates, self._invitations = Duplicates(link.names), np.zeros(count, np.int64)
        self._asked_before = False
        self._next = self._next_named = 0
        for node, correction_db in (stored_db or {}).items():
            if node < count and link.calibrates:
                self._restart(node, -correction_db / DB_PER_LOG, STORED_VARIANCE, _Stage.MEASURED)

    @property
    def names(self) -> tuple[str, ...]:
        """The nodes', by index."""
        return self._link.names

    def sweep(self) -> tuple[list[Probe], list[Probe]]:
        """Return the probes that are due, in the order of the names: invitations, and others."""
        nodes, best = np.flatnonzero(self._tries_left > 0).tolist(), self._offsets.best()
        self._tries_left[nodes] -= 1
        inviting = ~self.enrolled | self.duplicates.unsure | (not self._link.tones)
        probes, link = [], self._link
        for node in nodes:
            # A long silence may be a radio that has become too weak for its correction.
            lost = (
                link.calibrates
                and self._silent_rounds[node] >= SEARCH_ROUNDS
                and self._trials[node] % 2
            )
            probe = self._trial(node) if lost else self._probe(node, best[node])
            weights = link.weights[node] if link.weights else ()
            probes.append(probe._replace(name=name_hash(self._address(node)), weights=weights))
        probes.sort(key=lambda probe: probe.name)
        return [p for p in probes if inviting[p.node]], [p for p in probes if not inviting[p.node]]

    def in_turn(self) -> tuple[Probe, ...]:
        """Return the probe that goes with a data pass: the next settled node in the rotation."""
        settled = np.flatnonzero((self._stage == _Stage.SETTLED) & self._link.calibrates)
        if not len(settled):
            return ()
        node = int(settled[np.searchsorted(settled, self._next) % len(settled)])
        self._next = node + 1
        return (self._probe(node, self._offsets.best()[node]),)

    def corrections(self, limit: int) -> tuple[Probe, ...]:
        """Return the corrections that are furthest from those in use, for a moving channel."""
        best = self._offsets.best()
        off = np.abs(best + self.applied) + (self._stage == _Stage.MEASURED)
        off *= self.enrolled & (self._stage >= _Stage.MEASURED) & self._link.calibrates
        nodes = np.argsort(-off, kind="stable")[:limit].tolist()
        return tuple(self._probe(node, best[node]) for node in nodes if off[node] > RESEND_ERROR)

    def end_round(self) -> None:
        """Let a round's drift pass. Now and then, look for the nodes that are not heard."""
        self._offsets.rounds += 1
        self._silent_rounds += 1
        self.duplicates.forget(self._silent_rounds > DROP_AFTER_ROUNDS)
        self._want(self.duplicates.unsure & self.enrolled, 1)
        if self._offsets.rounds % SEARCH_ROUNDS == 0:
            self._want((self._stage != _Stage.SETTLED) | ~self.enrolled, 2)

    def change_of_motion(self, moving: bool) -> None:
        """What was measured under the other way of inverting is only a start."""
        known = (self._stage >= _Stage.COARSE) & self._link.calibrates
        self._offsets.restart(known, self._offsets.best()[known], FADED_VARIANCE)
        self._stage[known] = np.maximum(self._stage[known], _Stage.MEASURED)
        self._tries_left[known & self.enrolled] = 0 if moving else RETRIES

    def learn(self, measured: Measurement) -> None:
        """Take in one pass: its probes, and any node that turns out to need one."""
        beacon, presence = measured.exchange.beacon, measured.presence
        if presence is None or spoil(measured.faults, Spoils.PASS | Spoils.PROBES):
            return
        heard = presence.heard
        for probe in beacon.probes:
            if heard[probe.node]:
                self.applied[probe.node] = probe.correction_db / DB_PER_LOG
        self.enrolled |= heard
        self._last_round[heard], self._silent_rounds[heard] = beacon.round, 0
        for_all = beacon.query.num_slots or beacon.soundings
        if for_all and Fault.INTERFERENCE not in measured.faults:
            self._hear_all(beacon, presence)
        for slot, probe in enumerate(beacon.probes):
            if beacon.probe_symbols:
                self._hear_probe(measured, slot, probe)
            elif heard[probe.node]:
                self._stage[probe.node] = _Stage.SETTLED

    def learn_faded(self, measured: Measurement, scatter: Floats) -> None:
        """Take in a moving channel's soundings. `scatter` is each node's relative variance."""
        presence, soundings = measured.presence, measured.soundings
        usable = self._link.calibrates and not spoil(measured.faults, Spoils.SUMS)
        if presence is None or soundings is None or not usable:
            return
        nodes = np.flatnonzero(presence.sent & (self._stage >= _Stage.MEASURED))
        gains = (presence.gains[0, nodes] + soundings[Sounding.AS_DATA, nodes]) / 2
        gains /= np.exp(self.applied[nodes] + self._offsets.best()[nodes])
        # g − 1 has the mean 0 where the offset is right, and ln g would not. Above 2, ln is safer.
        surprises = np.where(gains < 2, gains - 1, 1 + 2 * np.log(np.maximum(gains, 2) / 2))
        scatter = scatter[nodes] + presence.tone_variance
        self._offsets.update_faded(nodes, surprises, scatter)
        # A radio whose gain has jumped keeps surprising on the same side.
        self._bias[nodes] += (surprises - self._bias[nodes]) / BIAS_MEMORY_PASSES
        limit = BIAS_DEVIATIONS * np.sqrt(
            np.minimum(scatter, FADED_VARIANCE) / (2 * BIAS_MEMORY_PASSES)
        )
        jumped = nodes[np.abs(self._bias[nodes]) > np.maximum(limit, SETTLE_ERROR)]
        self._offsets.restart(jumped, self._offsets.best()[jumped], FADED_VARIANCE)
        self._bias[jumped] = 0.0

    def gain_variance(self) -> float:
        """Return the variance of a settled node's relative power error in the next pass."""
        settled = (self._stage == _Stage.SETTLED) & self.enrolled
        if not (self._link.calibrates and settled.any()):
            return 0.0
        return (
            float(self._offsets.errors(self.applied)[settled].mean())
            + self._offsets.pilot_variance()
        )

    def corrections_db(self) -> dict[int, float]:
        """Return the corrections that are worth keeping across a restart."""
        best, known = -DB_PER_LOG * self._offsets.best(), self._stage >= _Stage.MEASURED
        return {k: float(best[k]) for k in np.flatnonzero(known & self._link.calibrates).tolist()}

    def statuses(self) -> list[NodeStatus]:
        """Describe every node."""
        errors_db = DB_PER_LOG * np.sqrt(self._offsets.errors(self.applied))
        calibrated = (self._stage == _Stage.SETTLED) & self._link.calibrates
        return [
            NodeStatus(
                index=k,
                calibrated=settled,
                correction_db=float(DB_PER_LOG * self.applied[k]) if settled else None,
                error_db=float(errors_db[k]) if settled else None,
                last_round=int(self._last_round[k]) if self._last_round[k] >= 0 else None,
            )
            for k, settled in enumerate(calibrated.tolist())
        ]

    def _hear_all(self, beacon: Beacon, presence: Presence) -> None:
        """Take in a pass that every node should have answered."""
        self.enrolled &= presence.heard
        unsettled = self._stage < (_Stage.MEASURED if beacon.moving else _Stage.SETTLED)
        self._want(presence.heard & unsettled, RETRIES)
        self._want(presence.uncalibrated | presence.mismatched, self._link.calibrates)
        if presence.count(Report.JOINING) and not self.enrolled.all():
            self._want(~self.enrolled, RETRIES)
            self.duplicates.check(~self.enrolled, beacon.moving)
        if presence.count(Report.JOINING) and (self.enrolled.all() or self._asked_before):
            # It is no member, or has a member's name. Calling the names in turn shows which.
            count = len(self.enrolled)
            nodes = (np.arange(count) - self._next_named) % count < MANY_NODES
            self._next_named += MANY_NODES
            self.duplicates.check(nodes, beacon.moving)
            self._want(nodes, 1)
        self._asked_before = presence.count(Report.JOINING) > 0

    def _hear_probe(self, measured: Measurement, slot: int, probe: Probe) -> None:
        beacon = measured.exchange.beacon
        node = probe.node
        presence = measured.presence
        answers = measured.probes
        assert presence is not None
        assert answers is not None
        power, noise = float(answers.values[slot]), float(answers.noise_variance[slot])
        foreign = float(answers.foreign[slot]) / max(power, HEARD_POWER)
        heard = presence.heard[node] or not measured.disturbed
        if not (heard and power > max(HEARD_DEVIATIONS * np.sqrt(noise), HEARD_POWER)):
            self._unanswered(probe, bool(presence.heard[node]))
            return
        settled = self._stage[node] == _Stage.SETTLED
        if foreign > (SETTLED_FOREIGN_SHARE if settled else MAX_FOREIGN_SHARE):
            return
        self._last_round[node], self._silent_rounds[node] = beacon.round, 0
        sound = not spoil(measured.faults, Spoils.PROBES)
        notched = probe.settled and power < NOTCHED_POWER
        if sound and foreign < SETTLED_FOREIGN_SHARE and not (beacon.tones or notched):
            if probe.name:
                self.duplicates.note(node, count_senders(answers, slot))
            elif count_senders(answers, slot) > 1:
                self.duplicates.check(node, beacon.moving)
        offset = float(np.log(power)) - probe.correction_db / DB_PER_LOG
        variance = noise / power**2 + foreign**2
        if not probe.settled:
            self._measured(
                node, offset, variance, abs(np.log(power)) if sound else np.inf, beacon.moving
            )
        elif beacon.moving or not self._link.calibrates:
            self._stage[node], self._tries_left[node] = _Stage.SETTLED, 0
        elif sound and beacon.tones == self._link.tones:
            self._track(node, offset, variance)
        if self.duplicates.unsure[node]:
            self._tries_left[node] = max(self._tries_left[node], 1)

    def _measured(
        self, node: int, offset: float, variance: float, error: float, faded: bool
    ) -> None:
        """Take in the answer of a node that has no settled correction."""
        coarse = self._stage[node] == _Stage.COARSE
        fair = self._many and error < FAIR_ERROR and variance < FAIR_VARIANCE
        close = fair or (faded and error < np.inf) or (coarse and error < SETTLE_ERROR)
        self._tries_left[node] = self._tries_left[node] if coarse else MAX_TRIES
        self._restart(
            node,
            offset,
            variance + FADED_VARIANCE * faded,
            _Stage.MEASURED if close else _Stage.COARSE,
        )

    def _track(self, node: int, offset: float, variance: float) -> None:
        if self._offsets.update(node, offset, variance):
            self._stage[node], self._strikes[node] = _Stage.SETTLED, 0
            off = abs(self._offsets.best()[node] + self.applied[node])
            self._tries_left[node] = off > (MANY_RESEND_ERROR if self._many else RESEND_ERROR)
            return
        # Once may be a deep fade's poor pilot. Twice running, the radio has changed.
        self._strikes[node] += 1
        self._tries_left[node] = max(self._tries_left[node], RETRIES)
        if self._strikes[node] >= 2:
            self._restart(node, offset, variance, _Stage.COARSE)

    def _unanswered(self, probe: Probe, heard: bool) -> None:
        node = probe.node
        if heard and not self._link.calibrates:
            self._stage[node], self._tries_left[node] = _Stage.SETTLED, 0
        elif self._stage[node] != _Stage.COARSE:
            self._trials[node] += 1
        elif self._strikes[node] < 2:
            self._strikes[node] += 1
        else:
            self._stage[node], self._strikes[node] = _Stage.UNKNOWN, 0

    def _want(self, nodes: Mask, tries: int) -> None:
        self._tries_left[nodes] = np.maximum(self._tries_left[nodes], tries)

    def _address(self, node: int) -> str:
        """Every third invitation that goes unanswered looks for a node that has only a position."""
        self._invitations[node] = 0 if self.enrolled[node] else self._invitations[node] + 1
        last_resort = self._invitations[node] % 3 == 0 and not self.enrolled[node]
        return by_position(node, named=True) if last_resort else self._link.addresses[node]

    def _trial(self, node: int) -> Probe:
        turn = self._trials[node]
        if self._stage[node] == _Stage.UNKNOWN:
            return Probe(node, TRIALS_DB[turn % len(TRIALS_DB)], False)
        known_db = -DB_PER_LOG * float(self._offsets.best()[node])
        raised_db = known_db + RAISES_DB[turn // 2 % len(RAISES_DB)]
        return Probe(node, min(raised_db, MAX_CORRECTION_DB), False)

    def _probe(self, node: int, offset: float) -> Probe:
        if self._stage[node] == _Stage.UNKNOWN:
            return self._trial(node)
        correction_db = min(max(-DB_PER_LOG * float(offset), -MAX_CORRECTION_DB), MAX_CORRECTION_DB)
        return Probe(node, correction_db, bool(self._stage[node] >= _Stage.MEASURED))

    def _restart(self, node: int, offset: float, variance: float, stage: _Stage) -> None:
        self._offsets.restart(np.array([node]), offset, variance)
        self._stage[node], self._strikes[node] = stage, 0
