"""Doubts that show only in a whole table: codes for no reading, and nodes that are hardly there."""

import re
from collections.abc import Iterator

import numpy as np

from sdr_comac.readings.files.sheet import Report
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.names import counted, listed, quoted

_CODE = re.compile(
    r"-?(9{2,}(\.9+)?|8{3,}(\.[89]+)?|[67]999|3\.?2\.?7\.?6\.?[78]|6\.?5\.?5\.?3\.?5|.*e\+[23]\d)"
    r"|-200|-127|85|255|122\.153|-273\.15|-?214748364[78]|4294967295"
)
"""Runs of nines, the ends of number formats, a DS18B20's -127 and 85, and a flat mote's 122.153."""

_FAR = 20
"""How many times their range any other value must lie from a node's readings. Empirical."""


def survey(table: Table, report: Report) -> None:
    """Refuse a table without readings, and warn of what is odd in any other."""
    counts, names = table.figures.counts, np.array(table.names, object)
    if not counts.any():
        raise report.error("every reading is missing; check --columns and --missing")
    _warn_of_codes(table, report)
    heard = sum(int((~np.isnan(block)).any(axis=1).sum()) for block in table.blocks())
    if heard < table.num_rounds:
        report.notes.append(f"rounds without any reading: {table.num_rounds - heard}")
    if (rare := counts <= np.median(counts) // 100).any():
        report.warn(f"few or no readings from {listed(names[rare], 4)}; see --columns")
    lows, is_chosen = table.figures.lows, report.spec.columns or report.spec.node_column
    fixed = (lows == table.figures.highs) & (counts > 2) & (np.abs(lows) > 10)
    if fixed.any() and not (fixed.all() or is_chosen):
        report.warn(f"never changing, like an id or a place: {listed(names[fixed])}; see --columns")
    if np.count_nonzero(counts) > 1 and counts.sum() < 1.2 * heard:
        advice = "; if the round column is a time, group it by --round-step"
        report.warn(f"nodes seldom share a round{advice if report.spec.round_column else ''}")


def _warn_of_codes(table: Table, report: Report) -> None:
    """Codes lie at the ends of a node's range, so look at its three least and greatest values."""
    layers = [table.figures]
    for _ in range(2):
        layers.append(table.figures_between(layers[-1].lows, layers[-1].highs))
    ends = np.array([(layer.lows, layer.highs) for layer in layers]).reshape(6, -1)
    suspects: dict[float, list[int]] = {}
    for node, values in enumerate(ends.T):
        for value in _apart(np.unique(values[~np.isnan(values)]).tolist()):
            suspects.setdefault(value, []).append(node)
    for value in sorted(suspects, key=lambda value: -len(suspects[value]))[:10]:
        nodes, code = suspects[value], f"{value:.15g}"
        hits = np.sum([(block == value).sum(axis=0) for block in table.blocks()], axis=0)
        names, count = [table.names[node] for node in nodes], int(hits[nodes].sum())
        # Where other nodes have the value as a true reading, the advice must spare them.
        entries = [code] if count == hits.sum() else [quoted(f"{n}={code}") for n in names[:4]]
        report.warn(
            f"{code} looks like a code for no reading, and is in {counted(count, 'cell')} of"
            f" {listed(names, 4)}; if so, give --missing {' --missing '.join(entries)}"
        )


def _apart(values: list[float]) -> Iterator[float]:
    """Those of a node's sorted values that lie apart from the rest. A usual code may lie nearer."""
    plain = [value for value in values if not _CODE.fullmatch(f"{value:.10g}")]
    for value in values:
        rest = [other for other in plain if other != value]
        if not rest:
            if value not in plain and (abs(value) > 100 or values in ([99], [99.9], [99.99])):
                yield value
            continue
        gap, span = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0]
        if value in plain:
            least = max(_FAR * span, 0.9 * abs(rest[0])) if len(rest) > 2 else np.inf
        else:
            least = 0 if value <= -200 else max(span / 2, abs(value) / 3)
        if gap > least:
            yield value
