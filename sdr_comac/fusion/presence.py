"""Who answered and with what power, from the presence tones, and who is missed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.link.presence import Report, presence_bins
from sdr_comac.link.thresholds import PRESENCE_THRESHOLD, gamma_limit
from sdr_comac.phy.energy import FLAT_SYMBOL_RATES

LEVEL_THRESHOLD, SPILL_SHARE = 0.01, 1e-4
"""A tone must also have this share of its level, and this of the loudest tone. Empirical."""
GAIN_TOLERANCE, GAIN_DEVIATIONS = 0.25, 6.0
"""A tone's power that is off by this share, plus so many deviations of its noise, is a fault."""
MIN_FREE_BINS, DITHER_ALLOWANCE, FREE_SPILL_SHARE = 16, 1.5, 0.003
"""An interferer puts more in the unused bins than dither and the tones' spill do. Empirical."""
MEMORY_PASSES, PASS_DEVIATIONS, MEMORY_DEVIATIONS = 32, 5.0, 2.0
"""Gain errors count as far as they exceed so many deviations of noise: in one pass, or in all."""
DROP_AFTER_ROUNDS = 3
"""A node that is silent for this many rounds has left. Until then, rounds are degraded."""

Mask = NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Presence:
    """One pass's presence tones. Powers have their level as 1.

    Attributes:
        heard, sent: For each node, whether it answered, and whether with data.
        uncalibrated, unable: Whether it may be one that is not calibrated, or cannot follow.
        mismatched: Whether its power is plainly not what was asked.
        counts: How many nodes gave each `Report`. Several kinds at once are told apart roughly.
        partial: Some node sent only one tone, so its burst was cut or misplaced.
        gains: The powers of each node's own tones, shaped (2, nodes).
        at_level: Whether a node sent both of those at the level that was asked.
        tone_variance: What noise alone adds to the variance of one of them.
        foreign: The power in the head's and in the tail's window that is no node's.
    """

    heard: Mask
    sent: Mask
    uncalibrated: Mask
    unable: Mask
    mismatched: Mask
    counts: Floats
    partial: bool
    gains: Floats
    at_level: Mask
    tone_variance: float
    foreign: Floats

    def count(self, *reports: Report) -> float:
        """Return how many nodes gave any of these reports."""
        return float(self.counts[list(reports)].sum())

    @property
    def answered(self) -> bool:
        """Any member did."""
        return bool(self.counts[: Report.JOINING].any())


def read_presence(bins: Floats, symbols: int, num_nodes: int, bin_noise: float) -> Presence:
    """Read the head's and the tail's bin powers, shaped (2, bins), with a tone's level as 1."""
    own_bins, shared_bins = presence_bins(num_nodes, symbols)
    bins = np.stack([bins[0], np.roll(bins[1, ::-1], 1)])  # The tail is mirrored.
    own, shared = bins[:, own_bins], bins[:, shared_bins]
    reach = min(int(FLAT_SYMBOL_RATES * symbols), bins.shape[1] // 2)
    unused = np.zeros(bins.shape[1], np.bool_)
    unused[:reach] = unused[-reach:] = True
    unused[own_bins] = unused[shared_bins] = False
    noise, foreign = bin_noise, np.zeros(2)
    if (free := bins[:, unused]).shape[1] >= MIN_FREE_BINS:
        noise = max(noise, float(np.median(free, axis=1).max()) / np.log(2))
        usual = DITHER_ALLOWANCE * bin_noise * gamma_limit(free.shape[1]) * free.shape[1]
        excess = free.sum(axis=1) - usual - FREE_SPILL_SHARE * bins.sum(axis=1)
        foreign = (excess > 0) * (free.mean(axis=1) - bin_noise) * 2 * reach
    threshold = max(PRESENCE_THRESHOLD * noise, LEVEL_THRESHOLD, SPILL_SHARE * float(bins.max()))
    head, tail = own > threshold
    # Row k of the shared tones is report k + 1. Remarks come in the tail, excuses in the head.
    lit = np.insert((shared * (shared > threshold)).sum(axis=2), 0, 0.0, axis=1)
    remarks, excuses = slice(1, Report.NO_READING), slice(Report.NO_READING, Report.JOINING)
    counts, partial = np.zeros(len(Report)), False
    both, remarking, excused = head & tail, head & ~tail, tail & ~head
    for kinds, nodes, powers in ((remarks, remarking, lit[1]), (excuses, excused, lit[0])):
        if total := powers[kinds].sum():
            counts[kinds] = (
                np.maximum(nodes.sum() * powers[kinds] / total, powers[kinds] > 0) * nodes.any()
            )
        else:
            partial |= bool(nodes.any())
            nodes[:] = False
    counts[Report.SENT], counts[Report.JOINING] = both.sum(), lit[:, Report.JOINING].all()
    sent, tolerance = both | remarking, GAIN_TOLERANCE + GAIN_DEVIATIONS * np.sqrt(2 * noise)
    far_off = np.abs(own - 1) > tolerance
    return Presence(
        heard=sent | excused,
        sent=sent,
        uncalibrated=excused & (counts[Report.UNCALIBRATED] > 0),
        unable=excused & (counts[Report.CANNOT_FOLLOW] > 0),
        mismatched=(both & far_off.any(axis=0))
        | (remarking & far_off[0] & (not counts[Report.LOW_HEADROOM])),
        counts=counts,
        partial=partial,
        gains=own,
        at_level=both,
        tone_variance=2 * noise,
        foreign=foreign,
    )


class GainMonitor:
    """Gain errors that the presence tones show beyond doubt: a check on calibration and pilot."""

    def __init__(self) -> None:
        self._sums = np.zeros(4)

    def update(self, presence: Presence, trusted: bool) -> tuple[float, float]:
        """Return lower bounds on the variance of a node's own gain error, and of the common one."""
        head, tail = presence.gains[:, presence.at_level] - 1
        noise = presence.tone_variance
        # The two tones share a node's gain error but not their noise, so their product is clean.
        now = np.array([len(head), head @ tail, (head + tail).sum() / 2, noise * len(head)])
        if trusted and not presence.mismatched.any():  # That is a fault, and gets mended.
            self._sums = self._sums * (1 - 1 / MEMORY_PASSES) + now
        own, common = np.max(
            [_bounds(now, PASS_DEVIATIONS), _bounds(self._sums, MEMORY_DEVIATIONS)], axis=0
        )
        return float(own), float(common)


def _bounds(sums: Floats, deviations: float) -> tuple[float, float]:
    count, products, errors, noise = sums
    if count < 0.5:
        return 0.0, 0.0
    mean, noise = errors / count, noise / count
    own = products / count - deviations * noise * (1 / np.sqrt(count) + 1 / count)
    return max(own, 0.0), max(mean**2 - deviations**2 * noise / (2 * count), 0.0)


class Attendance:
    """Remembers who belongs to the network. Every node does, at first."""

    def __init__(self, num_nodes: int) -> None:
        self._silent_rounds = np.zeros(num_nodes, np.int64)
        self._heard_in_round = np.zeros(num_nodes, np.bool_)
        self._asked_rounds, self._asked_in_round = 0, False
        self._round: int | None = None

    def misses(self, round_index: int, heard: Mask) -> bool:
        """Note who was heard for one result, and say whether a member was not."""
        if self._round not in (None, round_index):
            self._silent_rounds = np.where(self._heard_in_round, 0, self._silent_rounds + 1)
            self._asked_rounds = (self._asked_rounds + 1) * self._asked_in_round
            self._heard_in_round[:] = self._asked_in_round = False
        self._round = round_index
        self._heard_in_round |= heard
        members = self._heard_in_round | (self._silent_rounds < DROP_AFTER_ROUNDS)
        return bool(np.any(members & ~heard))

    def awaits(self) -> bool:
        """Note that a node asks to join while one is absent. Say whether it may yet be that one."""
        self._asked_in_round = True
        return self._asked_rounds < DROP_AFTER_ROUNDS
