"""Logs with one reading a line, in any order, with packets lost and repeated."""

import math
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.readings.cells import Kind
from sdr_comac.readings.files import limits, roles
from sdr_comac.readings.files.body import Body, ShortCells
from sdr_comac.readings.files.choice import choose
from sdr_comac.readings.files.grid import Grid, check_shape
from sdr_comac.readings.files.numbers import Converter, batches
from sdr_comac.readings.files.rounds import RoundKeys
from sdr_comac.readings.files.sheet import Report
from sdr_comac.readings.names import folded, matches, natural_order, tidied
from sdr_comac.readings.spec import Column
from sdr_comac.readings.wording import counted, listed, quoted

_PACKET = np.dtype([("node", np.int32), ("key", np.float64), ("value", np.float64)])
_PACKETS_AT_ONCE = 1 << 16
_NO_NODE = {"", "nan", "null", "n/a"}


def read_by_line(body: Body) -> tuple[list[str], Grid]:
    """Read a log that has one reading a line."""
    report, spec = body.report, body.report.spec
    assert spec.node_column is not None
    assert spec.value_column is not None
    node_column = _find(body, spec.node_column, "--node-column")
    value_column = _find(body, spec.value_column, "--value-column")
    keys = None
    if spec.round_column is not None:
        keys = RoundKeys(body, _find(body, spec.round_column, "--round-column"))
    if node_column == value_column or (keys and keys.index in (node_column, value_column)):
        raise report.error("--node-column, --value-column and --round-column must all differ")
    report.notes.append(
        f"layout: one reading a line; node in {body.place(node_column)},"
        f" value in {body.place(value_column)}"
        + (f", round in {body.place(keys.index)}" if keys else "")
    )
    with tempfile.TemporaryFile() as spool:
        nodes = _Nodes(report)
        for packets in _parse(body, nodes, node_column, value_column, keys):
            spool.write(packets.tobytes())
        if not nodes.names:
            raise report.error("no line has a node and a round")
        ranked = sorted(range(len(nodes.names)), key=lambda node: natural_order(nodes.names[node]))
        names = [nodes.names[node] for node in ranked]
        picked = choose(names, range(len(names)), report, numbers=False)
        places = np.full(len(names), -1)
        places[[ranked[index] for index in picked]] = np.arange(len(picked))
        grid = _arrange(spool, places, keys, report)
    if keys is None:
        _warn_of_counting(body, nodes, (node_column, value_column))
    return [names[index] for index in picked], grid


def _find(body: Body, column: Column, flag: str) -> int:
    found = matches(str(column), body.names)
    if isinstance(column, int):
        found = [column - 1] if 1 <= column <= body.width else []
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"matches {listed(body.names[index] for index in found)}; choose one"
    elif body.has_header:
        problem = f"is not a number from 1 to {body.width}, nor one of {listed(body.names, 50)}"
    else:
        problem = f"must be a number from 1 to {body.width}, as no header was found (--header-line)"
    raise body.report.error(f"{flag} {quoted(str(column))} {problem}")


class _Nodes:
    """Numbers the nodes as they turn up. `7`, `07` and `7.0` are one node, as are `A` and `a`."""

    def __init__(self, report: Report) -> None:
        self.names: list[str] = []
        self.num_lines: Counter[int] = Counter()
        self._report = report
        self._by_spelling: dict[str, int] = {}
        self._by_identity: dict[str, int] = {}

    def number(self, cell: str) -> int:
        """The node's number, or -1 if the cell names none."""
        if cell not in self._by_spelling:
            name = re.sub(r"^(\d+)[.,]0+$", r"\1", tidied(cell))
            identity = name.lstrip("0") or "0" if name.isdigit() else folded(name)
            if identity in _NO_NODE:
                return -1
            if identity not in self._by_identity:
                check_shape(1, len(self.names) + 1, self._report)
                self._by_identity[identity] = len(self.names)
                self.names.append(name)
            self._by_spelling[cell] = self._by_identity[identity]
        return self._by_spelling[cell]


def _parse(
    body: Body, nodes: _Nodes, node_column: int, value_column: int, keys: RoundKeys | None
) -> Iterator[NDArray[Any]]:
    report, convert = body.report, Converter(body, [value_column])
    for batch in batches(body.rows(), body.width):
        packets = []
        for (line, cells), value in zip(batch, convert(batch)[:, 0].tolist(), strict=True):
            key = keys(cells) if keys and cells[keys.index] else None
            if keys and key is None:
                cell = cells[keys.index].strip()
                if body.missing.kind(cell) is Kind.MISSING or math.isnan(value):
                    report.tally("lines without a round skipped", line)
                else:
                    problem = f"{quoted(cell)} is not a {keys.kind.name.lower()}, as the others are"
                    report.bad(problem, line, body.place(keys.index))
                continue
            if isinstance(cells, ShortCells) and not cells[value_column]:
                continue  # a lost packet, whose node or round may be cut too
            node = nodes.number(cells[node_column])
            if node < 0:
                report.tally("lines without a node skipped", line)
                continue
            if keys is None:
                key = nodes.num_lines[node]
                nodes.num_lines[node] += 1
            packets.append((node, key, value))
        yield np.array(packets, dtype=_PACKET)


def _packets(spool: IO[bytes], places: NDArray[np.int_]) -> Iterator[NDArray[Any]]:
    spool.seek(0)
    while block := spool.read(_PACKETS_AT_ONCE * _PACKET.itemsize):
        packets = np.frombuffer(block, _PACKET)
        yield packets[places[packets["node"]] >= 0]


def _arrange(
    spool: IO[bytes], places: NDArray[np.int_], keys: RoundKeys | None, report: Report
) -> Grid:
    """Sort the packets into rounds. `places` has each node's column, or -1 to leave it out."""
    num_nodes = int(places.max()) + 1
    rounds: Floats = np.empty(0)
    # Rounds come from all nodes, so that a process which picks one node keeps in step.
    for packets in _packets(spool, np.zeros_like(places)):
        rounds = np.union1d(rounds, packets["key"])
        if len(rounds) > limits.MAX_KEYED_ROUNDS:
            limit = f"{limits.MAX_KEYED_ROUNDS:,}"
            raise report.error(f"more than the limit of {limit} rounds; group them by --round-step")
        check_shape(len(rounds), num_nodes, report)
    grid = Grid(num_nodes, len(rounds))
    num_packets = repeated = differing = 0
    for packets in _packets(spool, places):
        cells = np.searchsorted(rounds, packets["key"]) * num_nodes + places[packets["node"]]
        earlier = grid.scatter(cells, packets["value"])
        is_repeat = ~np.isnan(earlier) & ~np.isnan(packets["value"])
        num_packets += len(packets)
        repeated += int(is_repeat.sum())
        differing += int((is_repeat & (earlier != packets["value"])).sum())
    lost = max(0, len(rounds) * num_nodes - (num_packets - repeated))
    report.notes.append(f"packets: {num_packets} received, {lost} lost, {repeated} repeated")
    if keys is not None:
        _check_rounds(rounds, keys, report)
        if report.spec.round_step is None:
            _check_packets(num_packets, differing, len(rounds), num_nodes, report)
    return grid


def _check_rounds(rounds: Floats, keys: RoundKeys, report: Report) -> None:
    steps = np.diff(rounds)
    is_sequence = keys.kind is Kind.NUMBER or report.spec.round_step is not None
    if is_sequence and len(steps) and np.median(steps) == 1 and steps.max() > 1:
        absent = counted(int((steps[steps > 1] - 1).sum()), "round")
        report.warnings.append(f"the sequence skips {absent} in which no node was heard")


def _check_packets(
    num_packets: int, differing: int, num_rounds: int, num_nodes: int, report: Report
) -> None:
    remedy = "give a time as --round-column, with --round-step"
    if differing > max(20, num_packets / 3):
        raise report.error(
            f"{differing} of {num_packets} lines repeat a node and round with another value, so the"
            f" round column starts again or is too coarse; {remedy}"
        )
    if differing:
        report.warnings.append(
            f"repeated packets with another value: {differing}; the first value is kept."
            f" If the round column starts again, {remedy}"
        )
    if num_nodes > 1 and num_packets < 1.2 * num_rounds:
        report.warnings.append(
            "nodes seldom share a round; if the round column is a time, group it by --round-step"
        )


def _warn_of_counting(body: Body, nodes: _Nodes, taken: tuple[int, int]) -> None:
    clocks = [
        body.names[index]
        for index in range(body.width)
        if index not in taken and roles.is_clock(body, index)
    ]
    if clocks or len(set(nodes.num_lines.values())) > 1:
        such_as = f", such as {listed(clocks, 3)}" if clocks else ""
        body.report.warnings.append(
            "each node's lines are counted off as rounds, so a lost packet shifts those after it;"
            f" give --round-column{such_as}"
        )
