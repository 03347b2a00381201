"""Who answered, from the two chips, and who is missed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.phy.layout import CHIP_STATES, Answer, Remark
from sdr_comac.phy.waveform import tone_bins

NOISE_THRESHOLD = 25.0
"""A tone over the noise in its bin. Noise alone passes once in 10¹¹ times."""
LEVEL_THRESHOLD = 0.01
GAIN_TOLERANCE = 0.25
"""A chip's power that is off by more than this, beyond its noise, is a fault and not an error."""
DROP_AFTER_ROUNDS = 3
"""A node that is silent for this many rounds has left. Until then, rounds are degraded."""


@dataclass(frozen=True)
class Roster:
    """One pass's chips.

    Attributes:
        heard: Which seats sent both chips. Up to `ROSTER_LIMIT` nodes, a seat is a node.
        sent, uncalibrated: Which of them sent data, and which are not calibrated.
        mismatched: Senders whose power is plainly not what was asked.
        answers, remarks: How many nodes gave each; in a crowd, roughly.
        partial: Some seat sent only one chip, so its burst was cut or misplaced.
        gain_errors: Each chip's relative power error, for the senders that had headroom.
        chip_variance: What noise alone adds to the variance of one of those.
    """

    heard: NDArray[np.bool_]
    sent: NDArray[np.bool_]
    uncalibrated: NDArray[np.bool_]
    mismatched: NDArray[np.bool_]
    answers: Floats
    remarks: Floats
    partial: bool
    gain_errors: Floats
    chip_variance: float


def read_roster(bins: Floats, symbols: int, seats: int, bin_noise: float, crowd: bool) -> Roster:
    """Read the chips from their bin powers, shaped (2, bins), with a chip's level as 1."""
    num_tones = seats * CHIP_STATES
    tones = bins[:, tone_bins(np.arange(num_tones), num_tones, symbols)].reshape(2, seats, -1)
    band = bins[:, np.arange(-(symbols // 2), symbols // 2)]
    # At most one bin in five is in use, so the median is of noise and of nodes' dither.
    noise = max(bin_noise, float(np.median(band)))
    loud = tones > max(NOISE_THRESHOLD * noise, LEVEL_THRESHOLD)
    found = np.asarray(loud.any(axis=2))
    if crowd:
        # Seats are shared, so every state counts, and its power says by how many.
        answers, remarks = np.maximum((tones * loud).sum(axis=1), loud.sum(axis=1))
        none, no_errors = np.zeros(0, np.bool_), np.zeros((2, 0))
        return Roster(none, none, none, none, answers, remarks, False, no_errors, 2 * noise)
    heard, (answer, remark) = found[0] & found[1], tones.argmax(axis=2)
    sent = heard & (answer == Answer.SENT)
    errors, at_level = tones.max(axis=2) - 1, sent & (remark != Remark.LOW_HEADROOM)
    far_off = np.abs(errors).max(axis=0) > GAIN_TOLERANCE + 6 * np.sqrt(2 * noise)
    return Roster(
        heard=heard,
        sent=sent,
        uncalibrated=heard & (remark == Remark.UNCALIBRATED),
        mismatched=at_level & far_off,
        answers=np.bincount(answer[heard], minlength=CHIP_STATES).astype(np.float64),
        remarks=np.bincount(remark[heard], minlength=CHIP_STATES).astype(np.float64),
        partial=bool(np.any(found[0] != found[1])),
        gain_errors=errors[:, at_level],
        chip_variance=2 * noise,
    )


class GainMonitor:
    """Gain errors that the chips show beyond doubt: the check on calibration and on the pilot."""

    _MEMORY_PASSES = 32

    def __init__(self) -> None:
        self._sums = np.zeros(4)

    def update(self, roster: Roster, trusted: bool) -> tuple[float, float]:
        """Return lower bounds on the variance of a node's own gain error, and of the common one."""
        head, tail = roster.gain_errors
        noise = roster.chip_variance
        # The two chips share a node's gain error but not their noise, so their product is clean.
        now = np.array([len(head), head @ tail, (head + tail).sum() / 2, noise * len(head)])
        if trusted:
            self._sums = self._sums * (1 - 1 / self._MEMORY_PASSES) + now
        own, common = np.max([_bounds(now, 5.0), _bounds(self._sums, 2.0)], axis=0)
        return float(own), float(common)


def _bounds(sums: Floats, deviations: float) -> tuple[float, float]:
    count, products, errors, noise = sums
    if count < 0.5:
        return 0.0, 0.0
    mean, noise = errors / count, noise / count
    own = products / count - deviations * noise * (1 / np.sqrt(count) + 1 / count)
    return max(own, 0.0), max(mean**2 - deviations**2 * noise / (2 * count), 0.0)


class Attendance:
    """Remembers who belongs to the network. Every node of the flowgraph does, at first."""

    def __init__(self, num_nodes: int) -> None:
        self._silent_rounds = np.zeros(num_nodes, np.int64)
        self._heard_in_round = np.zeros(num_nodes, np.bool_)
        self._crowd = [float(num_nodes)]
        self._crowd_short_rounds = 0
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
        """Say whether a crowd has shrunk by more than the count's own error could explain."""
        fresh, usual = self._starts(round_index), float(np.mean(self._crowd))
        short = count < usual * (1 - 3.5 * np.sqrt(relative_variance))
        self._crowd_short_rounds = self._crowd_short_rounds + fresh if short else 0
        if self._crowd_short_rounds >= DROP_AFTER_ROUNDS:
            self._crowd, self._crowd_short_rounds = [count], 0
        elif not short:
            self._crowd = [*self._crowd[-15:], count]
        return bool(short)

    def _starts(self, round_index: int) -> bool:
        previous, self._round = self._round, round_index
        return previous is not None and previous != round_index
