"""The tones by which each node shows that it is there and with what gain, and says what it did.

Every node has a frequency of its own. It always sends that at the tail of its burst, and at the
head if it sends data. Without data its head is one of three spare frequencies, so that the receiver
can still find its burst. Anything more that it has to say is a `Report`: one tone in the slot after
the head. Nodes share their report's frequencies only where the slot is too short for all.

Echoes make the gain depend on the frequency f: to second order, g(f) = g₀ + g₁·f + g₂·f². A
random-phase sequence of the rms bandwidth B meets g₀ + g₂·B². So does the mean of two tones at ±B.
The nodes' frequencies therefore lie around ±B, and each tail is its head's mirror image. Where the
data goes on tones, head and tail lie on the node's data tone instead.
"""

import math
from enum import IntEnum
from functools import lru_cache

import numpy as np

from sdr_comac.common.arrays import Integers
from sdr_comac.link.faults import Fault
from sdr_comac.phy.waveform import RMS_BANDWIDTH, tone_bins


class Report(IntEnum):
    """What a node did in a pass.

    Those before `NO_READING` are remarks, which come with data. The others are excuses for none.
    """

    SENT = 0
    LOW_HEADROOM = 1
    BEYOND_SPAN = 2
    AT_PEAK = 3
    """It lacked a little power, so its whole burst is weaker than was asked."""
    LATE = 4
    """It sent, but was too late for an earlier pass."""
    NO_READING = 5
    OUT_OF_RANGE = 6
    WRONG_LENGTH = 7
    SHORT_OF_POWER = 8
    FAR_BEYOND_SPAN = 9
    """It lacked the power, as its reading lay beyond the span and so asked for more than 1."""
    UNCALIBRATED = 10
    CANNOT_FOLLOW = 11
    """It does not have the function or the scheme."""
    JOINING = 12
    """It has no index yet, and so no tone of its own."""

    @property
    def sent(self) -> bool:
        """The node's data is in the pass."""
        return self < Report.NO_READING


EXCUSES = {
    Report.UNCALIBRATED: Fault.UNCALIBRATED,
    Report.SHORT_OF_POWER: Fault.CANNOT_INVERT,
    Report.FAR_BEYOND_SPAN: Fault.CANNOT_INVERT,
    Report.CANNOT_FOLLOW: Fault.CANNOT_FOLLOW,
    Report.OUT_OF_RANGE: Fault.OUT_OF_RANGE,
    Report.WRONG_LENGTH: Fault.WRONG_LENGTH,
}
"""The reason that each gives a result. A node without a reading gives none."""
WARNING_DB = 6.0
"""A node reports `LOW_HEADROOM` when its data is nearer to its peak than this."""
REPORT_TONES = len(Report) - 1
DIGITS = 16
"""An answer to a question is one of so many tones."""
MAX_BAND_SHARE = 1.15
"""Of the symbol rate, which the tones may fill where the band filter is flat that far."""
TONE_SPACING = 1 / 60
"""In symbol rates: what presence tones keep between them where there is room."""


def min_presence_symbols(num_nodes: int, oversampled: bool) -> int:
    """Return the shortest window in which all tones are orthogonal."""
    tones = max(num_nodes + 5, REPORT_TONES)
    return math.ceil(tones / MAX_BAND_SHARE) if oversampled else tones


@lru_cache(maxsize=8)
def presence_bins(num_nodes: int, symbols: int, on_data_tones: bool) -> Integers:
    """Return the signed FFT bins of each node's head and tail, shaped (2, nodes).

    >>> presence_bins(num_nodes=4, symbols=120, on_data_tones=False)
    array([[ 29, -29,  31, -31],
           [-29,  29, -31,  31]])
    """
    nodes = np.arange(num_nodes)
    if on_data_tones:
        return np.stack([tone_bins(nodes, num_nodes, symbols)] * 2)
    pairs, centre = (num_nodes + 1) // 2, RMS_BANDWIDTH * symbols
    spacing = max(min(round(TONE_SPACING * symbols), int(2 * centre / pairs)), 1)
    lowest = max(round(centre - (pairs - 1) * spacing / 2), 1)
    heads = (lowest + nodes // 2 * spacing) * np.where(nodes % 2, -1, 1)
    return np.stack([heads, -heads])


@lru_cache(maxsize=8)
def spare_bins(num_nodes: int, symbols: int, on_data_tones: bool) -> Integers:
    """Return three bins beside the nodes' own. Two nodes on one of them may cancel each other."""
    own = presence_bins(num_nodes, symbols, on_data_tones)
    return np.array([own.min() - 1, own.max() + 1, own.max() + 2])


@lru_cache(maxsize=8)
def report_bins(num_nodes: int, symbols: int) -> Integers:
    """Return a row of bins for each group, whose column k is report k + 1.

    A node's group is its index modulo the number of groups.
    """
    groups = min(num_nodes, max(symbols // REPORT_TONES, 1))
    count = groups * REPORT_TONES
    return tone_bins(np.arange(count), count, symbols).reshape(groups, REPORT_TONES)


def answer_symbols(num_calls: int, presence_symbols: int) -> int:
    """Return the length of the slot in which so many nodes answer a question."""
    return max(presence_symbols, DIGITS * num_calls)


@lru_cache(maxsize=8)
def answer_bins(num_calls: int, symbols: int) -> Integers:
    """Return a row of bins for each of a beacon's calls, with a column for each digit."""
    count = num_calls * DIGITS
    return tone_bins(np.arange(count), count, symbols).reshape(num_calls, DIGITS)
