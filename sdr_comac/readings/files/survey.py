"""Figures of a whole table, and the warnings that follow from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.readings.files.grid import Grid
from sdr_comac.readings.files.sheet import Report
from sdr_comac.readings.wording import counted, listed

_NINES = (-200, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -6999, -7999)
_NEGATIVE_CODES = (*_NINES, -888.88, -888.9, -8888, -32768, -32767, -3276.8, -327.68)
"""Suspect wherever they lie below a sensor's other readings."""

_OTHER_CODES = (-99, -99.9, -99.99, -127, 85, 99, 99.9, 99.99, 122.153, 255, 999, 999.9, 6999, 7999)
_LARGE_CODES = (9999, 9999.9, 99999, 999999, 32767, 65535, 6553.5, 655.35, 9.96921e36, 9.9e37, 1e20)
"""These can be true readings, so they are suspect only far from the others. Among them are a
DS18B20's -127 and 85, and the 122.153 of a mote whose battery is flat."""

_SENTINELS = np.sort([*_NEGATIVE_CODES, *_OTHER_CODES, *_LARGE_CODES])


@dataclass(frozen=True)
class Figures:
    """For each node: how many readings it has, their sum, and the least and greatest."""

    counts: NDArray[np.int_]
    sums: Floats
    lows: Floats
    highs: Floats


def survey(names: list[str], grid: Grid, report: Report) -> Figures:
    """Go over a table once, and warn of likely sentinels and of nodes that are hardly there."""
    size = len(names)
    figures = Figures(np.zeros(size, int), np.zeros(size), *np.full((2, size), np.nan))
    plain_lows, plain_highs = np.full((2, size), np.nan)
    hits = np.zeros((len(_SENTINELS), size), int)
    empty_rounds = 0
    for block in grid.blocks():
        present = ~np.isnan(block)
        empty_rounds += int((~present.any(axis=1)).sum())
        figures.counts[:] += present.sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            figures.sums[:] += np.nansum(block, axis=0)
        _widen(figures.lows, figures.highs, block)
        rounds, nodes = np.nonzero(np.isin(block, _SENTINELS))
        np.add.at(hits, (np.searchsorted(_SENTINELS, block[rounds, nodes]), nodes), 1)
        block[rounds, nodes] = np.nan
        _widen(plain_lows, plain_highs, block)
    for sentinel, counts in zip(_SENTINELS, hits, strict=True):
        gap = np.maximum(plain_lows - sentinel, sentinel - plain_highs)
        if sentinel in _NEGATIVE_CODES:
            suspect = (counts > 0) & ~(gap <= 0)
        else:
            far = gap > np.maximum((plain_highs - plain_lows) / 2, abs(sentinel) / 3)
            suspect = (counts > 0) & (far | (np.isnan(gap) & (abs(sentinel) > 100)))
        if suspect.any():
            report.warnings.append(
                f"{sentinel:.10g} looks like a code for no reading, and is in"
                f" {counted(int(counts[suspect].sum()), 'cell')} of {_named(names, suspect)};"
                f" if so, give --missing {sentinel:.10g}"
            )
    if empty_rounds:
        report.notes.append(f"rounds without any reading: {empty_rounds}")
    rare = figures.counts <= np.median(figures.counts) // 100
    if rare.any() and figures.counts.any():
        report.warnings.append(
            f"few or no readings from {_named(names, rare)}; --columns chooses the nodes"
        )
    return figures


def _widen(lows: Floats, highs: Floats, block: Floats) -> None:
    np.fmin(lows, np.fmin.reduce(block), out=lows)
    np.fmax(highs, np.fmax.reduce(block), out=highs)


def _named(names: list[str], chosen: NDArray[np.bool_]) -> str:
    return listed((names[node] for node in np.flatnonzero(chosen)), 4)
