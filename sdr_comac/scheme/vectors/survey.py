"""The survey, by which the fusion center finds the scale of each stretch of a vector.

For each stretch, a node lights one of `CLASSES` subcarriers by the mean magnitude of its components
there. Two nodes may cancel each other in one, so each lights the next smaller class too.

It also lights a pair if the stretch is uneven: if some components in a row are all far smaller than
that mean, as where one layer of a model ends. An uneven stretch is cut up and surveyed again, down
to single components.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats
from sdr_comac.link.thresholds import gamma_limit
from sdr_comac.link.varint import Reader, unsigned
from sdr_comac.scheme.vectors.base import Reception
from sdr_comac.scheme.vectors.grid import GOLDEN

CLASSES, CLASS_RATIO = 22, 4.0
"""Each class is `CLASS_RATIO` times smaller than the one before. Together they span 12 decades."""
PAIRS = CLASSES // 2 + 1
"""Per stretch."""
LIT_POWER = 1.25 * PAIRS
"""This makes a survey a little louder than data, so that a node in a fade shows in time."""
SPILL_SHARE = 0.01
"""Of a stretch's strongest class, what may leak into another. Empirical."""
QUIET_RUN, QUIET_RATIO = 8, 4.0
"""A stretch is uneven if `QUIET_RUN` components in a row are all `QUIET_RATIO` times below its mean
magnitude. Normal values do that by chance once in 2,500,000 times."""
UNEVEN_SHARE = 0.15
"""A stretch counts as uneven if this share of the nodes says so. If all do, their signals cancel to
less than that once in 3000 times."""
FAN_OUT, MAX_FIRST_STRETCHES = 16, 256
STEEP_RATIO = 30.0
"""Between neighbours' scales: more than the texture of one layer's gradient gives. Empirical."""
MERGE_RATIO = 3.0
"""Neighbours whose scales differ by less get one scale. That costs the smaller 8 % at most."""


class Stretch(NamedTuple):
    """Components from `start` up to `stop`, and their magnitude in a typical node."""

    start: int
    stop: int
    scale: float = 0.0
    uneven: bool = False


def first_stretches(length: int, edges: Sequence[int]) -> list[Stretch]:
    """Cut a vector evenly, and also at these edges.

    >>> [stretch[:2] for stretch in first_stretches(600, edges=[10])]
    [(0, 10), (10, 256), (256, 512), (512, 600)]
    """
    size = FAN_OUT**2
    while length > size * MAX_FIRST_STRETCHES:
        size *= FAN_OUT
    return [Stretch(*ends) for ends in pairwise(sorted({*range(0, length, size), *edges, length}))]


def cut_up(stretch: Stretch) -> list[Stretch]:
    """Cut a stretch into at most `FAN_OUT`."""
    step = math.ceil((stretch.stop - stretch.start) / FAN_OUT)
    return [Stretch(*ends) for ends in pairwise([*range(*stretch[:2], step), stretch.stop])]


def worth_cutting(stretches: Sequence[Stretch], most: int) -> list[Stretch]:
    """Choose among the uneven stretches of a whole vector.

    If they are too many, most are not the ends of layers. Those that are, lie between neighbours of
    very different scales.
    """
    uneven = [k for k, stretch in enumerate(stretches) if stretch.uneven]
    if len(uneven) > most:
        logs = np.log([stretch.scale for stretch in stretches])
        steps = {k: float(np.ptp(logs[max(k - 1, 0) : k + 2])) for k in uneven}
        steepest = sorted(steps, key=steps.__getitem__)[-most:]
        uneven = sorted(k for k in steepest if steps[k] > math.log(STEEP_RATIO))
    return [stretches[k] for k in uneven]


def merged(stretches: Sequence[Stretch]) -> list[Stretch]:
    """Join neighbours of like scale.

    >>> [each[:3] for each in merged([Stretch(0, 1, 2), Stretch(1, 4, 1), Stretch(4, 9, 0.001)])]
    [(0, 4, 1.25), (4, 9, 0.001)]
    """
    joined = list(stretches[:1])
    for start, stop, scale, _ in stretches[1:]:
        last = joined[-1]
        if 1 / MERGE_RATIO < scale / last.scale < MERGE_RATIO:
            total = last.scale * (last.stop - last.start) + scale * (stop - start)
            joined[-1] = Stretch(last.start, stop, total / (stop - last.start))
        else:
            joined.append(Stretch(start, stop, scale))
    return joined


def packed(stretches: Sequence[Stretch]) -> bytes:
    """Return the stretches' places, as runs of equal ones that follow each other."""
    runs: list[list[int]] = []
    end = 0
    for start, stop, *_ in stretches:
        if runs and (start, stop - start) == (end, runs[-1][1]):
            runs[-1][2] += 1
        else:
            runs.append([start - end, stop - start, 1])
        end = stop
    return unsigned(*(number for run in runs for number in run))


def unpacked(reader: Reader, count: int) -> NDArray[np.intp]:
    """Undo `packed` for so many stretches, and return a start and a stop for each."""
    ends, end = list[tuple[int, int]](), 0
    while len(ends) < count:
        start, size, repeats = end + reader.unsigned(), reader.unsigned(), reader.unsigned()
        ends += [(start + k * size, start + (k + 1) * size) for k in range(min(repeats, count))]
        end = start + repeats * size
    return np.array(ends)


def answer(vector: Floats, weight: float, ends: NDArray[np.intp], top: float) -> Floats:
    """Return a node's pairs for these stretches. `top` is the largest magnitude there can be."""
    sizes = np.abs(vector)
    loudest = np.pad(sizes, QUIET_RUN - 1, constant_values=np.inf)
    for shift in (1 << k for k in range(QUIET_RUN.bit_length() - 1)):
        loudest = np.maximum(loudest[shift:], loudest[:-shift])
    loudest[loudest == 0] = np.inf  # Exact zeros have no scale to keep.
    means = np.add.reduceat(np.append(sizes, 0.0), ends.ravel())[::2] / np.diff(ends)[:, 0]
    touching = (ends + np.array([0, QUIET_RUN - 1])).ravel()
    quietest = np.minimum.reduceat(np.append(loudest, np.inf), touching)[::2]
    below = -np.log(np.maximum(weight * means / top, 1e-300)) / math.log(CLASS_RATIO)
    classes = np.clip(np.rint(below + _offsets(len(ends))), 0, CLASSES - 2).astype(np.intp)
    powers = np.zeros((len(ends), 2 * PAIRS))
    powers[np.arange(len(ends)), [classes, classes + 1]] = LIT_POWER
    powers[quietest * QUIET_RATIO < means, CLASSES:] = LIT_POWER
    return powers.reshape(-1, 2)


def findings(heard: Reception, nodes: float, top: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Return each stretch's scale, and whether it is uneven.

    The scale is Σm²/Σm over the nodes' magnitudes m. A node far above the rest then sets it, and
    stays within its peak.
    """
    energies, looks = heard.energies.reshape(-1, 2 * PAIRS), heard.grid.looks
    classes, votes = energies[:, :CLASSES], energies[:, CLASSES:].mean(axis=1)
    strongest = classes.max(axis=1, keepdims=True)
    least = np.clip(heard.floor * gamma_limit(looks), SPILL_SHARE * strongest, strongest)
    sizes = CLASS_RATIO ** (_offsets(len(classes))[:, None] - np.arange(CLASSES))
    shares = np.where(classes >= least, classes * sizes, 0.0) + 1e-300
    enough = UNEVEN_SHARE * nodes * heard.gain * LIT_POWER + heard.floor
    uneven = votes > max(enough, heard.floor * gamma_limit(2 * looks))
    one_node = (1 + CLASS_RATIO**-2) / (1 + 1 / CLASS_RATIO)  # what its two classes give for m = 1
    return top / one_node * (shares * sizes).sum(axis=1) / shares.sum(axis=1), uneven


def _offsets(count: int) -> Floats:
    """Shift each stretch's classes differently, so that rounding to them averages out."""
    return np.asarray(np.arange(count) * GOLDEN % 1, np.float64)
