"""Several series in one log, such as two quantities, and the column that tells them apart."""

import operator
from collections import Counter

import numpy as np

from sdr_comac.readings.cells import SECONDS, Kind
from sdr_comac.readings.files import patterns
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.packets import Packets
from sdr_comac.readings.files.report import Advice
from sdr_comac.readings.files.roles import CLOCKS, LABELS, Role
from sdr_comac.readings.files.rounds import own_unit
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.files.times import sample_times
from sdr_comac.readings.names import listed, quoted

_MAX_COLUMNS, _MAX_LABELS = 100, 1000
_MAX_NUMBERED_SERIES = 16


class Series:
    """The columns of a log, other than node, value and round, whose labels or numbers recur."""

    def __init__(self, body: Body, roles: dict[int, Role], node: int) -> None:
        self._body, self._roles, self._node = body, roles, node
        self._columns = [index for index in roles if self._recurs(index)][:_MAX_COLUMNS]

    def _recurs(self, index: int) -> bool:
        cells, role = self._body.column(index), self._roles[index]
        if role in LABELS:
            return len(set(cells)) <= max(3, len(cells) / 2)
        return role not in CLOCKS and len(set(cells)) <= min(len(cells) / 2, _MAX_NUMBERED_SERIES)

    def check_clashes(self, packets: Packets, table: Table, round_column: int) -> str:
        """Refuse clashes that come of several series. Else name the labels in which some differ.

        A column has series if keeping its commonest label drops little that the table could have
        held: at least half of the other labels' lines clash anyway.
        """
        body = self._body
        columns = [index for index in self._columns if self._roles[index] in LABELS]
        # Columns of numbers take a second pass, which is worth it only if a tenth of values clash.
        if 10 * packets.num_clashes >= packets.num_values:
            numbered = [index for index in self._columns if index not in columns]
            columns += [i for i in numbered if not self._is_part_of_time(i, round_column)]
        cells, first_lines, lines = packets.clashes.T
        counts, labels = self._count(columns, {*first_lines.tolist(), *lines.tolist()})
        differing = []
        for index in sorted(columns, key=lambda index: body.kinds[index] is not Kind.TEXT):
            of_line = labels[index]
            pairs = zip(first_lines.tolist(), lines.tolist(), strict=True)
            differs = np.array([of_line.get(first) != of_line.get(line) for first, line in pairs])
            if not differs.any():
                continue
            commonest, count = counts[index].most_common(1)[0]
            share_of_others = 1 - count / counts[index].total()
            clashing_share = differs.mean() * packets.num_clashes / packets.num_values
            is_series = 2 * clashing_share >= share_of_others
            if body.kinds[index] is not Kind.TEXT:
                # Numbers may be measurements, unless they always differ and one has most rounds.
                is_series &= set(cells[differs]) >= set(cells[cells < cells[-1]]) | {cells[0]}
                is_series &= 2 * count >= table.figures.counts.sum()
            if is_series:
                problem = (
                    f"lines of one node and round differ in {self._name(index, counts[index])}"
                )
                raise body.report.error(problem, self._keep(index, commonest))
            if self._roles[index] in LABELS:
                differing.append(self._name(index, counts[index]))
        return f"; some differ in {differing[0]}" if differing else ""

    def warn_of_turns(self) -> None:
        """Warn of series that take turns within a node, though they never clash."""
        body = self._body
        by_node = sorted(body.sample, key=operator.itemgetter(self._node))
        for index in self._columns:
            cells = [row[index] for row in by_node]
            counts = Counter(filter(None, cells))
            if self._roles[index] not in LABELS or len(counts) < 2:
                continue
            commonest, count = counts.most_common(1)[0]
            advice = [self._keep(index, commonest)] if 2 * count >= len(cells) else []
            name = self._name(index, counts)
            if body.header[index].lower().startswith("unit"):
                body.report.warn(f"mixed units, which are not converted, in {name}", *advice)
            elif patterns.turnover(cells) > 0.6:
                body.report.warn(f"a node's lines take turns in {name}", *advice)

    def _is_part_of_time(self, index: int, round_column: int) -> bool:
        body = self._body
        unit = own_unit(body, round_column)
        if unit is None:
            return False
        times_s = sample_times(body, round_column, body.sample) * SECONDS[unit]
        return patterns.keep_time(sample_times(body, index, body.sample), times_s)

    def _count(
        self, columns: list[int], lines: set[int]
    ) -> tuple[dict[int, Counter[str]], dict[int, dict[int, str]]]:
        """For each column, how often the file has each label, and the labels on these lines."""
        counts: dict[int, Counter[str]] = {index: Counter() for index in columns}
        labels: dict[int, dict[int, str]] = {index: {} for index in columns}
        if not columns:
            return counts, labels
        wanted = np.array(sorted(lines))
        for block in self._body.blocks(quietly=True):
            rows = np.flatnonzero(np.isin(block.lines, wanted))
            for index in columns:
                texts, positions = block.column(index).distinct()
                for text, count in zip(texts, np.bincount(positions).tolist(), strict=True):
                    if text.strip() in counts[index] or len(counts[index]) < _MAX_LABELS:
                        counts[index][text.strip()] += count
                for row in rows.tolist():
                    labels[index][int(block.lines[row])] = texts[positions[row]].strip()
        return counts, labels

    def _name(self, index: int, labels: Counter[str]) -> str:
        return f"{quoted(self._body.names[index])} ({listed(labels)})"

    def _keep(self, index: int, label: str) -> Advice:
        condition = f"{self._body.reference(index)}={label}"
        return Advice({"where": (condition,)}, "to choose one series")
