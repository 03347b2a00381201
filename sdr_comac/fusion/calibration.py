"""Calibration over the air: each node's uplink gain, measured by calling it and fed back.

A pilot shows the path times the downlink's amplifiers. The uplink passes through others, so each
node arrives with an offset of its own. A call carries the node's correction and gives it a slot
in which to use it, so an answer both measures what is left and proves that it was delivered.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.fusion.receiver import FATAL, Measurement
from sdr_comac.phy.beacon import MAX_CORRECTION_DB, Call
from sdr_comac.phy.layout import ROSTER_LIMIT

DB_PER_NEPER = 10 / np.log(10)
PROBES_DB = (-6.0, -6.0, -18.0, 6.0, -30.0, 18.0, -42.0, 30.0)
"""Corrections to try on a node that has never answered: it may be too weak, or past its peak."""
SETTLE_NEPERS, CROWD_SETTLE_NEPERS = 0.2, 3.5
OUTLIER_NEPERS = 0.12
DISTURBED_VARIANCE = 0.005
MAX_TRIES = 10
SEARCH_ROUNDS = 32

_DRIFTS, _SCATTERS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid([1e-8, 2e-7, 1e-6, 5e-6, 3e-5, 2e-4], np.geomspace(5e-6, 1e-2, 9))
)
"""A bank of Kalman filters, one for each guess at the variance that drift adds in a round and at
the variance of a pilot's error. The measurements weigh them, so that nothing is tuned by hand."""


class _Stage(IntEnum):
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
    """Tracks every node's offset, in nepers of power, and says whom to call."""

    def __init__(self, num_nodes: int, stored_db: Mapping[int, float] | None = None) -> None:
        self._stage = np.full(num_nodes, _Stage.UNKNOWN, np.int64)
        self._offset = np.zeros((len(_DRIFTS), num_nodes))
        self._variance = np.zeros((len(_DRIFTS), num_nodes))
        self._evidence = -0.3 * np.log(_DRIFTS * _SCATTERS).ravel()
        self._applied = np.zeros(num_nodes)
        self._measured_at = np.zeros(num_nodes)
        self._probes = np.zeros(num_nodes, np.int64)
        self._strikes = np.zeros(num_nodes, np.int64)
        self._tries_left = np.full(num_nodes, MAX_TRIES)
        self._last_round = np.full(num_nodes, -1)
        self._silent_rounds = np.zeros(num_nodes, np.int64)
        self._doubtful = np.zeros(num_nodes, np.bool_)
        self._next = self._rounds = 0
        self._crowd = num_nodes > ROSTER_LIMIT
        self._enough = 0.15 if self._crowd else 0.03
        for node, correction_db in (stored_db or {}).items():
            if node < num_nodes:
                self._restart(node, -correction_db / DB_PER_NEPER, 1e-3, _Stage.MEASURED)

    def pending(self, limit: int) -> tuple[Call, ...]:
        """Return calls for the nodes that need a calibration pass now, the least tried first."""
        nodes = np.flatnonzero(self._tries_left > 0)
        nodes = nodes[np.argsort(-self._tries_left[nodes], kind="stable")][:limit]
        self._tries_left[nodes] -= 1
        # A long silence may be a radio that has become too weak for its correction.
        return tuple(
            self._probe(node) if self._silent_rounds[node] >= SEARCH_ROUNDS else self._call(node)
            for node in sorted(nodes.tolist())
        )

    def in_turn(self) -> tuple[Call, ...]:
        """Return the call that goes with a data pass: the next settled node in the rotation."""
        settled = np.flatnonzero(self._stage == _Stage.SETTLED)
        if not len(settled):
            return ()
        node = int(settled[np.searchsorted(settled, self._next) % len(settled)])
        self._next = node + 1
        return (self._call(node),)

    def end_round(self) -> None:
        """Let a round's drift pass. Now and then, look for the nodes that are not heard."""
        self._rounds += 1
        self._silent_rounds += not self._crowd
        if self._rounds % SEARCH_ROUNDS == 0:
            self._want((self._stage != _Stage.SETTLED) | (self._silent_rounds >= SEARCH_ROUNDS), 1)

    def recall_all(self) -> None:
        """Call everyone once more: some node of a crowd has lost its correction."""
        self._tries_left = np.maximum(self._tries_left, 1)

    def learn(self, measured: Measurement) -> None:
        """Take in one pass: its calls, and any node that turns out to need one."""
        beacon, roster, calls = measured.exchange.beacon, measured.roster, measured.calls
        if roster is None or (FATAL - {"no_nodes"}).intersection(measured.reasons):
            return
        disturbed = "interference" in measured.reasons or bool(calls and calls.interference)
        if len(roster.heard) and not disturbed:
            self._last_round[roster.heard], self._silent_rounds[roster.heard] = beacon.round, 0
            if beacon.query.num_slots:
                strangers = roster.uncalibrated | (roster.heard & (self._stage != _Stage.SETTLED))
                self._want(strangers, 4)
                self._want(roster.mismatched | (roster.heard & self._doubtful), 1)
                self._doubtful &= ~roster.heard
        # A network has to start under a weak interferer too, if with a poorer calibration.
        starting = not beacon.query.num_slots and not roster.partial
        if calls is None or (disturbed and not starting):
            return
        sound = not {"clipped", "timing"}.intersection(measured.reasons)
        for call, total, noise in zip(beacon.calls, calls.sums, calls.noise_variance, strict=True):
            heard = not len(roster.heard) or roster.heard[call.node]
            if total > max(7 * np.sqrt(noise), 1e-4) and (heard or not disturbed):
                self._last_round[call.node], self._doubtful[call.node] = beacon.round, disturbed
                self._silent_rounds[call.node] = 0
                variance = float(noise / total**2) + DISTURBED_VARIANCE * disturbed
                self._answered(call, float(np.log(total)), variance, sound)
            elif not call.settled:
                self._unanswered(call.node)
            elif heard and len(roster.heard):
                self._applied[call.node] = call.correction_db / DB_PER_NEPER

    def gain_variance(self) -> float:
        """Return the variance of a settled node's relative power error in the next pass."""
        settled = self._stage == _Stage.SETTLED
        if not settled.any():
            return 0.0
        return float(self._errors()[settled].mean() + self._weights() @ _SCATTERS.ravel())

    def corrections_db(self) -> dict[int, float]:
        """Return the corrections that are worth keeping across a restart."""
        best = -DB_PER_NEPER * (self._weights() @ self._offset)
        return {k: float(best[k]) for k in np.flatnonzero(self._stage >= _Stage.MEASURED).tolist()}

    def statuses(self) -> list[NodeStatus]:
        """Describe every node."""
        errors_db = DB_PER_NEPER * np.sqrt(self._errors())
        return [
            NodeStatus(
                index=k,
                calibrated=settled,
                correction_db=float(DB_PER_NEPER * self._applied[k]) if settled else None,
                error_db=float(errors_db[k]) if settled else None,
                last_round=int(self._last_round[k]) if self._last_round[k] >= 0 else None,
            )
            for k, settled in enumerate((self._stage == _Stage.SETTLED).tolist())
        ]

    def _want(self, nodes: NDArray[np.bool_], tries: int) -> None:
        self._tries_left[nodes] = np.maximum(self._tries_left[nodes], tries)

    def _weights(self) -> Floats:
        weights = np.exp(self._evidence - self._evidence.max())
        return np.asarray(weights / weights.sum())

    def _errors(self) -> Floats:
        drifted = self._variance + _DRIFTS * (self._rounds - self._measured_at)
        return np.asarray(self._weights() @ (drifted + (self._offset + self._applied) ** 2))

    def _probe(self, node: int) -> Call:
        return Call(node, PROBES_DB[self._probes[node] % len(PROBES_DB)], False)

    def _call(self, node: int) -> Call:
        if self._stage[node] == _Stage.UNKNOWN:
            return self._probe(node)
        correction_db = -DB_PER_NEPER * float(self._weights() @ self._offset[:, node])
        limited = min(max(correction_db, -MAX_CORRECTION_DB), MAX_CORRECTION_DB)
        return Call(node, limited, bool(self._stage[node] >= _Stage.MEASURED))

    def _unanswered(self, node: int) -> None:
        if self._stage[node] != _Stage.COARSE:
            self._probes[node] += 1
        elif self._strikes[node] < 2:
            self._strikes[node] += 1
        else:
            self._stage[node], self._strikes[node] = _Stage.UNKNOWN, 0

    def _answered(self, call: Call, error: float, variance: float, sound: bool) -> None:
        node, applied = call.node, call.correction_db / DB_PER_NEPER
        if not call.settled:
            close = sound and self._stage[node] == _Stage.COARSE and abs(error) < SETTLE_NEPERS
            # In a crowd errors average out, and each sweep is long: one fair measure is enough.
            close |= sound and self._crowd and abs(error) < CROWD_SETTLE_NEPERS and variance < 0.01
            if self._stage[node] != _Stage.COARSE:
                self._tries_left[node] = MAX_TRIES
            self._restart(
                node, error - applied, variance, _Stage.MEASURED if close else _Stage.COARSE
            )
            return
        self._applied[node] = applied
        if not sound:
            return
        prior = self._variance[:, node] + _DRIFTS.ravel() * (self._rounds - self._measured_at[node])
        total = prior + variance + _SCATTERS.ravel()
        surprise = error - applied - self._offset[:, node]
        weights = self._weights()
        if abs(weights @ surprise) > max(OUTLIER_NEPERS, 5 * np.sqrt(weights @ total)):
            # Once may be a deep fade's poor pilot. Twice running, the radio has changed.
            self._strikes[node] += 1
            self._tries_left[node] = max(self._tries_left[node], 4)
            if self._strikes[node] >= 2:
                self._restart(node, error - applied, variance, _Stage.COARSE)
            return
        self._evidence = 0.995 * self._evidence - (surprise**2 / total + np.log(total)) / 2
        self._offset[:, node] += surprise * prior / total
        self._variance[:, node] = prior * (1 - prior / total)
        self._stage[node], self._strikes[node] = _Stage.SETTLED, 0
        self._measured_at[node] = self._rounds
        self._tries_left[node] = abs(weights @ self._offset[:, node] + applied) > self._enough

    def _restart(self, node: int, offset: float, variance: float, stage: _Stage) -> None:
        self._offset[:, node], self._variance[:, node] = offset, variance + _SCATTERS.ravel()
        self._stage[node], self._strikes[node], self._measured_at[node] = stage, 0, self._rounds
