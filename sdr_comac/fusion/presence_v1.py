"""Reads the presence tones that followed version 1 of the beacon, which recordings hold.

Each node had four tones, and sent one in the head and one in the tail. Above 128 nodes those were
shared among all, and the energy in a slot of its own counted the nodes.
"""

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.fusion.presence import (
    DROP_AFTER_ROUNDS,
    GAIN_DEVIATIONS,
    GAIN_TOLERANCE,
    LEVEL_THRESHOLD,
    Presence,
)
from sdr_comac.link.presence import Report
from sdr_comac.link.thresholds import PRESENCE_THRESHOLD
from sdr_comac.phy.waveform import tone_bins

_STATES, _OWN_TONES_LIMIT, _SHARED_GROUPS = 4, 128, 16
_HEAD = [Report.SENT, Report.NO_READING, Report.OUT_OF_RANGE, Report.SHORT_OF_POWER]
_LOW_HEADROOM, _UNCALIBRATED = 1, 3
_SHORTFALL_DEVIATIONS, _COUNT_MEMORY = 3.5, 16


def read_presence(bins: Floats, symbols: int, num_nodes: int, bin_noise: float) -> Presence:
    """As `presence.read_presence`. With shared tones, the masks are empty."""
    groups = num_nodes if num_nodes <= _OWN_TONES_LIMIT else _SHARED_GROUPS
    used = tone_bins(np.arange(groups * _STATES), groups * _STATES, symbols)
    tones = bins[:, used].reshape(2, groups, _STATES)
    noise = max(bin_noise, float(np.median(bins[:, np.arange(-(symbols // 2), symbols // 2)])))
    loud = tones > max(PRESENCE_THRESHOLD * noise, LEVEL_THRESHOLD)
    heads, tails = np.maximum((tones * loud).sum(axis=1), loud.sum(axis=1))
    own = slice(num_nodes if groups == num_nodes else 0)
    found, gains = np.asarray(loud[:, own].any(axis=2)), tones[:, own].max(axis=2)
    heard, (head, tail) = found[0] & found[1], tones[:, own].argmax(axis=2)
    if len(heard):
        heads, tails = (np.bincount(state[heard], minlength=_STATES) for state in (head, tail))
    counts, sent = np.zeros(len(Report)), heard & (head == 0)
    counts[_HEAD], counts[Report.UNCALIBRATED] = heads, tails[_UNCALIBRATED]
    counts[Report.SHORT_OF_POWER] = max(heads[-1] - tails[_UNCALIBRATED], 0)
    at_level = sent & (tail != _LOW_HEADROOM)
    far_off = np.abs(gains - 1).max(axis=0) > GAIN_TOLERANCE + GAIN_DEVIATIONS * np.sqrt(2 * noise)
    return Presence(
        heard=heard,
        sent=sent,
        uncalibrated=heard & (tail == _UNCALIBRATED),
        unable=np.zeros_like(heard),
        mismatched=at_level & far_off,
        counts=counts,
        partial=bool(np.any(found[0] != found[1])),
        gains=gains,
        at_level=at_level,
        tone_variance=2 * noise,
        foreign=np.zeros(2),
    )


class CountedAttendance:
    """Notices when nodes that share their tones become fewer than the count's error explains."""

    def __init__(self, num_nodes: int) -> None:
        self._counts = [float(num_nodes)]
        self._short_rounds: set[int] = set()

    def misses(self, round_index: int, presence: Presence, senders: float, variance: float) -> bool:
        """Note one result's count of senders, and say whether nodes are missing."""
        others = float(presence.counts[Report.NO_READING :].sum())
        count = max(senders + others, 1.0)
        deviation = np.sqrt(variance + others**2 / _SHARED_GROUPS) / count
        short = bool(count < np.mean(self._counts) * (1 - _SHORTFALL_DEVIATIONS * deviation))
        self._short_rounds = self._short_rounds | {round_index} if short else set()
        if len(self._short_rounds) >= DROP_AFTER_ROUNDS:
            self._counts, self._short_rounds = [count], set()
        elif not short:
            self._counts = [*self._counts, count][-_COUNT_MEMORY:]
        return short
