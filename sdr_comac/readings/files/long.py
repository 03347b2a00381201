"""Logs with one reading per line, in any order, with packets lost and repeated."""

import re

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import Kind
from sdr_comac.readings.files.blocks import Block, Indices
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.groups import round_choices, usual_step
from sdr_comac.readings.files.numbers import Converter
from sdr_comac.readings.files.packets import Packets
from sdr_comac.readings.files.report import Advice
from sdr_comac.readings.files.roles import CLOCKS, find_roles
from sdr_comac.readings.files.rounds import RoundKeys
from sdr_comac.readings.files.series import Series
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.files.survey import warn_if_unshared
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.names import counted, identity, natural_order, quoted, tidied

_NO_NODE = {"", "nan", "null", "n/a"}
_WRAPPED = re.compile(r"""(['"])(.+)\1:?|(\[)(.+)\]:?""")
"""A name in a line of prose, as in `'hall':`."""
_FEW_CLASHES = 20
"""Up to this many, or a third of the lines, are accidents of a log. Empirical."""


class Log:
    """A log on its way into a table. Nodes are numbered in order of appearance."""

    def __init__(self, body: Body) -> None:
        self._body, self._report, spec = body, body.report, body.report.spec
        given = {"node": spec.node_column, "value": spec.value_column, "round": spec.round_column}
        taken = {k: body.find(v, f"--{k}-column") for k, v in given.items() if v is not None}
        if len({*taken.values()}) < len(taken):
            raise body.report.error("the columns of node, value and round must all differ")
        places = ", ".join(f"{what} in {body.place(index)}" for what, index in taken.items())
        body.report.notes.append(f"layout: one reading per line; {places}")
        self._node, self._value = taken["node"], taken["value"]
        self._roles = find_roles(body)
        self._keys = RoundKeys(body, taken["round"]) if "round" in taken else None
        others = {i: role for i, role in self._roles.items() if i not in taken.values()}
        self._series = Series(body, others, self._node)
        self._has_clock = any(role in CLOCKS for role in others.values())
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []
        self._num_lines = np.zeros(Limit.NODES[0] + 1, np.intp)
        self._packets = Packets(body.report)
        self._regroupings = self._steps()

    def read(self) -> Table:
        """Sort the lines into rounds."""
        body, report, packets = self._body, self._report, self._packets
        chosen: list[int] = []
        if report.spec.columns:  # the lines of other nodes need not hold numbers
            for block in body.blocks(quietly=True):
                self._nodes(block)
            chosen = self._chosen()
        convert = Converter(body, [self._value])
        for block in body.blocks():
            self._add(block, convert, chosen)
            self._check_size(packets.least_rounds, len(chosen or self._names))
        convert.finish(self._names)
        chosen = chosen or self._chosen()
        rounds = packets.rounds()
        self._check_size(len(rounds), len(chosen))
        self._check_gaps(rounds)
        table = Table([self._names[node] for node in chosen], report)
        columns = np.zeros(len(self._names), np.intp)
        columns[chosen] = range(len(chosen))
        packets.fill(table, columns)
        received = int(self._num_lines[chosen].sum())
        repeats = packets.num_values - int(table.figures.counts.sum())
        lost = max(0, table.num_rounds * len(chosen) - received + repeats)
        report.notes.append(f"packets: {received} received, {lost} lost, {repeats} repeated")
        if packets.num_clashes:
            self._check_clashes(table, received)
        self._series.warn_of_turns()
        self._check_counted_off()
        warn_if_unshared(table, report, *self._regroupings)
        return table

    def _add(self, block: Block, convert: Converter, chosen: list[int]) -> None:
        """Store the lines that have a round and a node."""
        raw = self._keys.raw(block) if self._keys else np.zeros(len(block))
        has_round = ~np.isnan(raw)
        if not has_round.all():
            self._report_roundless(block[~has_round])
        # A line that is cut before its value is a lost packet, whose node or round may be cut too.
        is_cut = block.is_short & (block.column(self._value).lengths == 0)
        block, raw = block[has_round & ~is_cut], raw[has_round & ~is_cut]
        nodes = self._nodes(block)
        if len(lines := block.lines[nodes < 0]):
            self._report.tally("lines without a node skipped", int(lines[0]), count=len(lines))
            block, raw, nodes = block[nodes >= 0], raw[nodes >= 0], nodes[nodes >= 0]
        if not len(block):
            return
        keys = self._keys(raw, nodes, block.lines) if self._keys else self._counted_off(nodes)
        self._num_lines[: len(self._names)] += np.bincount(nodes, minlength=len(self._names))
        self._packets.add_rounds(keys)  # also of nodes not chosen, to keep processes in step
        if chosen:
            is_chosen = np.isin(nodes, chosen)
            block, keys, nodes = block[is_chosen], keys[is_chosen], nodes[is_chosen]
        values = convert(block, nodes, self._names)[:, 0]
        known = ~np.isnan(values)
        self._packets.add(keys[known], nodes[known], values[known], block.lines[known])

    def _report_roundless(self, block: Block) -> None:
        body, keys = self._body, self._keys
        assert keys is not None
        cells, values = block.column(keys.index).texts(), block.column(self._value).texts()
        for line, cell, value in zip(block.lines.tolist(), cells, values, strict=True):
            if Kind.MISSING in (body.missing.kind(cell.strip()), body.missing.kind(value.strip())):
                self._report.tally("lines without a round skipped", line)
            else:
                what = keys.kind.name.lower()
                problem = f"{quoted(cell.strip())} is not a {what}, as the others are"
                self._report.bad(problem, line, column=body.place(keys.index))

    def _nodes(self, block: Block) -> Indices:
        """The number of each row's node, or -1 if the row names none."""
        texts, positions = block.column(self._node).distinct()
        return np.array([self._number(text) for text in texts], np.intp)[positions]

    def _number(self, cell: str) -> int:
        """A node keeps the name under which it first appears."""
        if wrapped := _WRAPPED.fullmatch(cell.strip()):
            cell = wrapped[2] or wrapped[4]
        label = identity(cell)
        if label in _NO_NODE:
            return -1
        if label not in self._numbers:
            self._report.check(len(self._names) + 1, Limit.NODES)
            self._numbers[label] = len(self._names)
            self._names.append(re.sub(r"^(\d+)[.,]0+$", r"\1", tidied(cell)))
        return self._numbers[label]

    def _counted_off(self, nodes: Indices) -> Floats:
        """For each line, how many lines its node has had before."""
        order = np.argsort(nodes, kind="stable")
        places = np.empty(len(nodes))
        places[order] = np.arange(len(nodes)) - np.searchsorted(nodes[order], nodes[order])
        return self._num_lines[nodes] + places

    def _chosen(self) -> list[int]:
        if not self._names:
            raise self._report.error("no line has a node and a round")
        order = sorted(range(len(self._names)), key=lambda node: natural_order(self._names[node]))
        names = [self._names[node] for node in order]
        return [order[i] for i in self._body.choose(names, range(len(names)), numbers=False)]

    def _steps(self) -> list[Advice]:
        """The step that would give each node about one line per round."""
        if self._keys is None or self._keys.kind not in (Kind.TIME, Kind.NUMBER):
            return []
        step = usual_step(self._body, self._node, self._keys.index)
        return [Advice({**self._body.sheet.layout, "round_step": step})] if step else []

    def _other_rounds(self) -> list[Advice]:
        choices = round_choices(self._body, self._roles, self._node, self._value)
        in_use = self._keys.index if self._keys else None
        reset = {"round_step": None, "round_wrap": None} if self._report.spec.round_wrap else {}
        return [
            Advice({"round_column": self._body.reference(index), **reset})
            for index in choices
            if index != in_use
        ]

    def _check_size(self, num_rounds: int, num_nodes: int) -> None:
        self._report.check(num_rounds, Limit.ROUNDS, *self._regroupings)
        self._report.check(num_rounds * num_nodes, Limit.CELLS, *self._regroupings)

    def _check_gaps(self, rounds: Floats) -> None:
        steps, spec = np.diff(rounds), self._report.spec
        is_sequence = self._keys and (self._keys.kind is Kind.NUMBER or spec.round_step)
        if is_sequence and len(steps) and np.median(steps) == 1 and steps.max() > 1:
            absent = counted(int((steps[steps > 1] - 1).sum()), "round")
            self._report.warn(f"the sequence skips {absent} in which no node was heard")

    def _check_clashes(self, table: Table, received: int) -> None:
        """Warn of repeats with another value, unless they are another series or too many."""
        report, count = self._report, self._packets.num_clashes
        assert self._keys is not None
        report.num_dropped += count
        differing = self._series.check_clashes(self._packets, table, self._keys.index)
        problem = f"repeated packets with another value: {count}"
        if report.spec.round_step:
            advice = [Advice(each.changes, "to keep more") for each in self._regroupings]
            is_many = count > received / 3
            report.warn(f"{problem}; the first is kept{differing}", *(advice if is_many else []))
        elif count <= max(_FEW_CLASHES, received / 3):
            report.warn(f"{problem}; the first is kept{differing}")
        else:
            rounds, advice = self._packets.rounds(), self._other_rounds()
            if self._keys.kind is Kind.NUMBER and not report.spec.round_wrap:
                period = int(rounds[-1] - rounds[0]) + 1
                advice.append(Advice({"round_wrap": period}))
            advice.append(Advice({"round_column": None, "round_wrap": None}))
            cause = "the round column starts again or is too coarse"
            raise report.error(f"{problem}, in {received} lines; {cause}{differing}", *advice)

    def _check_counted_off(self) -> None:
        num_lines = self._num_lines[self._num_lines > 0]
        if self._keys is None and (self._has_clock or np.ptp(num_lines) > 0):
            problem = "without --round-column each node's lines are counted off as rounds"
            self._report.warn(
                f"{problem}, so a lost packet shifts those after it", *self._other_rounds()
            )
