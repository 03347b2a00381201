"""Whom to call, and with what: invitations by name, and the corrections of settled nodes.

A pilot shows the path times the downlink's amplifiers. The uplink passes through others, so each
node needs a correction. A first call invites a node and measures its gain. A second brings its
correction, settles it, and asks for its picks and its figures.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Mask
from sdr_comac.fusion.causes import Cause
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.fusion.nodes import NodeTable, Stage
from sdr_comac.link.beacon import MAX_CORRECTION_DB, Call, Inversion, by_position, name_hash
from sdr_comac.link.presence import Report
from sdr_comac.link.query import MAX_SYMBOLS
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import DB_PER_LOG

log = logging.getLogger(__name__)


class Attempt(NamedTuple):
    """How an invitation tries to reach a silent node.

    Attributes:
        steps: It asks for so many `STEP_DB` more power.
        by_position: It calls the member's position in place of its name.
    """

    steps: int
    by_position: bool = False


ATTEMPTS = (
    Attempt(steps=0),
    Attempt(steps=0, by_position=True),
    Attempt(steps=0),
    Attempt(steps=1, by_position=True),
    Attempt(steps=1),
    Attempt(steps=2),
)
"""They are tried in turn, the likeliest first."""
STEP_DB = 15.0
"""A tone is heard 24 dB under its level, and clips some 20 dB over it, so no step skips that."""
SEARCH_ROUNDS = 64
"""Silent members are invited twice in so many rounds, at 3 % of the air. A node that can be heard
asks to join, so this is only for one that arrives too weak."""
CALLS_PER_PASS = 64
"""Their answers then take about as long as a thousand symbols of data."""
CORRECTIONS_PER_PASS = 16
"""Each lengthens a beacon by 40 symbols. Fewer are slow to follow a large network. Empirical."""


class Enrolment:
    """Decides the calls, from the table of nodes.

    Args:
        stored_db: Corrections from an earlier run, to start from.
    """

    def __init__(self, link: LinkSpec, table: NodeTable, stored_db: Mapping[int, float]) -> None:
        count, self._link, self._table = link.num_nodes, link, table
        self._start_db, self._backoff_db = np.zeros((2, count))
        for node, correction_db in stored_db.items():
            if node < count:
                self._start_db[node] = correction_db
        self._attempts = np.zeros(count, np.int64)
        """Each node's place in `ATTEMPTS`, which repeat."""
        self._to_invite = np.full(count, len(ATTEMPTS))
        """How many more invitations each node is due."""
        self._to_settle = np.zeros(count, np.int64)
        """How many more second calls each node is due."""
        self._audible = np.zeros(count, np.bool_)
        """Some node was heard that may be this one, so more power would not help."""
        self._rounds = self._next_checked = 0
        self._asked_before = self._asked_now = False
        """Some node has asked to join in the last round, and in this one."""

    def invitations(self) -> list[Call]:
        """Return the first calls that are due, in the order of the names."""
        table, calls = self._table, list[Call]()
        if not self._to_invite.any():
            return []
        self._start_db = np.where(table.gains.known, table.best_corrections_db(), self._start_db)
        for node in np.flatnonzero(self._to_invite > 0).tolist():
            correction_db = self._start_db[node] - self._backoff_db[node]
            if not self._audible[node]:
                correction_db += self._attempt(node).steps * STEP_DB
            calls.append(self._named(self._call(node, correction_db, settled=False)))
        return sorted(calls, key=lambda call: call.name)

    def settlements(self) -> list[Call]:
        """Return the second calls that are due, in the order of the names."""
        if not self._to_settle.any():
            return []
        best_db, nodes = self._table.best_corrections_db(), np.flatnonzero(self._to_settle > 0)
        calls = [self._named(self._call(node, best_db[node])) for node in nodes.tolist()]
        return sorted(calls, key=lambda call: call.name)

    def corrections(self, everyone: bool = False) -> tuple[Call, ...]:
        """Return the calls that settled nodes need most, or one for each if they fit in a pass."""
        table = self._table
        nodes = np.flatnonzero((table.stage == Stage.SETTLED) & table.attendance.members)
        best_db = table.best_corrections_db()
        if not (everyone and len(nodes) <= CALLS_PER_PASS):
            # A correction is worth a call once its error² exceeds the estimate's own variance and a
            # twentieth of the gain's scatter. Errors of ε add ε²/K to a result's relative variance,
            # so it must also exceed K/M for the most symbols M.
            limit = np.maximum(table.gains.slow_variance, table.gains.scatter / 20)
            limit = np.maximum(limit, self._link.num_nodes / MAX_SYMBOLS)
            need = ((best_db - table.correction_db) / DB_PER_LOG) ** 2 / limit
            if not self._link.calibrates:
                need[:] = 0.0
            need[~table.told | (table.inversion != table.motion.best)] = np.inf
            nodes = nodes[need[nodes] > 1]
            nodes = nodes[np.argsort(-need[nodes], kind="stable")[:CORRECTIONS_PER_PASS]]
        return tuple(self._call(node, best_db[node]) for node in nodes.tolist())

    def learn(self, measured: Measurement) -> None:
        """Take in one pass, which the table has seen."""
        table, presence = self._table, measured.presence
        if presence is None:
            return
        for call in measured.exchange.beacon.calls:
            if call.name and call.settled:
                self._to_settle[call.node] -= 1
            elif call.name:
                self._note_invitation(call.node, measured)
        heard = presence.heard
        suspected = table.sightings == 1  # of having two owners, which a further call decides
        self._to_settle[(table.stage == Stage.SETTLED) & ~suspected] = 0
        if measured.exchange.beacon.for_everyone:
            self._to_settle[suspected] = 1
            self._to_settle[heard & (table.stage == Stage.MEASURED)] = len(ATTEMPTS) // 2
            self._invite(heard & (table.stage == Stage.UNKNOWN))
            believable = measured.cause is not Cause.INTERFERENCE
            if presence.count(Report.JOINING) and believable and not self._asked_now:
                self._hear_request(heard, measured.disturbed)

    def invite_silent(self) -> None:
        """Start afresh with the members that are silent, as one of them may now be heard."""
        self._invite(self._table.attendance.misses > 0)

    def end_round(self) -> None:
        """Check again the names that are in doubt. Now and then, look for silent members."""
        table = self._table
        self._rounds += 1
        self._asked_before, self._asked_now = self._asked_now, False
        self._to_settle[(table.sightings > 0) & table.attendance.members] = 1
        if self._rounds % SEARCH_ROUNDS == 0:
            lacking = ~table.attendance.members | (table.stage == Stage.UNKNOWN)
            self._to_invite[lacking], self._audible[lacking] = 2, False
            # One that had been heard is likelier to have become weak than to have lost its name.
            self._attempts[lacking & (self._attempts == 0)] = ATTEMPTS.index(Attempt(steps=1))

    def _hear_request(self, heard: Mask, disturbed: bool) -> None:
        """Answer a request to join, which does not say whose it is, by inviting the silent members.

        If none is silent, or that did not help, the newcomer may share a name with a member that
        answers. Those are then invited too, `CALLS_PER_PASS` at a time.
        """
        self._asked_now = True
        self._invite(~heard)
        if disturbed:  # The request may be an interferer, which could pass for a second owner too.
            return
        if heard.all() or self._asked_before:
            checked = (np.arange(len(heard)) - self._next_checked) % len(heard) < CALLS_PER_PASS
            self._next_checked += CALLS_PER_PASS
            self._invite(checked & heard)

    def _invite(self, nodes: Mask) -> None:
        """Make all attempts due, as a node that has just been started misses the first few."""
        self._to_invite[nodes], self._attempts[nodes] = len(ATTEMPTS), 0
        self._audible[nodes] = True

    def _note_invitation(self, node: int, measured: Measurement) -> None:
        table, presence = self._table, measured.presence
        assert presence is not None
        self._to_invite[node] -= 1
        if table.stage[node] == Stage.MEASURED and table.told[node]:
            self._to_invite[node], self._to_settle[node] = 0, len(ATTEMPTS)
            positional = self._attempt(node).by_position
            # From now on it is called by the address that it has answered to, at the usual power.
            self._attempts[node] = ATTEMPTS.index(Attempt(steps=0, by_position=positional))
            self._backoff_db[node] = 0.0
            named = self._link.addresses[node] != by_position(node)
            if positional and named and self._link.takes_nameless_nodes:
                log.warning("a node without a name has taken the place of %r", table.names[node])
        elif measured.cause is Cause.CLIPPED or presence.gave(Report.AT_PEAK)[node]:
            self._backoff_db[node] = min(self._backoff_db[node] + STEP_DB, 3 * STEP_DB)
        elif not presence.heard[node]:
            self._attempts[node] += 1
            self._backoff_db[node] /= 2

    def _attempt(self, node: int) -> Attempt:
        return ATTEMPTS[int(self._attempts[node]) % len(ATTEMPTS)]

    def _call(self, node: int, correction_db: float, settled: bool = True) -> Call:
        if not self._link.calibrates:
            correction_db = 0.0
        correction_db = min(max(float(correction_db), -MAX_CORRECTION_DB), MAX_CORRECTION_DB)
        return Call(node, correction_db, settled, Inversion(self._table.motion.best[node]))

    def _named(self, call: Call) -> Call:
        link, node = self._link, call.node
        address = link.addresses[node]
        if self._attempt(node).by_position and link.takes_nameless_nodes:
            address = by_position(node, named=True)
        weights = link.weights[node] if link.weights else ()
        return call._replace(name=name_hash(address), weights=weights)
