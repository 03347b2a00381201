"""Presence tones: how each node says that it is there, and what it did.

Every node has a tone of its own, and each report has a few tones that all nodes share. A node
sends one tone at the head of its burst and one at the tail:

    head    tail
    own     own       it sent data
    own     shared    it sent data, and has a remark
    shared  own       it sent none, and says why

The tail's frequencies are the head's mirror image, so that a filter's tilt cancels in their mean.
"""

import math
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.phy.waveform import TONE_BAND_SHARE


class Report(IntEnum):
    """What a node did in a pass."""

    SENT = 0
    LOW_HEADROOM = 1
    BEYOND_SPAN = 2
    LATE = 3
    """It sent, but was too late for an earlier pass."""
    NO_READING = 4
    OUT_OF_RANGE = 5
    SHORT_OF_POWER = 6
    FAR_BEYOND_SPAN = 7
    """It lacked the power, as its own was above 1."""
    UNCALIBRATED = 8
    CANNOT_FOLLOW = 9
    """It does not have the function or the scheme."""
    JOINING = 10
    """It has no index yet, and so no tone of its own."""

    @property
    def sent(self) -> bool:
        """The node's data is in the pass."""
        return self < Report.NO_READING


COPIES = 3
"""Tones per report. Two nodes on one tone may cancel each other."""
SHARED_TONES = COPIES * (len(Report) - 1)
MAX_BAND_SHARE = 1.15
"""Of the symbol rate, which the tones may fill where the band filter is flat that far."""


def min_presence_symbols(num_nodes: int, oversampled: bool) -> int:
    """Return the shortest window in which all tones are orthogonal."""
    return math.ceil((num_nodes + SHARED_TONES + 1) / (MAX_BAND_SHARE if oversampled else 1))


@lru_cache(maxsize=4)
def presence_bins(num_nodes: int, symbols: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the head's signed FFT bins: each node's, and the shared ones, (reports − 1, copies).

    The shared tones lie outside the nodes' own.
    """
    count, below = num_nodes + SHARED_TONES, SHARED_TONES // 2
    bins = (np.arange(count) - count // 2) * max(1, int(TONE_BAND_SHARE * symbols / count))
    own = slice(below, below + num_nodes)
    return bins[own], np.delete(bins, own).reshape(COPIES, -1).T
