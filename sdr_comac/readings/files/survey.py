"""Doubts that show only in a whole table: nodes that are hardly there, or unlike the others.

Sensors that are added up are alike. All thresholds here are empirical.
"""

import itertools
from typing import NamedTuple, TypeAlias

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.files import patterns
from sdr_comac.readings.files.blocks import Mask
from sdr_comac.readings.files.codes import warn_of_codes
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.names import listed

_SAMPLE_ROUNDS, _SAMPLE_CELLS = 1000, 100_000
_SMALL_DIFFERENCE = 15
"""Up to this a factor says little, as between 0.2 and 3 °C, or between outdoors and in."""
_LEAST_ID = 10
"""A smaller value that never changes may be a sensor at rest."""
_STEADY_RISES = 20
_FEW_VALUES = 16
_COMPARED = 50


class _Sensor(NamedTuple):
    """A node's `first` readings, and `values` from all over the table."""

    name: str
    first: Floats
    values: Floats
    is_fixed: bool


_Finding: TypeAlias = tuple[str, list[_Sensor]]
"""What some sensors look like, and which they are."""


def survey(table: Table, report: Report) -> None:
    """Refuse a table without readings, and warn of what is odd in any other."""
    counts, names = table.figures.counts, np.array(table.names, object)
    if not counts.any():
        raise report.error("every reading is missing")
    size = min(table.num_rounds, _SAMPLE_ROUNDS, max(20, _SAMPLE_CELLS // len(names)))
    start = table.cells(0, size * len(names)).reshape(size, -1)
    rounds = np.linspace(0, table.num_rounds - 1, size).astype(int)
    spread = np.array([table.row(index) for index in rounds.tolist()])
    for code, nodes in warn_of_codes(table, spread, report).items():
        for sample in (start, spread):
            sample[:, nodes] = np.where(sample[:, nodes] == code, np.nan, sample[:, nodes])
    if table.num_heard < table.num_rounds:
        report.notes.append(f"rounds without any reading: {table.num_rounds - table.num_heard}")
    if (rare := counts <= np.median(counts) // 100).any():
        report.warn(f"few or no readings from {listed(names[rare], 4)}; see --columns")
    if not (report.spec.columns or report.spec.node_column):
        _warn_of_unlike(table, start, spread, report)


def warn_if_unshared(table: Table, report: Report, *advice: Advice) -> None:
    """Warn if most rounds have the reading of only one node."""
    counts = table.figures.counts
    if np.count_nonzero(counts) > 1 and counts.sum() < 1.2 * table.num_heard:
        report.warn("nodes seldom share a round", *advice, is_misfit=True)


def _warn_of_unlike(table: Table, start: Floats, spread: Floats, report: Report) -> None:
    """`start` has the first rounds, and `spread` has rounds from all over the table."""
    sensors = [
        _Sensor(name, first[~np.isnan(first)], values[~np.isnan(values)], count > 2 and low == high)
        for name, first, values, count, _, low, high in zip(
            table.names, start.T, spread.T, *table.figures, strict=True
        )
        if not np.isnan(values).all()
    ]
    for find in (_times, _counters, _constants, _flags, _sizes):
        what, found = find(sensors)
        if found:
            problem = f"unlike the other sensors, {what}: {listed(each.name for each in found)}"
            report.warn(f"{problem}; --columns chooses the sensors")
            sensors = _other_than(found, sensors)


def _other_than(found: list[_Sensor], sensors: list[_Sensor]) -> list[_Sensor]:
    names = {each.name for each in found}
    return [each for each in sensors if each.name not in names]


def _at_another_level(found: list[_Sensor], sensors: list[_Sensor]) -> list[_Sensor]:
    others = [each.values for each in _other_than(found, sensors)[:_COMPARED]]
    return [each for each in found if not patterns.is_alike(each.values, others)]


def _times(sensors: list[_Sensor]) -> _Finding:
    found = [each for each in sensors if patterns.are_times(each.values)]
    return "times", _at_another_level(found, sensors)


def _counters(sensors: list[_Sensor]) -> _Finding:
    """A few steps of one may be chance, so they count only at another level."""
    sure, brief = [], []
    for each in sensors:
        step = patterns.even_step(each.first)
        is_even = step > 0 and len(each.first) >= patterns.CONVINCING_ROWS
        is_rising = np.count_nonzero(each.values[1:] > each.values[:-1]) >= _STEADY_RISES
        if is_even or (is_rising and _never_fall(each.first) and _never_fall(each.values)):
            sure.append(each)
        elif step == 1 and len(each.first) > 2 and patterns.are_whole(each.first):
            brief.append(each)
    others = _other_than(sure + brief, sensors)
    if all(patterns.rise(each.values) for each in others):
        return "", []
    has_fractions = not all(patterns.are_whole(each.values) for each in others)
    return "counters", sure + (brief if has_fractions else _at_another_level(brief, sensors))


def _never_fall(values: Floats) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _constants(sensors: list[_Sensor]) -> _Finding:
    """A constant zero is a sensor at rest, unless no other ever rests."""
    fixed = [each for each in sensors if each.is_fixed]
    others = _other_than(fixed, sensors)
    found = [each for each in fixed if abs(each.values[0]) > _LEAST_ID]
    if all(np.abs(each.values).min() > 1 for each in others):
        found += [each for each in fixed if each.values[0] == 0]
    if not others and len(found) == len(fixed):
        return "", []
    return "never changing, like an id or a place", found


def _flags(sensors: list[_Sensor]) -> _Finding:
    found = [
        each
        for each in sensors
        if patterns.are_whole(each.values)
        and 2 <= len(np.unique(each.values)) <= _FEW_VALUES
        and patterns.recur(each.values.tolist())
    ]
    if all(patterns.are_whole(each.values) for each in _other_than(found, sensors)):
        return "", []
    return "a few whole numbers, like ids or flags", _at_another_level(found, sensors)


def _sizes(sensors: list[_Sensor]) -> _Finding:
    if len(sensors) < 2:
        return "", []
    found = list(itertools.compress(sensors, _of_another_size([each.values for each in sensors])))
    beside = listed((each.name for each in _other_than(found, sensors)), 3)
    return f"of another size than {beside}", found


def _of_another_size(columns: list[Floats]) -> Mask:
    """Which columns are of another size than the core: the closest half of them, and one more.

    That takes a factor of ten, or of five if the ranges do not meet. Beside a core of several, a
    factor of two will do if the gap is three times as wide as the core's own range.
    """
    ordered = [np.sort(values) for values in columns]
    lows = np.array([values[len(values) // 20] for values in ordered])
    highs = np.array([values[-1 - len(values) // 20] for values in ordered])
    sizes, small = np.maximum(np.abs(lows), np.abs(highs)), _SMALL_DIFFERENCE
    order, num_core = np.argsort(sizes), len(columns) // 2 + 1
    if len(columns) == 2:
        core = np.array([0])
    else:
        scale = np.log(sizes[order] + small)
        first = int(np.argmin(scale[num_core - 1 :] - scale[: len(order) - num_core + 1]))
        core = order[first : first + num_core]
    nearest = np.clip(sizes, sizes[core].min(), sizes[core].max())
    smaller, greater = np.minimum(sizes, nearest), np.maximum(sizes, nearest)
    is_far = greater - smaller >= small
    is_apart = (smaller > 0) & ((is_far & (greater / 10 >= smaller)) | (greater / 100 >= smaller))
    low, high = lows[core].min(), highs[core].max()
    gaps = np.maximum(low - highs, lows - high)
    is_outside = (gaps > 0) & (greater / 5 >= smaller) & (smaller > 0)
    if len(core) > 1:
        is_outside |= (gaps / 3 > high - low) & (greater / 2 >= smaller)
    inside = sizes[~is_outside & ~is_apart]
    is_apart |= is_outside & (np.maximum(inside.min() - sizes, sizes - inside.max()) >= small)
    return np.asarray(is_apart)
