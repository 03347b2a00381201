"""What the fusion center has lately seen. The round's thread writes it, and HTTP's read it."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from sdr_comac.fusion.center import FusionCenter
from sdr_comac.fusion.measurement import Look, Measurement
from sdr_comac.fusion.sums import GAIN_TOLERANCE
from sdr_comac.link.beacon import ROUND_MODULUS
from sdr_comac.link.faults import Fault
from sdr_comac.link.presence import Report
from sdr_comac.result import Result
from sdr_comac.service.deployment import Deployment
from sdr_comac.service.records import Entry, NodeRecord

log = logging.getLogger(__name__)

RECENT_RESULTS = 1000
KEPT_PASSES = 24
NAMES_LISTED = 20
PATIENCE_S, PATIENCE_ROUNDS = 5.0, 3
REPEAT_WARNING_S = 600.0


@dataclass(frozen=True)
class NodeView:
    """One node. `state` is what it did in the last round."""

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
    """`state` is `ok`, `starting`, `stalled` (no round ends) or `failing` (a function fails).

    A network can be `ok` without some members, as its results are of the others.

    Attributes:
        lost: The members that the last round did not hear.
        no_data: Those that answered, but sent no reading: their sensors may be dead.
    """

    state: str
    detail: str
    lost: Sequence[str] = ()
    no_data: Sequence[str] = ()


class Monitor:
    """Keeps references and counts, so that a round pays next to nothing for being watched.

    Attributes:
        deployment: Read when it is needed, as a reload replaces it.
        motion: Describes how the channel moves.
        held_up: Why the round that is under way cannot end, if that is known.
        passes: Those of the last round, or until there is one, the latest of start-up.
        latest: The last round's results.
    """

    def __init__(
        self,
        deployment: Deployment,
        center: FusionCenter,
        stored: Sequence[NodeRecord] = (),
    ) -> None:
        self.deployment, self._center, self.motion = deployment, center, center.motion
        self.held_up: str | None = None
        self.passes: tuple[Measurement, ...] = ()
        self.latest: Sequence[Entry] = ()
        self.air_time_s = 0.0
        self.radio_opens = 0
        self._lock = threading.Lock()
        self._recent: deque[Entry] = deque(maxlen=deployment.affordable(RECENT_RESULTS))
        self._statuses: Counter[tuple[str, str]] = Counter()
        self._reasons: Counter[tuple[str, str]] = Counter()
        self._open_passes: deque[Measurement] = deque(maxlen=KEPT_PASSES)
        self._stored = {record.name: record for record in stored}
        self._open_looks: list[Look] = []
        self._looks: tuple[Sequence[str], Sequence[Look]] = ((), ())
        """The last round's, with the names that their indices stood for."""
        self._heard_s: dict[str, float] = {}
        self._round_s = time.monotonic()
        self._value_s: dict[str, float] = {}
        self._pace_s = 0.0
        self._warned_s: dict[tuple[str, str], float] = {}
        self._no_data_rounds: dict[str, int] = {}
        """For how many rounds running. A fade may cost a node one or two."""

    def watch(self, measured: Measurement) -> None:
        """Take note of one pass."""
        if not self.latest:
            self.passes = (measured,)
        if presence := measured.presence:
            heard = compress(self.deployment.names, presence.heard.tolist())
            self._heard_s.update(dict.fromkeys(heard, time.time()))
        if measured.looks:
            self._open_passes.append(measured)
            self._open_looks += [replace(look, observation=None) for look in measured.looks]

    def start(self) -> None:
        """Take note that a radio was opened. Any round that was under way is void."""
        self.radio_opens += 1
        self._open_passes.clear()
        self._open_looks = []

    def end_round(self, entries: Sequence[Entry], duration_s: float) -> None:
        """Take note of one round's results."""
        with self._lock:
            self._recent += entries
            self._round_s = time.monotonic()
            for result, _ in entries:
                self._statuses[result.function, result.status] += 1
                self._reasons.update((result.function, reason) for reason in result.reasons)
                self.air_time_s += result.air_time_s
                if result.status != "failed":
                    self._value_s[result.function] = self._round_s
            # One round that hung on a lost link must not excuse the next for long.
            self._pace_s += (duration_s - self._pace_s) * (0.25 if self.latest else 1.0)
            self.latest, self.passes = entries, tuple(self._open_passes)
            self._looks = (self.deployment.names, self._open_looks)
        self._open_passes.clear()
        self._open_looks, self.held_up = [], None

    def log_trouble(self) -> None:
        """Explain the last round's reasons, and name dead sensors, each at most once in a while."""
        for result, _ in self.latest:
            for reason in result.reasons:
                if self._is_due(("reason", reason)):
                    text = Fault(reason).advice
                    if reason == Fault.NODES_LOST and (silent := self._silent_in(result)):
                        text += f" Silent: {_listed(silent)}."
                    log.warning("round %d is %s, %s: %s", result.round, result.status, reason, text)
        no_data = self._in_state("no data") if any(r.missing for r, _ in self.latest) else []
        self._no_data_rounds = {name: self._no_data_rounds.get(name, 0) + 1 for name in no_data}
        lasting = [name for name in no_data if self._no_data_rounds[name] >= PATIENCE_ROUNDS]
        if news := [name for name in lasting if self._is_due(("no data", name))]:
            text = "no data from %s, which answers. Check its sensor; its log may say more."
            log.warning(text, _listed(news))

    def recent(self) -> list[Entry]:
        """Return the newest results, oldest first."""
        with self._lock:
            return list(self._recent)

    def counts(self) -> tuple[dict[tuple[str, str], int], dict[tuple[str, str], int]]:
        """Return how often each function had each status, and each reason."""
        with self._lock:
            return dict(self._statuses), dict(self._reasons)

    def health(self) -> Health:
        """Say whether rounds still give values, and whose readings they lack."""
        lost, no_data = self._in_state("silent"), self._in_state("no data")
        if trouble := self._trouble():
            return Health(*trouble, lost, no_data)
        detail = "Rounds are running"
        if lost:
            detail += f", without {_listed(lost)}"
        if no_data:
            detail += f", with no data from {_listed(no_data)}"
        return Health("ok", f"{detail}.", lost, no_data)

    def nodes(self) -> list[NodeView]:
        """Describe every node."""
        latest, states = self.latest, self._states()
        newest = latest[0].result.round + 1 if latest else None
        views, table = [], self._center.table
        for status, name in zip(table.statuses(), table.names, strict=True):
            node, last_round = status.index, status.last_round
            last_time_s = self._heard_s.get(name)
            if last_round is not None and newest is not None:
                last_round = _unwrap(last_round, newest)
            elif last_round is None and (stored := self._stored.get(name)):
                last_round, last_time_s = stored.last_round, stored.last_time_s
            views.append(
                NodeView(
                    node=node,
                    name=name,
                    state=states.get(name, "unknown"),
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
        known_db = self._center.corrections_db()
        return [
            NodeRecord(v.node, v.name, known_db.get(v.node), v.last_round, v.last_time_s)
            for v in self.nodes()
        ]

    def _trouble(self) -> tuple[str, str] | None:
        """Return the health's state and detail, unless it is `ok`."""
        period_s = max(self.deployment.interval_s, self._pace_s)
        limit_s = (
            self.deployment.service.unhealthy_after_s or PATIENCE_S + PATIENCE_ROUNDS * period_s
        )
        now_s = time.monotonic()
        if self.held_up:
            return "stalled", self.held_up
        if not self.latest:
            doing = "calibrating" if self.passes else "waiting for the radio and the nodes"
            return "starting", f"No result yet: {doing}."
        if (age_s := now_s - self._round_s) > limit_s:
            cause = "The radio or the emulator is away."
            return "stalled", f"No round has ended for {age_s:.0f} s. {cause}"
        for result, _ in self.latest:
            age_s = now_s - self._value_s.get(result.function, -math.inf)
            if result.status == "failed" and age_s > limit_s:
                since = f"for {age_s:.0f} s" if age_s < math.inf else "yet"
                reasons = ", ".join(result.reasons)
                return "failing", f"{result.function!r} has given no value {since}: {reasons}."
        return None

    def _is_due(self, warning: tuple[str, str]) -> bool:
        """Say whether it is time to give this warning again, and if so count it as given."""
        if self._round_s < self._warned_s.get(warning, -math.inf) + REPEAT_WARNING_S:
            return False
        self._warned_s[warning] = self._round_s
        return True

    def _silent_in(self, result: Result) -> Sequence[str]:
        """Name whom a result has lost. One that stopped in mid-round answered its first passes."""
        states = self._states()
        stopped = [name for name in result.missing if states.get(name) == "sent"]
        return self._in_state("silent") + stopped or result.missing

    def _in_state(self, state: str) -> list[str]:
        states = self._states()
        return [name for name in self.deployment.names if states.get(name) == state]

    def _states(self) -> dict[str, str]:
        """Say what each node did in the last pass of the round that it answered."""
        names, looks = self._looks
        states = np.full(len(names), "silent" if looks else "unknown")
        for look in looks:
            presence = look.presence
            far_off = np.abs(presence.gains.mean(axis=0) - 1) > GAIN_TOLERANCE
            states = np.select(
                [
                    ~presence.heard,
                    presence.gave(Report.UNCALIBRATED),
                    presence.gave(Report.CANNOT_FOLLOW),
                    presence.sent & far_off & (Fault.GAIN_ERROR in look.faults),
                    ~presence.sent,
                ],
                [states, "uncalibrated", "cannot follow", "wrong power", "no data"],
                "sent",
            )
        return dict(zip(names, states.tolist(), strict=True))


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMES_LISTED} more" if len(names) > NAMES_LISTED else ""
    return ", ".join(map(repr, names[:NAMES_LISTED])) + more


def _unwrap(beacon_round: int, near: int) -> int:
    """Return the round near this one that a beacon's 32 bits stand for.

    >>> _unwrap(2**32 - 1, near=2**32 + 5), _unwrap(6, near=2**32 + 5)
    (4294967295, 4294967302)
    """
    half = ROUND_MODULUS // 2
    unwrapped = near + (beacon_round - near + half) % ROUND_MODULUS - half
    return unwrapped if unwrapped >= 0 else beacon_round
