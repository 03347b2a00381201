"""Logs with one reading per line, in any order, with packets lost and repeated.

A temporary SQLite database sorts the packets into rounds, which keeps memory flat.
"""

import itertools
import operator
import re
import sqlite3
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sdr_comac.readings.cells import Kind
from sdr_comac.readings.files.body import Body, ShortCells
from sdr_comac.readings.files.numbers import Converter, batches
from sdr_comac.readings.files.roles import CLOCKS, Role, role, turnover
from sdr_comac.readings.files.rounds import RoundKeys
from sdr_comac.readings.files.sheet import Limit, Row
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.names import counted, identity, listed, natural_order, quoted, tidied

_NO_NODE = {"", "nan", "null", "n/a"}
_MAX_LABEL_COLUMNS = 100


class Log:
    """A log on its way into a table. A packet is a line's round key, node, value and labels."""

    def __init__(self, body: Body) -> None:
        self._body, self._report, spec = body, body.report, body.report.spec
        given = {"node": spec.node_column, "value": spec.value_column, "round": spec.round_column}
        taken = {k: body.find(v, f"--{k}-column") for k, v in given.items() if v is not None}
        if len({*taken.values()}) < len(taken):
            raise body.report.error("the columns of node, value and round must all differ")
        places = ", ".join(f"{what} in {body.place(index)}" for what, index in taken.items())
        body.report.notes.append(f"layout: one reading per line; {places}")
        self._node, self._value = taken["node"], taken["value"]
        self._keys = RoundKeys(body, taken["round"]) if "round" in taken else None
        self._roles = {i: role(body, i) for i in body.used_columns() if i not in taken.values()}
        self._labels = [i for i in self._roles if self._may_be_series(i)][:_MAX_LABEL_COLUMNS]
        self._names: dict[str, str] = {}
        self._num_lines: Counter[str] = Counter()
        self._database = sqlite3.connect("")
        body.report.stack.callback(self._database.close)

    def read(self) -> Table:
        """Sort the lines into rounds."""
        query, chosen = self._database.execute, []
        if self._report.spec.columns:  # the lines of other nodes need not hold numbers
            for _, cells in self._body.rows(quietly=True):
                self._name(cells[self._node])
            chosen = self._chosen()
        columns = ["key", "node", "value", *(f"c{index}" for index in self._labels)]
        query(f"CREATE TABLE packets ({', '.join(columns)})")
        insert = f"INSERT INTO packets VALUES ({', '.join('?' * len(columns))})"
        self._database.executemany(insert, self._packets({*chosen}))
        table = Table(chosen or self._chosen(), self._report)
        self._check_rounds(len(table.names))
        packets = query("SELECT key, node, value FROM packets ORDER BY key, rowid DESC")
        groups = (group for _, group in itertools.groupby(packets, operator.itemgetter(0)))
        rounds = ({node: v for _, node, v in group if v is not None} for group in groups)
        for batch in batches(([*map(row.get, table.names)] for row in rounds), len(table.names)):
            table.append(np.array(batch, np.float64))
        received = sum(self._num_lines[node] for node in table.names)
        (num_values,) = query("SELECT count(value) FROM packets").fetchone()
        repeats = num_values - table.figures.counts.sum()
        lost = max(0, table.num_rounds * len(table.names) - received + repeats)
        self._report.notes.append(f"packets: {received} received, {lost} lost, {repeats} repeated")
        if repeats:
            self._check_repeats(received)
        self._check_lines()
        return table

    def _may_be_series(self, index: int) -> bool:
        """Whether a column's labels or numbers recur, unlike measurements or message ids."""
        cells, found = self._body.column(index), self._roles[index]
        most = max(3, len(cells) / 2) if found is Role.LABEL else min(len(cells) / 2, 16)
        return found not in CLOCKS and len(set(cells)) <= most

    def _name(self, cell: str) -> str:
        """A node's name as it was first spelt, or nothing if the cell names none."""
        label = identity(cell)
        if label not in self._names and label not in _NO_NODE:
            self._report.check(len(self._names) + 1, Limit.NODES)
            self._names[label] = re.sub(r"^(\d+)[.,]0+$", r"\1", tidied(cell))
        return self._names.get(label, "")

    def _chosen(self) -> list[str]:
        if not (names := sorted(self._names.values(), key=natural_order)):
            raise self._report.error("no line has a node and a round")
        return [names[i] for i in self._body.choose(names, range(len(names)), numbers=False)]

    def _packets(self, chosen: set[str]) -> Iterator[tuple[object, ...]]:
        convert = Converter(self._body, [self._value])
        for batch in batches(self._lines(chosen), self._body.width):
            keys, nodes, rows = zip(*batch, strict=True)
            labels = ([cells[index].strip() for _, cells in rows] for index in self._labels)
            yield from zip(keys, nodes, convert(rows, nodes)[:, 0].tolist(), *labels, strict=True)
        convert.finish([*self._names.values()])

    def _lines(self, chosen: set[str]) -> Iterator[tuple[float, str, Row]]:
        """The lines that have a round and a node, each after those two."""
        body, keys, report = self._body, self._keys, self._report
        for line, cells in body.rows():
            raw = keys.raw(cells) if keys else 0
            if keys and raw is None:
                cell, value = cells[keys.index].strip(), cells[self._value].strip()
                if Kind.MISSING in (body.missing.kind(cell), body.missing.kind(value)):
                    report.tally("lines without a round skipped", line)
                else:
                    problem = f"{quoted(cell)} is not a {keys.kind.name.lower()}, as the others are"
                    report.bad(problem, line, body.place(keys.index))
            elif isinstance(cells, ShortCells) and not cells[self._value]:
                continue  # a lost packet, whose node or round may be cut too
            elif node := self._name(cells[self._node]):
                self._num_lines[node] += 1
                if chosen and node not in chosen:
                    cells[self._value] = ""  # its round stays, to keep processes in step
                key = keys(raw or 0, node, line) if keys else self._num_lines[node]
                yield key, node, (line, cells)
            else:
                report.tally("lines without a node skipped", line)

    def _check_rounds(self, num_nodes: int) -> None:
        report, query = self._report, self._database.execute
        keys = query("SELECT DISTINCT key FROM packets LIMIT ?", [Limit.ROUNDS[0] + 1])
        steps = np.diff(np.sort(np.fromiter((key for (key,) in keys), np.float64)))
        report.check(len(steps) + 1, Limit.ROUNDS)
        report.check((len(steps) + 1) * num_nodes, Limit.CELLS)
        is_sequence = self._keys and (self._keys.kind is Kind.NUMBER or report.spec.round_step)
        if is_sequence and len(steps) and np.median(steps) == 1 and steps.max() > 1:
            absent = counted(int((steps[steps > 1] - 1).sum()), "round")
            report.warn(f"the sequence skips {absent} in which no node was heard")

    def _check_repeats(self, received: int) -> None:
        """Warn of repeats with another value. With another label too, they are another series."""
        differs = "".join(f", min(c{index}) < max(c{index})" for index in self._labels)
        clashes = self._database.execute(
            f"SELECT count(DISTINCT value) - 1, 1{differs} FROM packets WHERE value NOT NULL"
            " GROUP BY key, node HAVING min(value) < max(value)"
        )
        count, num_cells, *counts = sum(clashes, np.zeros(2 + len(self._labels), int))
        differing = {index: n for index, n in zip(self._labels, counts, strict=True) if n}
        for i in sorted(differing, key=lambda i: self._body.kinds[i] is not Kind.TEXT):
            # Numbers without a telling name may be measurements, unless they differ every time.
            if self._roles[i] is Role.LABEL or differing[i] == num_cells:
                raise self._report.error(f"lines of one node and round differ in {self._series(i)}")
        problem = f"repeated packets with another value: {count}"
        remedy = "if the round column starts again or is too coarse, give --round-wrap or a time"
        if self._report.spec.round_step:
            remedy = "a shorter --round-step keeps more"
        elif count > max(20, received / 3):
            raise self._report.error(f"{problem}, in {received} lines; {remedy}")
        if count:
            others = f"; some differ in {self._series(min(differing))}" if differing else ""
            self._report.warn(f"{problem}; the first is kept; {remedy}{others}")

    def _series(self, index: int) -> str:
        """A column that tells series apart, its labels, and how to choose among them."""
        labels = [c for (c,) in self._database.execute(f"SELECT DISTINCT c{index} FROM packets")]
        name = self._body.names[index]
        choice = quoted(f"{name}={labels[0]}")
        return f"{quoted(name)} ({listed(labels)}); choose one series, as with --where {choice}"

    def _check_lines(self) -> None:
        """Warn of series that take turns within a node, and of rounds that are only counted off."""
        by_node = sorted(self._body.sample, key=operator.itemgetter(self._node))
        for index in (index for index in self._labels if self._roles[index] is Role.LABEL):
            cells = [row[index] for row in by_node]
            if self._body.header[index].lower().startswith("unit") and len({*cells} - {""}) > 1:
                self._report.warn(f"mixed units, which are not converted, in {self._series(index)}")
            elif turnover(cells) > 0.6:
                self._report.warn(f"a node's lines take turns in {self._series(index)}")
        clocks = [self._body.names[i] for i in self._roles if self._roles[i] in CLOCKS]
        if self._keys is None and (clocks or len(set(self._num_lines.values())) > 1):
            self._report.warn(
                "each node's lines are counted off as rounds, so a lost packet shifts those after"
                f" it; give --round-column{f', such as {listed(clocks, 3)}' if clocks else ''}"
            )
