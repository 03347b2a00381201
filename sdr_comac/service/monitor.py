"""What the fusion center has lately seen. The round's thread writes it, and HTTP's read it."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_comac.fusion.calibration import Calibrator
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.beacon import ROUND_MODULUS
from sdr_comac.link.faults import Fault
from sdr_comac.service.deployment import Deployment
from sdr_comac.service.records import Entry, NodeRecord

log = logging.getLogger(__name__)

RECENT_RESULTS = 1000
KEPT_PASSES = 24
PATIENCE_S, PATIENCE_ROUNDS = 5.0, 3
REPEAT_WARNING_S = 600.0


@dataclass(frozen=True)
class NodeView:
    """One node. `state` is what it did in the last pass, where presence tones tell."""

    node: int
    name: str
    state: str
    calibrated: bool
    correction_db: float | None
    error_db: float | None
    last_round: int | None
    last_time_s: float | None


@dataclass(frozen=True)
class Health:
    """`state` is `ok`, `starting`, `stalled` (no round ends) or `failing` (none has a value)."""

    state: str
    detail: str


class Monitor:
    """Keeps references and counts, so that a round pays next to nothing for being watched.

    Attributes:
        passes: Those of the last round, or until there is one, the latest of start-up.
        latest: The last round's results.
    """

    def __init__(
        self,
        deployment: Deployment,
        calibrator: Calibrator,
        stored: Sequence[NodeRecord] = (),
    ) -> None:
        self.deployment, self._names, self._calibrator = deployment, deployment.names, calibrator
        self.passes: tuple[Measurement, ...] = ()
        self.latest: Sequence[Entry] = ()
        self.air_time_s = 0.0
        self.radio_opens = 0
        self._lock = threading.Lock()
        self._recent: deque[Entry] = deque(maxlen=RECENT_RESULTS)
        self._statuses: Counter[tuple[str, str]] = Counter()
        self._reasons: Counter[tuple[str, str]] = Counter()
        self._open_passes: deque[Measurement] = deque(maxlen=KEPT_PASSES)
        self._stored = {record.node: record for record in stored}
        self._heard_s = np.zeros(len(self._names))
        self._round_s = self._value_s = time.monotonic()
        self._pace_s = 0.0
        self._warned_s: dict[str, float] = {}

    def watch(self, measured: Measurement) -> None:
        """Take note of one pass."""
        if not self.latest:
            self.passes = (measured,)
        if measured.exchange.beacon.query.num_slots:
            self._open_passes.append(measured)
        if measured.presence and len(measured.presence.heard):
            self._heard_s[measured.presence.heard] = time.time()

    def start(self) -> None:
        """Take note that a radio was opened. Any round that was under way is void."""
        self.radio_opens += 1
        self._open_passes.clear()

    def end_round(self, entries: Sequence[Entry], duration_s: float) -> None:
        """Take note of one round's results."""
        with self._lock:
            self._recent += entries
            for result, _ in entries:
                self._statuses[result.function, result.status] += 1
                self._reasons.update((result.function, reason) for reason in result.reasons)
                self.air_time_s += result.air_time_s
            self._round_s = time.monotonic()
            if any(result.status != "failed" for result, _ in entries):
                self._value_s = self._round_s
            # One round that hung on a lost link must not excuse the next for long.
            self._pace_s += (duration_s - self._pace_s) * (0.25 if self.latest else 1.0)
            self.latest, self.passes = entries, tuple(self._open_passes)
        self._open_passes.clear()

    def log_trouble(self) -> None:
        """Explain the last round's reasons, each at most once in a while."""
        for result, _ in self.latest:
            for reason in result.reasons:
                if self._round_s < self._warned_s.get(reason, -np.inf) + REPEAT_WARNING_S:
                    continue
                self._warned_s[reason] = self._round_s
                text = Fault(reason).advice
                if reason == Fault.NODES_LOST:
                    silent = [repr(view.name) for view in self.nodes() if view.state == "silent"]
                    text += f" Silent: {', '.join(silent[:20])}." if silent else ""
                log.warning("round %d is %s, %s: %s", result.round, result.status, reason, text)

    def recent(self) -> list[Entry]:
        """Return the newest results, oldest first."""
        with self._lock:
            return list(self._recent)

    def counts(self) -> tuple[dict[tuple[str, str], int], dict[tuple[str, str], int]]:
        """Return how often each function had each status, and each reason."""
        with self._lock:
            return dict(self._statuses), dict(self._reasons)

    def health(self) -> Health:
        """Say whether rounds still give values."""
        period_s = max(self.deployment.interval_s, self._pace_s)
        limit_s = (
            self.deployment.service.unhealthy_after_s or PATIENCE_S + PATIENCE_ROUNDS * period_s
        )
        now_s = time.monotonic()
        if not self.latest:
            doing = "calibrating" if self.passes else "waiting for the radio and the nodes"
            return Health("starting", f"No result yet: {doing}.")
        if (age_s := now_s - self._round_s) > limit_s:
            detail = f"No round has ended for {age_s:.0f} s. The radio or the emulator is away."
            return Health("stalled", detail)
        if (age_s := now_s - self._value_s) > limit_s and self._value_s < self._round_s:
            return Health("failing", f"No round has given a value for {age_s:.0f} s.")
        return Health("ok", "Rounds are running.")

    def nodes(self) -> list[NodeView]:
        """Describe every node."""
        latest, states = self.latest, self._states()
        newest = latest[0].result.round + 1 if latest else None
        views = []
        for status, name in zip(self._calibrator.statuses(), self._names, strict=True):
            node, last_round = status.index, status.last_round
            last_time_s = float(self._heard_s[node]) or None
            if last_round is not None and newest is not None:
                last_round = _unwrap(last_round, newest)
            elif last_round is None and (stored := self._stored.get(node)):
                last_round, last_time_s = stored.last_round, stored.last_time_s
            views.append(
                NodeView(
                    node=node,
                    name=name,
                    state=states[node],
                    calibrated=status.calibrated,
                    correction_db=status.correction_db,
                    error_db=status.error_db,
                    last_round=last_round,
                    last_time_s=last_time_s,
                )
            )
        return views

    def node_records(self) -> list[NodeRecord]:
        """Return what is worth storing of every node."""
        known_db = self._calibrator.corrections_db()
        return [
            NodeRecord(v.node, v.name, known_db.get(v.node), v.last_round, v.last_time_s)
            for v in self.nodes()
        ]

    def _states(self) -> list[str]:
        passes = self.passes
        presence = passes[-1].presence if passes and self.latest else None
        if presence is None or not len(presence.heard):
            return ["unknown"] * len(self._names)
        states = np.select(
            [~presence.heard, presence.uncalibrated, presence.mismatched, ~presence.sent],
            ["silent", "uncalibrated", "wrong power", "no data"],
            "sent",
        )
        return [str(state) for state in states]


def _unwrap(beacon_round: int, near: int) -> int:
    """Return the round near this one that a beacon's 32 bits stand for.

    >>> _unwrap(2**32 - 1, near=2**32 + 5), _unwrap(6, near=2**32 + 5)
    (4294967295, 4294967302)
    """
    half = ROUND_MODULUS // 2
    unwrapped = near + (beacon_round - near + half) % ROUND_MODULUS - half
    return unwrapped if unwrapped >= 0 else beacon_round
