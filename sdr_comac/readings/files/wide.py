"""Tables with one column per sensor, or one row per sensor."""

import itertools
import re
from array import array
from collections.abc import Sequence

import numpy as np

from sdr_comac.readings.cells import Kind, any_number, decimal_marks
from sdr_comac.readings.files import patterns
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.layout import check_layout
from sdr_comac.readings.files.numbers import Converter
from sdr_comac.readings.files.report import Advice
from sdr_comac.readings.files.roles import SENSORS, Role, find_roles, is_place
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.files.survey import warn_if_unshared
from sdr_comac.readings.files.table import BLOCK_CELLS, Table
from sdr_comac.readings.names import Meaning, listed, quoted, tidied, unique

_BY_ROW = Advice({"transpose": True}, "if each row is a sensor")
_AXES = ("x", "y", "z")


def read_by_column(body: Body) -> Table:
    """Read a table with one column per sensor and one row per round."""
    report = body.report
    report.notes.append("layout: one column per sensor")
    roles = find_roles(body)
    check_layout(body, roles)
    chosen = body.choose(body.names, [index for index in roles if roles[index] in SENSORS])
    report.check(len(chosen), Limit.NODES, _BY_ROW)
    if not report.spec.columns:
        _explain(body, roles)
    convert, table = Converter(body, chosen), Table([body.names[i] for i in chosen], report)
    for block in body.blocks():
        report.check((table.num_rounds + len(block)) * len(chosen), Limit.CELLS)
        table.append(convert(block))
    convert.finish(table.names)
    if not body.has_header and len(chosen) > 2 * table.num_rounds > 4:
        report.warn("more columns than rows", _BY_ROW)
    warn_if_unshared(table, report)
    return table


def _explain(body: Body, roles: dict[int, Role]) -> None:
    """Note what is left out, and warn where that, or reading a column, is a guess."""
    for role in Role:
        names = [body.names[index] for index in roles if roles[index] is role]
        if not names or role is Role.SENSOR:
            continue
        if role in (Role.CLOCK, Role.LABEL):
            body.report.notes.append(f"{role.value}: {listed(names)}")
        else:
            body.report.warn(f"{role.value}: {listed(names)}; --columns chooses the sensors")
    for index in (i for i in roles if body.kinds[i] is Kind.TEXT and roles[i] is Role.LABEL):
        cells = {c for c in body.column(index) if any(map(decimal_marks, re.split(r"[\s=:]", c)))}
        if 2 * len(cells) > max(2, len(body.sample)) or any(map(decimal_marks, cells)):
            problem = f"{body.place(index)} is left out as text, but has {quoted(min(cells))}"
            words = tuple(sorted({*body.column(index)} - cells - {""}))
            advice = [Advice({"missing": words}, "if it is a sensor")] if 0 < len(words) < 4 else []
            body.report.warn(problem, *advice)


def read_by_row(body: Body) -> Table:
    """Read a table with one row per sensor and one column per round."""
    report = body.report
    report.notes.append("layout: one row per sensor")
    labels = _descriptions(body)
    rounds = _round_columns(body, body.used_columns[len(labels) :])
    given: list[str] = []
    sensors: list[int] = []
    for block in body.blocks(quietly=True):
        cells = block.column(labels[0]).texts() if labels else [""] * len(block)
        for row, name in enumerate(map(tidied, cells)):
            if Meaning.CLOCK.fits(name) and _is_clock(
                block[np.array([row])].columns(rounds).texts()
            ):
                report.notes.append(f"{Role.CLOCK.value}: {quoted(name)}")
            else:
                sensors.append(len(given))
            given.append(name)
        report.check(len(given), Limit.NODES, Advice({"transpose": None}))
    report.check(len(rounds) * len(given), Limit.CELLS)
    names = unique(name or f"row{number}" for number, name in enumerate(given, 1))
    chosen = body.choose(names, sensors)
    convert, rows, num_read = Converter(body, rounds), Table([], report), 0
    for block in body.blocks():
        nodes = num_read + np.arange(len(block))
        is_chosen = np.isin(nodes, chosen)
        rows.append(convert(block[is_chosen], nodes[is_chosen], names))
        num_read += len(block)
    starts = (np.argsort(np.argsort(chosen)) * len(rounds)).tolist()
    table, step = Table([names[index] for index in chosen], report), BLOCK_CELLS // len(chosen)
    for first in range(0, len(rounds), step):
        count = min(step, len(rounds) - first)
        table.append(np.array([rows.cells(start + first, count) for start in starts]).T)
    convert.finish(table.names)
    warn_if_unshared(table, report)
    return table


def _is_clock(cells: list[str]) -> bool:
    values = np.array([any_number(cell) for cell in cells], float)
    return patterns.are_ordered(values[~np.isnan(values)])


def _descriptions(body: Body) -> list[int]:
    """The leading columns that describe the sensors. The first names them.

    Where the rounds' names all have digits, as `t0` and dates do, a name without one describes.
    """
    columns, header = body.used_columns, body.header
    worded = list(itertools.takewhile(lambda i: not re.search(r"\d", header[i]), columns))
    numbered = columns[len(worded) :]
    if len(numbered) < 3 or not all(re.search(r"\d", header[index]) for index in numbered):
        worded = []
    found, guessed = [], []
    for index in columns:
        name, values = header[index], body.numbers(index)
        is_id = Meaning.LABEL.fits(name) and (patterns.are_whole(values) or not len(values))
        is_position = is_place(body, index) or Meaning.HEIGHT.fits(name) or name.lower() in _AXES
        is_known = body.kinds[index] in (Kind.TIME, Kind.TEXT) or is_id or is_position
        if is_known or (index == columns[0] and _has_ids(body, index, index in worded)):
            found.append(index)
        elif index in worded and name:
            found.append(index)
            guessed.append(name)
        else:
            break
    if guessed:
        body.report.warn(f"left out, as they are not named like the rounds: {listed(guessed)}")
    return found


def _round_columns(body: Body, columns: Sequence[int]) -> Sequence[int]:
    """The columns of readings among those after the descriptions."""
    text = {index for index in columns if body.kinds[index] is Kind.TEXT}
    # Pairs of time and value, side by side, are the only times that are looked for.
    first_times = [index for index in columns[:2] if patterns.are_times(body.numbers(index))]
    times = {index for index in columns if body.kinds[index] is Kind.TIME}
    if len(first_times) == 1 < len(columns):
        times |= {index for index in columns if patterns.are_times(body.numbers(index))}
    rounds = array("i", (index for index in columns if index not in text and index not in times))
    if not rounds:
        raise body.report.error("no column has readings", Advice({"transpose": None}))
    for what, left_out in (("text", text), ("times", times)):
        if left_out:
            names = listed(body.names[index] for index in sorted(left_out))
            body.report.warn(f"left out as {what}: {names}")
    return rounds


def _has_ids(body: Body, index: int, is_worded: bool) -> bool:
    """Whether a first column of numbers identifies the sensors."""
    cells, name = body.column(index), body.header[index]
    if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    if body.has_header and (not name or Meaning.CLOCK.fits(name)):
        return True
    counts = any(cells == [str(n + k) for n in range(max(3, len(cells)))] for k in (0, 1))
    rest = [cell for row in body.sample for cell in row[index + 1 :] if cell]
    is_alone_whole = len(cells) > 2 and 2 * sum(cell.isdecimal() for cell in rest) < len(rest)
    if not is_worded and (counts or is_alone_whole):
        doubt = f"{body.place(index)} is read as {'the ids' if counts else 'round 0'}"
        body.report.warn(f"{doubt}; a header that calls it 'sensor' makes it the sensors' ids")
    return counts and not is_worded
