"""Codes for no reading that the user has not declared. All thresholds here are empirical.

A code lies at an end of its sensor's range, apart from the other readings. How wide that gap must
be, in units of the others' range, depends on what else speaks against the value.
"""

import re
from collections.abc import Iterator

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.names import counted, listed

_USUAL = re.compile(
    r"-?(9{2,}(\.9+)?|8{3,}(\.[89]+)?|[67]999|3\.?2\.?7\.?6\.?[78]|6\.?5\.?5\.?3\.?5|.*e\+[23]\d)"
    r"|-200|-127|85|255|122\.153|-273\.15|-?214748364[78]|4294967295"
)
"""Runs of nines, the ends of number formats, a DS18B20's -127 and 85, and a flat mote's 122.153."""

_EVERYDAY = -60, 110
"""The air's temperatures in °C and °F lie in this range, and so do percentages."""
_IMPOSSIBLE_BELOW, _IMPOSSIBLE_ABOVE = -90, 150
"""Among everyday readings, these are past what any weather or room gives."""
_NUM_ENDS = 3
_LEAST_GAP = 10
_MOST_WARNINGS = 10


def warn_of_codes(table: Table, sample: Floats, report: Report) -> dict[float, list[int]]:
    """Warn of likely codes, and return each with its nodes. `sample` has some of the rounds."""
    lows, highs = table.figures.lows, table.figures.highs
    layers = [(lows, highs)]
    while len(layers) < _NUM_ENDS:
        layers.append(table.ends_between(*layers[-1]))
    ends = np.concatenate(layers)
    varying = np.concatenate([ends[:, lows < highs].ravel(), lows[(lows == highs) & (lows > 0)]])
    suspects: dict[float, list[int]] = {}
    for node in np.flatnonzero(table.figures.counts).tolist():
        readings = sample[:, node][~np.isnan(sample[:, node])]
        values = np.unique(np.append(readings, ends[:, node][~np.isnan(ends[:, node])]))
        if len(values) > 1:
            codes = list(_apart(values.tolist(), readings))
        else:
            codes = [float(value) for value in values if _is_code_throughout(value, varying)]
        for code in codes:
            suspects.setdefault(code, []).append(node)
    commonest = sorted(suspects, key=lambda code: -len(suspects[code]))[:_MOST_WARNINGS]
    hits = np.zeros((len(commonest), len(table.names)), int)
    if commonest:
        for block in table.blocks():
            hits += [(block == code).sum(axis=0) for code in commonest]
    for code, counts in zip(commonest, hits, strict=True):
        names, count = [table.names[node] for node in suspects[code]], counts[suspects[code]].sum()
        text = repr(code).removesuffix(".0")
        # Where other nodes have the value as a true reading, the advice must spare them.
        entries = (text,) if count == counts.sum() else tuple(f"{n}={text}" for n in names[:4])
        works = count < table.figures.counts.sum() and all(e.count("=") < 2 for e in entries)
        advice = [Advice({"missing": entries}, "if so", is_certain=True)] if works else []
        where = f"{counted(int(count), 'cell')} of {listed(names, 4)}"
        report.warn(f"{text} looks like a code for no reading, and is in {where}", *advice)
    return suspects


def _is_usual(value: float) -> bool:
    return _USUAL.fullmatch(f"{value:.10g}") is not None


def _is_usual_alone(value: float) -> bool:
    """Without other readings to go by, 85 and a 99 beside other codes may be true."""
    return _is_usual(value) and (abs(value) > 100 or value in (99, 99.9, 99.99))


def _is_code_throughout(value: float, others: Floats) -> bool:
    """Whether a sensor's only value is a code. `others` has readings of the other sensors."""
    if _is_usual_alone(value):
        return True
    return value < _IMPOSSIBLE_BELOW and not (others < _EVERYDAY[0]).any()


def _apart(values: list[float], readings: Floats) -> Iterator[float]:
    """The codes among a sensor's different values, which are in order."""
    ends = sorted({*values[:_NUM_ENDS], *values[-_NUM_ENDS:]})
    usual = {value for value in ends if _is_usual(value)}
    impossible = {v for v in ends if not _IMPOSSIBLE_BELOW <= v <= _IMPOSSIBLE_ABOVE}
    everyday = [value for value in values if value not in usual and value not in impossible]
    if not everyday or everyday[0] < _EVERYDAY[0] or everyday[-1] > _EVERYDAY[1]:
        impossible.clear()
    elif len(impossible - usual) >= len(everyday) and len(values) > 2:
        impossible.clear()  # Most values are such, so they are readings and no codes.
    plain = [value for value in values if value not in usual and value not in impossible]
    for value in ends:
        rest = [other for other in plain if other != value]
        if not rest:
            if value in usual and _is_usual_alone(value) and abs(value) > 100:
                yield value
            continue
        gap, span = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
        fills_most = 2 * np.count_nonzero(readings == value) > max(len(readings), 4)
        if value in usual:
            least = 0 if value <= -200 else max(span / 2, abs(value) / 3)
        elif value in impossible and value < 0:
            least = span
        elif len(rest) < 2:
            continue
        elif fills_most:
            least = max(span, _LEAST_GAP)
        elif value in impossible or (value < 0 < rest[0] and len(rest) > 2):
            least = max(4 * span, _LEAST_GAP)
        elif len(rest) > 2:
            least = max(20 * span, 0.9 * abs(rest[0]))
        else:
            continue
        if gap > least:
            yield value
