"""Who answered, from the presence tones, and who is missed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.link.layout import PRESENCE_STATES, Answer, Remark, num_tone_groups, shares_tones
from sdr_comac.link.thresholds import PRESENCE_THRESHOLD
from sdr_comac.phy.waveform import tone_bins

LEVEL_THRESHOLD = 0.01
"""A tone must also have this share of its level, above what its neighbours spill. Empirical."""
GAIN_TOLERANCE, GAIN_DEVIATIONS = 0.25, 6.0
"""A tone's power that is off by this share, plus so many deviations of its noise, is a fault."""
MEMORY_PASSES, PASS_DEVIATIONS, MEMORY_DEVIATIONS = 32, 5.0, 2.0
"""Gain errors count as far as they exceed so many deviations of noise: in one pass, or in all."""
SHORTFALL_DEVIATIONS, COUNT_MEMORY = 3.5, 15
DROP_AFTER_ROUNDS = 3
"""A node that is silent for this many rounds has left. Until then, rounds are degraded."""


@dataclass(frozen=True)
class Presence:
    """One pass's presence tones.

    Attributes:
        heard: Which nodes sent both tones. Empty, like the next three, where tones are shared.
        sent, uncalibrated: Which of them sent data, and which are not calibrated.
        mismatched: Senders whose power is plainly not what was asked.
        answers, remarks: How many nodes gave each; with shared tones, roughly.
        partial: Some node sent only one tone, so its burst was cut or misplaced.
        gain_errors: Each tone's relative power error, for the senders that had headroom.
        tone_variance: What noise alone adds to the variance of one of those.
    """

    heard: NDArray[np.bool_]
    sent: NDArray[np.bool_]
    uncalibrated: NDArray[np.bool_]
    mismatched: NDArray[np.bool_]
    answers: Floats
    remarks: Floats
    partial: bool
    gain_errors: Floats
    tone_variance: float


def read_presence(bins: Floats, symbols: int, num_nodes: int, bin_noise: float) -> Presence:
    """Read the head's and the tail's bin powers, shaped (2, bins), with a tone's level as 1."""
    groups = num_tone_groups(num_nodes)
    num_tones = groups * PRESENCE_STATES
    tones = bins[:, tone_bins(np.arange(num_tones), num_tones, symbols)].reshape(2, groups, -1)
    band = bins[:, np.arange(-(symbols // 2), symbols // 2)]
    # At most one bin in five is in use, so the median is of noise and of nodes' dither.
    noise = max(bin_noise, float(np.median(band)))
    loud = tones > max(PRESENCE_THRESHOLD * noise, LEVEL_THRESHOLD)
    found = np.asarray(loud.any(axis=2))
    if shares_tones(num_nodes):
        # Every state counts, and its power says by how many.
        answers, remarks = np.maximum((tones * loud).sum(axis=1), loud.sum(axis=1))
        none, no_errors = np.zeros(0, np.bool_), np.zeros((2, 0))
        return Presence(none, none, none, none, answers, remarks, False, no_errors, 2 * noise)
    heard, (answer, remark) = found[0] & found[1], tones.argmax(axis=2)
    sent = heard & (answer == Answer.SENT)
    errors, at_level = tones.max(axis=2) - 1, sent & (remark != Remark.LOW_HEADROOM)
    far_off = np.abs(errors).max(axis=0) > GAIN_TOLERANCE + GAIN_DEVIATIONS * np.sqrt(2 * noise)
    return Presence(
        heard=heard,
        sent=sent,
        uncalibrated=heard & (remark == Remark.UNCALIBRATED),
        mismatched=at_level & far_off,
        answers=np.bincount(answer[heard], minlength=PRESENCE_STATES).astype(np.float64),
        remarks=np.bincount(remark[heard], minlength=PRESENCE_STATES).astype(np.float64),
        partial=bool(np.any(found[0] != found[1])),
        gain_errors=errors[:, at_level],
        tone_variance=2 * noise,
    )


class GainMonitor:
    """Gain errors that the presence tones show beyond doubt: a check on calibration and pilot."""

    def __init__(self) -> None:
        self._sums = np.zeros(4)

    def update(self, presence: Presence, trusted: bool) -> tuple[float, float]:
        """Return lower bounds on the variance of a node's own gain error, and of the common one."""
        head, tail = presence.gain_errors
        noise = presence.tone_variance
        # The two tones share a node's gain error but not their noise, so their product is clean.
        now = np.array([len(head), head @ tail, (head + tail).sum() / 2, noise * len(head)])
        if trusted:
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
        self._counts = [float(num_nodes)]
        self._short_rounds = 0
        self._round: int | None = None

    def misses(self, round_index: int, heard: NDArray[np.bool_]) -> bool:
        """Note who was heard for one result, and say whether a member was not."""
        if self._starts(round_index):
            self._silent_rounds = np.where(self._heard_in_round, 0, self._silent_rounds + 1)
            self._heard_in_round[:] = False
        self._heard_in_round |= heard
        members = self._heard_in_round | (self._silent_rounds < DROP_AFTER_ROUNDS)
        return bool(np.any(members & ~heard))

    def misses_many(self, round_index: int, count: float, relative_variance: float) -> bool:
        """Say whether the nodes have become fewer than the count's own error explains."""
        fresh, usual = self._starts(round_index), float(np.mean(self._counts))
        short = count < usual * (1 - SHORTFALL_DEVIATIONS * np.sqrt(relative_variance))
        self._short_rounds = self._short_rounds + fresh if short else 0
        if self._short_rounds >= DROP_AFTER_ROUNDS:
            self._counts, self._short_rounds = [count], 0
        elif not short:
            self._counts = [*self._counts[-COUNT_MEMORY:], count]
        return bool(short)

    def _starts(self, round_index: int) -> bool:
        previous, self._round = self._round, round_index
        return previous is not None and previous != round_index
