"""Reads the tones that carry no data: who answered, with what gain, and what each has said."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats, Integers, Mask
from sdr_comac.link.answers import FIGURE_QUESTIONS, PICKS, Figures
from sdr_comac.link.beacon import Beacon, Question
from sdr_comac.link.presence import Report, answer_bins, presence_bins, report_bins, spare_bins
from sdr_comac.link.thresholds import PRESENCE_THRESHOLD, gamma_limit
from sdr_comac.phy.energy import FLAT_SYMBOL_RATES

LEAST_GAIN = 0.004
"""To be heard, a tone must have this share of its level, however low the noise. Less lets rounding
invent nodes, and more loses nodes in a fade. Empirical."""
SPILL_SHARE = 1e-4
"""It must also have this share of the loudest tone, whose phase noise spills. Empirical."""
CUT_GAIN = 0.25
"""One tone this strong, and no other, is a burst that was cut or misplaced. Less would take fades
for that, and more would miss it in one. Empirical."""
SECOND_OWNER_SHARE = 0.002
"""Of a pick's power, what a second one must have: 27 dB less. A tone that is 8 Hz off its bin of
500 Hz spills 6 % of this into the next pick."""
MIN_FREE_BINS = 16
"""The median of so many unused bins gives the noise to 1.6 dB."""
DITHER_ALLOWANCE, FREE_SPILL_SHARE = 1.5, 0.003
"""What the unused bins may hold: a factor on the noise, and a share of the tones. Less takes the
nodes' own dither and phase noise for an interferer, and more misses a weak one. Empirical."""


@dataclass(frozen=True, kw_only=True)
class Presence:
    """One pass's presence tones and reports. Powers have the tones' level as 1.

    Attributes:
        heard, sent: For each node, whether it answered, and whether with data.
        reports: Each node's `Report`. Nodes that share a report's tone are all given its remark.
        counts: How many gave each `Report`; of remarks, at the least.
        cut: Some node's burst lacked its head or its tail.
        gains: The powers of each node's head and tail, shaped (2, nodes).
        noise: That of one bin. It gives the mean g of head and tail the variance g·noise.
        foreign: The power in the head's and in the tail's window that is no node's.
    """

    heard: Mask
    sent: Mask
    reports: Integers
    counts: Floats
    cut: bool
    gains: Floats
    noise: float
    foreign: Floats

    def count(self, *reports: Report) -> float:
        """Return how many nodes gave any of these reports."""
        return float(sum(self.counts[report] for report in reports))

    def gave(self, report: Report) -> Mask:
        """Return, for each node, whether it gave this report."""
        return np.asarray(self.reports == int(report))


class Answers(NamedTuple):
    """For each of a beacon's calls: in how many picks two tones were lit, and what it has told."""

    double_picks: Integers
    figures: list[Figures | None]


def read_presence(bins: Floats, beacon: Beacon, bin_noise: float) -> Presence:
    """Read the bin powers of head, tail and report, shaped (3, bins)."""
    nodes, symbols = beacon.num_nodes, beacon.presence_symbols
    gains = np.take_along_axis(bins[:2], presence_bins(nodes, symbols, beacon.tones), axis=1)
    unused = bins[:2, _unused_bins(nodes, symbols, beacon.tones, bins.shape[1])]
    noise, foreign = noise_and_foreign(bins[:2], unused, symbols, bin_noise)
    threshold = max(PRESENCE_THRESHOLD * noise, LEAST_GAIN, SPILL_SHARE * float(bins.max()))
    head, tail = gains > threshold
    # `lit` has a row for each group of nodes, and a column for each `Report`: its tone's power, or
    # 0 if that is not heard. `SENT` has no tone.
    tones = bins[2, report_bins(nodes, symbols)]
    lit = np.column_stack([np.zeros(len(tones)), np.where(tones > threshold, tones, 0.0)])
    group = np.arange(nodes) % len(tones)
    remarks, excuses = slice(Report.NO_READING), slice(Report.NO_READING, Report.JOINING)
    sent = head & tail
    excused = tail & ~head & lit[group, excuses].any(axis=1)
    reports = np.where(excused, Report.NO_READING + lit[group, excuses].argmax(axis=1), 0)
    reports[sent] = _strongest_remark(lit)[group][sent]
    # A report counts if a node that may have given it was heard, or if it needs no index.
    counts = np.zeros(len(Report))
    counts[remarks] = np.count_nonzero(lit[np.unique(group[sent]), remarks], axis=0)
    counts[excuses] = np.where(lit[np.unique(group[excused]), excuses].any(axis=0), 1, 0)
    counts = np.maximum(counts, np.bincount(reports[excused], minlength=len(Report)))
    counts[Report.JOINING] = np.count_nonzero(lit[:, Report.JOINING])
    heard = sent | excused
    return Presence(
        heard=heard,
        sent=sent,
        reports=reports,
        counts=counts,
        cut=bool(np.any(gains[:, ~heard] > max(CUT_GAIN, 4 * threshold))),
        gains=gains,
        noise=noise if foreign.any() else bin_noise,
        foreign=foreign,
    )


def noise_and_foreign(
    bins: Floats, unused: Floats, symbols: int, bin_noise: float
) -> tuple[float, Floats]:
    """Return the noise in a bin, and each window's foreign power, from the bins that are unused."""
    count = unused.shape[1]
    if count < MIN_FREE_BINS:
        return bin_noise, np.zeros(len(bins))
    # A bin's noise power is exponential, so its median is ln 2 times its mean.
    noise = max(bin_noise, float(np.median(unused, axis=1).max()) / np.log(2))
    usual = DITHER_ALLOWANCE * bin_noise * gamma_limit(count) * count
    raised = unused.sum(axis=1) > usual + FREE_SPILL_SHARE * bins.sum(axis=1)
    flat_bins = 2 * flat_reach(symbols, bins.shape[1])
    return noise, np.where(raised, (unused.mean(axis=1) - bin_noise) * flat_bins, 0.0)


def flat_reach(symbols: int, num_bins: int) -> int:
    """Return up to which bin, on either side, the band filter is flat."""
    return min(int(FLAT_SYMBOL_RATES * symbols), num_bins // 2)


def read_answers(bins: Floats, beacon: Beacon, symbols: int, bin_noise: float) -> Answers:
    """Read the bin powers of the answers' slots, shaped (questions, bins)."""
    digits = bins[:, answer_bins(len(beacon.calls), symbols)]
    noise = np.maximum(np.median(digits, axis=(1, 2)) / np.log(2), bin_noise)
    floor = np.maximum(PRESENCE_THRESHOLD * noise, SPILL_SHARE * digits.max(axis=(1, 2)))[:, None]
    picking = np.array(beacon.questions) == Question.PICK
    *_, second, first = np.moveaxis(np.sort(digits[picking][..., PICKS], axis=2), 2, 0)
    # No node picks the digits between, so they show an interferer that covers only a few bins.
    between = np.delete(digits[picking], PICKS, axis=2).mean(axis=2)
    least = np.maximum(floor[picking], PRESENCE_THRESHOLD * between)
    doubles = second > np.maximum(least, SECOND_OWNER_SHARE * first)
    figures: list[Figures | None] = [None] * len(beacon.calls)
    if set(FIGURE_QUESTIONS) <= set(beacon.questions):
        for call in np.flatnonzero(np.all(digits.max(axis=2) > floor, axis=0)).tolist():
            answered = zip(beacon.questions, digits[:, call].argmax(axis=1).tolist(), strict=True)
            figures[call] = Figures.of(dict(answered))
    return Answers(doubles.sum(axis=0), figures)


def _strongest_remark(lit: Floats) -> Integers:
    """Return each group's remark. `AT_PEAK` comes first, as it bears on the gains."""
    strongest = lit[:, : Report.NO_READING].argmax(axis=1)
    return np.where(lit[:, Report.AT_PEAK] > 0, Report.AT_PEAK, strongest)


@lru_cache(maxsize=8)
def _unused_bins(num_nodes: int, symbols: int, on_data_tones: bool, num_bins: int) -> Integers:
    comb, reach = (num_nodes, symbols, on_data_tones), flat_reach(symbols, num_bins)
    return np.setdiff1d(
        np.arange(-reach, reach), np.append(presence_bins(*comb), spare_bins(*comb))
    )
