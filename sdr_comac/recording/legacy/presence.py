"""The presence tones that followed versions 1 and 2 of the beacon.

In version 1 each node had four tones, and sent one in the head and one in the tail. Above 128 nodes
those were shared among all, and the energy in a slot of its own counted the nodes. In version 2 a
node had one tone, and moved its head (for an excuse) or its tail (for a remark) to a shared one.
"""

from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats, Integers, Mask
from sdr_comac.fusion.presence import Presence, flat_reach, noise_and_foreign
from sdr_comac.link.presence import Report
from sdr_comac.phy.waveform import TONE_BAND_SHARE

_NOISE_THRESHOLD, _LEVEL_THRESHOLD, _SPILL_SHARE = 25.0, 0.01, 1e-4
_GAIN_TOLERANCE, _GAIN_DEVIATIONS = 0.25, 6.0
_STATES, _OWN_TONES_LIMIT, SHARED_GROUPS = 4, 128, 16
_HEADS_1 = [Report.SENT, Report.NO_READING, Report.OUT_OF_RANGE, Report.SHORT_OF_POWER]
_LOW_HEADROOM_1, _UNCALIBRATED_1 = 1, 3
_REMARKS_2 = [Report.LOW_HEADROOM, Report.BEYOND_SPAN, Report.LATE]
_EXCUSES_2 = [
    *(Report.NO_READING, Report.OUT_OF_RANGE, Report.SHORT_OF_POWER, Report.FAR_BEYOND_SPAN),
    *(Report.UNCALIBRATED, Report.CANNOT_FOLLOW),
]
_COPIES_2, _SHARED_2 = 3, 30


class OldPresence(NamedTuple):
    """Presence tones, with what the releases made of their powers.

    Attributes:
        at_level: For each node, whether it sent both of its own tones at the level.
        mismatched: Some node's power was plainly not what was asked.
        shared: The nodes had no tones of their own, so that all seem to be there.
    """

    presence: Presence
    at_level: Mask
    mismatched: bool
    shared: bool = False


def spaced_bins(count: int, symbols: int) -> Integers:
    """Return the signed FFT bins of so many tones, a whole number of bins apart."""
    return (np.arange(count) - count // 2) * max(1, int(TONE_BAND_SHARE * symbols / count))


def own_bins_2(num_nodes: int, symbols: int) -> Integers:
    """Return each node's bin in the head of version 2. The shared ones lie on both sides."""
    return spaced_bins(num_nodes + _SHARED_2, symbols)[_SHARED_2 // 2 :][:num_nodes]


def read_1(bins: Floats, symbols: int, num_nodes: int, bin_noise: float) -> OldPresence:
    """Read the head's and the tail's bin powers, shaped (2, bins), with a tone's level as 1."""
    shared = num_nodes > _OWN_TONES_LIMIT
    groups = SHARED_GROUPS if shared else num_nodes
    tones = bins[:, spaced_bins(groups * _STATES, symbols)].reshape(2, groups, _STATES)
    noise = max(bin_noise, float(np.median(bins[:, np.arange(-(symbols // 2), symbols // 2)])))
    loud = tones > max(_NOISE_THRESHOLD * noise, _LEVEL_THRESHOLD)
    if shared:
        loud_powers = np.where(loud, tones, 0.0).sum(axis=1)
        heads, tails = np.maximum(loud_powers, np.count_nonzero(loud, axis=1))
        heard, sent = np.full(num_nodes, heads.any()), np.full(num_nodes, heads[0] > 0)
        gains, at_level, cut = np.ones((2, num_nodes)), np.zeros(num_nodes, np.bool_), False
    else:
        found, gains = np.asarray(loud.any(axis=2)), tones.max(axis=2)
        head, tail = tones.argmax(axis=2)
        heard, cut = found[0] & found[1], bool(np.any(found[0] != found[1]))
        heads, tails = (np.bincount(state[heard], minlength=_STATES) for state in (head, tail))
        sent = heard & (head == 0)
        at_level = sent & (tail != _LOW_HEADROOM_1)
    counts = np.zeros(len(Report))
    counts[_HEADS_1], counts[Report.UNCALIBRATED] = heads, tails[_UNCALIBRATED_1]
    counts[Report.SHORT_OF_POWER] = max(heads[-1] - tails[_UNCALIBRATED_1], 0)
    presence = _presence(heard, sent, counts, cut, gains, noise, np.zeros(2))
    return OldPresence(presence, at_level, bool(_far_off(gains, noise)[:, at_level].any()), shared)


def read_2(bins: Floats, symbols: int, num_nodes: int, bin_noise: float) -> OldPresence:
    """As `read_1`. The tail's frequencies were the head's mirror image."""
    used, own_bins = spaced_bins(num_nodes + _SHARED_2, symbols), own_bins_2(num_nodes, symbols)
    bins = np.stack([bins[0], np.roll(bins[1, ::-1], 1)])
    own, shared = bins[:, own_bins], bins[:, np.setdiff1d(used, own_bins).reshape(_COPIES_2, -1).T]
    reach = flat_reach(symbols, bins.shape[1])
    unused = bins[:, np.setdiff1d(np.arange(-reach, reach), used)]
    noise, foreign = noise_and_foreign(bins, unused, symbols, bin_noise)
    threshold = max(_NOISE_THRESHOLD * noise, _LEVEL_THRESHOLD, _SPILL_SHARE * float(bins.max()))
    head, tail = own > threshold
    in_head, in_tail = np.where(shared > threshold, shared, 0.0).sum(axis=2)
    both, remarking, excused = head & tail, head & ~tail, tail & ~head
    counts, cut, first_excuse = np.zeros(len(Report)), False, len(_REMARKS_2)
    for kinds, nodes, powers in (
        (_REMARKS_2, remarking, in_tail[:first_excuse]),
        (_EXCUSES_2, excused, in_head[first_excuse:-1]),
    ):
        if not powers.any():
            cut |= bool(nodes.any())
            nodes[:] = False
        elif nodes.any():
            counts[kinds] = np.maximum(nodes.sum() * powers / powers.sum(), np.sign(powers))
    far_off = _far_off(own, noise)
    mismatched = far_off[:, both].any() or (
        far_off[0, remarking].any() and not counts[Report.LOW_HEADROOM]
    )
    sent = both | remarking
    presence = _presence(sent | excused, sent, counts, cut, own, noise, foreign)
    return OldPresence(presence, both, bool(mismatched))


def _far_off(gains: Floats, noise: float) -> Mask:
    return np.asarray(np.abs(gains - 1) > _GAIN_TOLERANCE + _GAIN_DEVIATIONS * np.sqrt(2 * noise))


def _presence(
    heard: Mask, sent: Mask, counts: Floats, cut: bool, gains: Floats, noise: float, foreign: Floats
) -> Presence:
    reports = np.zeros(len(heard), np.int64)
    return Presence(
        heard=heard,
        sent=sent,
        reports=reports,
        counts=counts,
        cut=cut,
        gains=gains,
        noise=noise,
        foreign=foreign,
    )
