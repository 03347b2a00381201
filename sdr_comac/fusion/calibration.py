"""Calibration over the air: each node's uplink gain, measured by a probe and fed back.

A pilot shows the path times the downlink's amplifiers. The uplink passes through others, so each
node arrives with an offset b of its own, here the natural logarithm of a power gain. A probe
carries the node's correction c and gives it a slot in which to use it, so the answer measures
b + c, and proves that c was delivered. A Kalman filter follows b as a random walk. docs/theory.md
has its equations. The constants are empirical.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.beacon import MAX_CORRECTION_DB, Probe
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.layout import shares_tones

DB_PER_LOG = 10 / np.log(10)
TRIALS_DB = (-6.0, -6.0, -18.0, 6.0, -30.0, 18.0, -42.0, 30.0)
"""Corrections to try on a node that has never answered: it may be too weak, or past its peak."""
SETTLE_ERROR, SHARED_SETTLE_ERROR, SHARED_SETTLE_VARIANCE = 0.2, 3.5, 0.01
RESEND_ERROR, SHARED_RESEND_ERROR = 0.03, 0.15
"""A correction that is known to be off by more gets a calibration pass, and does not wait."""
OUTLIER_ERROR, OUTLIER_DEVIATIONS = 0.12, 5.0
HEARD_POWER, HEARD_DEVIATIONS = 1e-4, 7.0
DISTURBED_VARIANCE, STORED_VARIANCE = 0.005, 1e-3
PRIOR_EXPONENT, EVIDENCE_MEMORY = 0.3, 0.995
MAX_TRIES, RETRIES = 10, 4
SEARCH_ROUNDS = 32

_DRIFTS, _SCATTERS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid([1e-8, 2e-7, 1e-6, 5e-6, 3e-5, 2e-4], np.geomspace(5e-6, 1e-2, 9))
)
"""A bank of Kalman filters, one for each guess at the variance that drift adds in a round and at
the variance of a pilot's error. Their likelihoods weigh them."""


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
    """Tracks every node's offset, and says whom to probe."""

    def __init__(self, num_nodes: int, stored_db: Mapping[int, float] | None = None) -> None:
        self._stage = np.full(num_nodes, _Stage.UNKNOWN, np.int64)
        self._offset = np.zeros((len(_DRIFTS), num_nodes))
        self._variance = np.zeros((len(_DRIFTS), num_nodes))
        self._evidence = -PRIOR_EXPONENT * np.log(_DRIFTS * _SCATTERS).ravel()
        self._applied = np.zeros(num_nodes)
        self._measured_at = np.zeros(num_nodes)
        self._trials = np.zeros(num_nodes, np.int64)
        self._strikes = np.zeros(num_nodes, np.int64)
        self._tries_left = np.full(num_nodes, MAX_TRIES)
        self._last_round = np.full(num_nodes, -1)
        self._silent_rounds = np.zeros(num_nodes, np.int64)
        self._doubtful = np.zeros(num_nodes, np.bool_)
        self._next = self._rounds = 0
        self._shared = shares_tones(num_nodes)
        self._enough = SHARED_RESEND_ERROR if self._shared else RESEND_ERROR
        for node, correction_db in (stored_db or {}).items():
            if node < num_nodes:
                self._restart(node, -correction_db / DB_PER_LOG, STORED_VARIANCE, _Stage.MEASURED)

    def pending(self, limit: int) -> tuple[Probe, ...]:
        """Return probes for the nodes that need a calibration pass now, the least tried first."""
        nodes = np.flatnonzero(self._tries_left > 0)
        nodes = nodes[np.argsort(-self._tries_left[nodes], kind="stable")][:limit]
        self._tries_left[nodes] -= 1
        # A long silence may be a radio that has become too weak for its correction.
        return tuple(
            self._trial(node) if self._silent_rounds[node] >= SEARCH_ROUNDS else self._probe(node)
            for node in sorted(nodes.tolist())
        )

    def in_turn(self) -> tuple[Probe, ...]:
        """Return the probe that goes with a data pass: the next settled node in the rotation."""
        settled = np.flatnonzero(self._stage == _Stage.SETTLED)
        if not len(settled):
            return ()
        node = int(settled[np.searchsorted(settled, self._next) % len(settled)])
        self._next = node + 1
        return (self._probe(node),)

    def end_round(self) -> None:
        """Let a round's drift pass. Now and then, look for the nodes that are not heard."""
        self._rounds += 1
        self._silent_rounds += not self._shared
        if self._rounds % SEARCH_ROUNDS == 0:
            self._want((self._stage != _Stage.SETTLED) | (self._silent_rounds >= SEARCH_ROUNDS), 1)

    def recall_all(self) -> None:
        """Probe everyone once more: a node whose tones are shared has lost its correction."""
        self._tries_left = np.maximum(self._tries_left, 1)

    def learn(self, measured: Measurement) -> None:
        """Take in one pass: its probes, and any node that turns out to need one."""
        beacon, presence, probes = measured.exchange.beacon, measured.presence, measured.probes
        if presence is None or spoil(measured.faults, Spoils.PASS | Spoils.PROBES):
            return
        disturbed = Fault.INTERFERENCE in measured.faults or bool(probes and probes.interference)
        if len(presence.heard) and not disturbed:
            self._last_round[presence.heard], self._silent_rounds[presence.heard] = beacon.round, 0
            if beacon.query.num_slots:
                unsettled = presence.uncalibrated | (
                    presence.heard & (self._stage != _Stage.SETTLED)
                )
                self._want(unsettled, RETRIES)
                self._want(presence.mismatched | (presence.heard & self._doubtful), 1)
                self._doubtful &= ~presence.heard
        # A network has to start under a weak interferer too, if with a poorer calibration.
        starting = not beacon.query.num_slots and not presence.partial
        if probes is None or (disturbed and not starting):
            return
        sound = not spoil(measured.faults, Spoils.PROBES)
        for probe, total, noise in zip(
            beacon.probes, probes.values, probes.noise_variance, strict=True
        ):
            heard = not len(presence.heard) or presence.heard[probe.node]
            if total > max(HEARD_DEVIATIONS * np.sqrt(noise), HEARD_POWER) and (
                heard or not disturbed
            ):
                self._last_round[probe.node], self._doubtful[probe.node] = beacon.round, disturbed
                self._silent_rounds[probe.node] = 0
                variance = float(noise / total**2) + DISTURBED_VARIANCE * disturbed
                self._answered(probe, float(np.log(total)), variance, sound)
            elif not probe.settled:
                self._unanswered(probe.node)
            elif heard and len(presence.heard):
                self._applied[probe.node] = probe.correction_db / DB_PER_LOG

    def gain_variance(self) -> float:
        """Return the variance of a settled node's relative power error in the next pass."""
        settled = self._stage == _Stage.SETTLED
        if not settled.any():
            return 0.0
        return float(self._errors()[settled].mean() + self._weights() @ _SCATTERS.ravel())

    def corrections_db(self) -> dict[int, float]:
        """Return the corrections that are worth keeping across a restart."""
        best = -DB_PER_LOG * (self._weights() @ self._offset)
        return {k: float(best[k]) for k in np.flatnonzero(self._stage >= _Stage.MEASURED).tolist()}

    def statuses(self) -> list[NodeStatus]:
        """Describe every node."""
        errors_db = DB_PER_LOG * np.sqrt(self._errors())
        return [
            NodeStatus(
                index=k,
                calibrated=settled,
                correction_db=float(DB_PER_LOG * self._applied[k]) if settled else None,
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

    def _trial(self, node: int) -> Probe:
        return Probe(node, TRIALS_DB[self._trials[node] % len(TRIALS_DB)], False)

    def _probe(self, node: int) -> Probe:
        if self._stage[node] == _Stage.UNKNOWN:
            return self._trial(node)
        correction_db = -DB_PER_LOG * float(self._weights() @ self._offset[:, node])
        limited = min(max(correction_db, -MAX_CORRECTION_DB), MAX_CORRECTION_DB)
        return Probe(node, limited, bool(self._stage[node] >= _Stage.MEASURED))

    def _unanswered(self, node: int) -> None:
        if self._stage[node] != _Stage.COARSE:
            self._trials[node] += 1
        elif self._strikes[node] < 2:
            self._strikes[node] += 1
        else:
            self._stage[node], self._strikes[node] = _Stage.UNKNOWN, 0

    def _answered(self, probe: Probe, error: float, variance: float, sound: bool) -> None:
        node, applied = probe.node, probe.correction_db / DB_PER_LOG
        if not probe.settled:
            close = sound and self._stage[node] == _Stage.COARSE and abs(error) < SETTLE_ERROR
            # Among many nodes errors average out, and a sweep is long: one fair measure will do.
            close |= (
                sound
                and self._shared
                and abs(error) < SHARED_SETTLE_ERROR
                and variance < SHARED_SETTLE_VARIANCE
            )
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
        if abs(weights @ surprise) > max(
            OUTLIER_ERROR, OUTLIER_DEVIATIONS * np.sqrt(weights @ total)
        ):
            # Once may be a deep fade's poor pilot. Twice running, the radio has changed.
            self._strikes[node] += 1
            self._tries_left[node] = max(self._tries_left[node], RETRIES)
            if self._strikes[node] >= 2:
                self._restart(node, error - applied, variance, _Stage.COARSE)
            return
        self._evidence = (
            EVIDENCE_MEMORY * self._evidence - (surprise**2 / total + np.log(total)) / 2
        )
        self._offset[:, node] += surprise * prior / total
        self._variance[:, node] = prior * (1 - prior / total)
        self._stage[node], self._strikes[node] = _Stage.SETTLED, 0
        self._measured_at[node] = self._rounds
        self._tries_left[node] = abs(weights @ self._offset[:, node] + applied) > self._enough

    def _restart(self, node: int, offset: float, variance: float, stage: _Stage) -> None:
        self._offset[:, node], self._variance[:, node] = offset, variance + _SCATTERS.ravel()
        self._stage[node], self._strikes[node], self._measured_at[node] = stage, 0, self._rounds
