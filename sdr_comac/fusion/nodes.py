"""The table of nodes: all that the fusion center has learnt of each, from the passes alone.

    UNKNOWN ──its gain is measured──▶ MEASURED ──it answers a settling call──▶ SETTLED
       ▲                                  ▲                                       │
       └── invited anew after a silence ──┴──────────── invited anew ─────────────┘

Only a settled node sends data.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sdr_comac.common.arrays import Floats, Integers, Mask
from sdr_comac.fusion.attendance import Attendance
from sdr_comac.fusion.gains import Belief, GainFilters
from sdr_comac.fusion.motion import Motion
from sdr_comac.fusion.presence import Answers, Presence
from sdr_comac.link.answers import Figures
from sdr_comac.link.beacon import MAX_CORRECTION_DB, Beacon
from sdr_comac.link.presence import Report
from sdr_comac.phy.dsp import DB_PER_LOG

log = logging.getLogger(__name__)

SIGHTINGS = 2
"""A name has two owners once two tones have answered to it so often. Once may be a stray pulse."""


class Stage(IntEnum):
    """How far a node has come."""

    UNKNOWN = 0
    MEASURED = 1
    SETTLED = 2


@dataclass(frozen=True)
class NodeStatus:
    """One node, as the fusion center knows it. A figure is None until it is known.

    Attributes:
        error_db: The rms that the correction leaves of its mean gain.
        scatter_db: The rms by which its gain changes from pass to pass.
        figures: What it has told of its link.
    """

    index: int
    calibrated: bool
    correction_db: float | None
    error_db: float | None
    last_round: int | None
    scatter_db: float | None
    figures: Figures | None
    duplicated: bool


class NodeTable:
    """A row for each node.

    Attributes:
        stage: Its `Stage`.
        correction_db, inversion: What it was last told to use.
        told: Whether it is known to have heard that.
        figures: Its `Figures`; NaN until it has told them.
        sightings: The evidence that its name has two owners.
    """

    def __init__(self, names: Sequence[str]) -> None:
        count, self.names = len(names), names
        self.attendance, self.gains = Attendance(count), GainFilters(count)
        self.motion = Motion(count)
        self.stage, self.inversion, self.sightings = np.zeros((3, count), np.int64)
        self.correction_db, self.told = np.zeros(count), np.zeros(count, np.bool_)
        self.figures = np.full((count, len(Figures._fields)), np.nan)

    @property
    def duplicated(self) -> Mask:
        """For each node, whether two answer to its name."""
        return (self.sightings >= SIGHTINGS) & self.attendance.members

    @property
    def headroom_db(self) -> Floats:
        """Each node's, over the nominal level; NaN until it has told it."""
        return self.figures[:, Figures._fields.index("headroom_db")]

    def best_corrections_db(self) -> Floats:
        """Return the corrections that would leave the least error."""
        best_db = -DB_PER_LOG * np.log(self.gains.slow)
        return np.asarray(best_db.clip(-MAX_CORRECTION_DB, MAX_CORRECTION_DB))

    def note_calls(self, beacon: Beacon) -> None:
        """Take in what a beacon tells the nodes, before their answer is looked at."""
        for node, correction_db, settled, inversion, name, _ in beacon.calls:
            self.correction_db[node], self.inversion[node] = correction_db, inversion
            self.told[node] = False
            if name and not settled:
                if self.attendance.misses[node]:  # It may be another radio by now.
                    self.gains.forget(np.array([node]))
                self.stage[node] = Stage.MEASURED if self.gains.known[node] else Stage.UNKNOWN

    def weigh(self, presence: Presence, time_s: float) -> Belief:
        """Return what a pass shows of the gains of those that sent. This changes nothing."""
        nodes = np.flatnonzero(presence.sent)
        gains, corrections = presence.gains[:, nodes].mean(axis=0), self._corrections(nodes)
        belief = self.gains.weigh(nodes, gains, corrections, presence.noise, time_s)
        # A node at its peak was weaker than it meant to be, by an amount that nothing foretells.
        limited = presence.gave(Report.AT_PEAK)[nodes]
        return belief._replace(
            gains=np.where(limited, gains, belief.gains),
            variances=np.where(limited, presence.noise * gains, belief.variances),
        )

    def learn_gains(self, belief: Belief, presence: Presence) -> None:
        """Take in the gains of an undisturbed pass."""
        misleading = presence.gave(Report.AT_PEAK) | (self.duplicated & self.gains.known)
        usable = ~misleading[belief.nodes]
        if usable.any():
            self.gains.accept(belief, usable)
            nodes = belief.nodes[usable]
            self.stage[nodes] = np.maximum(self.stage[nodes], Stage.MEASURED)

    def learn_motion(self, presence: Presence, soundings: Floats | None, age_s: float) -> None:
        """Take in an undisturbed pass that all have answered.

        A name with two owners is left out, as their tones beat, which looks like motion.
        """
        nodes = np.flatnonzero(presence.sent & ~presence.gave(Report.AT_PEAK) & ~self.duplicated)
        if not len(nodes):
            return
        self.motion.notice(self.gains.scatter[nodes])
        if soundings is not None:
            # Soundings lie at the tail's frequency, and the data meets the mean of both tones.
            head, tail = presence.gains[:, nodes]
            wide = soundings[:, nodes] * np.clip((head + tail) / (2 * tail), 0.5, 2.0)
            gains = np.maximum(wide, presence.noise) / self._corrections(nodes)
            self.motion.learn(nodes, gains, 3 * presence.noise, age_s)

    def learn_answers(self, beacon: Beacon, presence: Presence, answers: Answers | None) -> None:
        """Take in who has obeyed its call, and what each has answered."""
        for position, call in enumerate(beacon.calls):
            node = call.node
            if not presence.heard[node]:
                continue
            self.told[node] = True
            if answers:
                self._count_owners(node, int(answers.double_picks[position]))
                if figures := answers.figures[position]:
                    self.figures[node] = figures
                    self.stage[node] = Stage.SETTLED
        unsettled = presence.gave(Report.UNCALIBRATED)
        self.stage[unsettled] = np.minimum(self.stage[unsettled], Stage.MEASURED)

    def corrections_db(self) -> dict[int, float]:
        """Return the corrections that are worth keeping across a restart."""
        best_db = self.best_corrections_db()
        return {node: float(best_db[node]) for node in np.flatnonzero(self.gains.known).tolist()}

    def statuses(self) -> list[NodeStatus]:
        """Describe every node."""
        off_db = self.best_corrections_db() - self.correction_db
        errors_db = np.hypot(off_db, DB_PER_LOG * np.sqrt(self.gains.slow_variance))
        scatters_db = DB_PER_LOG * np.sqrt(self.gains.scatter)
        last_round = self.attendance.last_round
        duplicated, statuses = self.duplicated.tolist(), []
        for node, settled in enumerate((self.stage == Stage.SETTLED).tolist()):
            figures = self.figures[node].tolist()
            statuses.append(
                NodeStatus(
                    index=node,
                    calibrated=settled,
                    correction_db=float(self.correction_db[node]) if settled else None,
                    error_db=float(errors_db[node]) if settled else None,
                    last_round=int(last_round[node]) if last_round[node] >= 0 else None,
                    scatter_db=float(scatters_db[node]) if settled else None,
                    figures=Figures(*figures) if np.isfinite(figures[0]) else None,
                    duplicated=duplicated[node],
                )
            )
        return statuses

    def _corrections(self, nodes: Integers) -> Floats:
        return np.asarray(np.exp(self.correction_db[nodes] / DB_PER_LOG))

    def _count_owners(self, node: int, double_picks: int) -> None:
        """Each call without a sighting takes one back, so a name is cleared after a few."""
        before = self.sightings[node]
        after = min(before + double_picks, 2 * SIGHTINGS) if double_picks else max(before - 1, 0)
        self.sightings[node] = after
        if before < SIGHTINGS <= after:
            log.warning("two nodes answer to the name %r", self.names[node])
