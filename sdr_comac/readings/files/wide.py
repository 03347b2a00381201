"""Tables with one column per sensor, or one row per sensor."""

import itertools
import re
from array import array

import numpy as np

from sdr_comac.readings.cells import Kind, decimal_marks
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.numbers import Converter, batches
from sdr_comac.readings.files.roles import CLOCKS, Role, is_label, role, turnover
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.files.table import BLOCK_CELLS, Table
from sdr_comac.readings.names import Meaning, listed, quoted, tidied, unique

_PLACES = {"altitude", "elevation", "x", "y", "z"}


def read_by_column(body: Body) -> Table:
    """Read a table with one column per sensor and one row per round."""
    report = body.report
    report.notes.append("layout: one column per sensor")
    roles = {index: role(body, index) for index in body.used_columns()}
    clocks = [index for index in roles if roles[index] in CLOCKS]
    labels = [index for index in roles if roles[index] is Role.LABEL]
    _check_layout(body, labels, clocks)
    chosen = body.choose(body.names, sorted({*roles} - {*clocks, *labels}))
    if not report.spec.columns:
        _explain(body, roles)
    convert, table = Converter(body, chosen), Table([body.names[i] for i in chosen], report)
    for batch in batches(body.rows(), body.width):
        report.check((table.num_rounds + len(batch)) * len(chosen), Limit.CELLS)
        table.append(convert(batch))
    convert.finish(table.names)
    if not body.has_header and len(chosen) > 2 * table.num_rounds > 4:
        report.warn("more columns than rows; if each row is a sensor, give --transpose")
    return table


def _explain(body: Body, roles: dict[int, Role]) -> None:
    """Note what is left out, and warn where that, or reading a column, is a guess."""
    for found in (found for found in Role if found in roles.values() and found is not Role.SENSOR):
        text = f"{found.value}: {listed(body.names[i] for i in roles if roles[i] is found)}"
        if found in (Role.CLOCK, Role.LABEL):
            body.report.notes.append(text)
        else:
            body.report.warn(f"{text}; --columns chooses the sensors")
    for index in (i for i in roles if body.kinds[i] is Kind.TEXT and roles[i] is Role.LABEL):
        cells = {c for c in body.column(index) if any(map(decimal_marks, re.split(r"[\s=:]", c)))}
        if 2 * len(cells) > max(2, len(body.sample)) or any(map(decimal_marks, cells)):
            problem = f"{body.place(index)} is left out as text, but has {quoted(min(cells))}"
            body.report.warn(f"{problem}; if it is a sensor, check --separator and --missing")


def _check_layout(body: Body, labels: list[int], clocks: list[int]) -> None:
    """Notice a file that has its sensors down a column, where they were expected across."""
    rows, times = body.sample, [i for i in clocks if body.kinds[i] is Kind.TIME] or clocks
    if alike := [i for i in labels if len({*body.column(i)}) == 1 and rows[0][i]]:
        # A file that is sorted by sensor shows the second one late.
        rows = rows + body.rows_from(lambda row: any(row[i].strip() != rows[0][i] for i in alike))
    moments = [tuple(row[index] for index in times) for row in rows]
    named = [index for index in labels if Meaning.SENDER.fits(body.header[index])]
    whole = [i for i in range(min(body.width, 20)) if "".join(body.column(i)).isdigit()]
    for index in dict.fromkeys(named + labels + [i for i in whole if i not in clocks]):
        cells, name = [row[index] for row in rows], quoted(body.names[index])
        num_labels, turns = len({*cells} - {""}), turnover(cells)
        # Labels are series if they tell apart the lines of one moment, or keep taking turns.
        pairs = len({*zip(moments, cells, strict=True)}) if times else 0
        is_key = pairs > 1.3 * len({*moments}) and pairs >= 0.9 * len(rows)
        repeats = index in named and num_labels < sum(map(bool, cells))
        is_sure = is_key or repeats or (index in labels and turns > 0.8)
        advice = (
            f"{name} seems to say which sensor each line is about{body.sheet.format}: keep one with"
            f" --where, or give --node-column {name}, --value-column and --round-column, from"
            f" {listed(body.names, 30)}"
        )
        if index == 0 and named[:1] == [0] and not (times or is_sure or cells[0].isdigit()):
            is_sure, advice = True, f"{name} seems to name one sensor per row: give --transpose"
        if num_labels < 2 or not (index in labels or (turns and is_sure)):
            continue
        if is_sure and not body.report.spec.columns:
            raise body.report.error(f"{advice}; or, if each column is a sensor, --columns")
        if is_sure or turns > (0.4 if times else 0):
            body.report.warn(advice)


def read_by_row(body: Body) -> Table:
    """Read a table with one row per sensor and one column per round."""
    report = body.report
    report.notes.append("layout: one row per sensor")
    columns = body.used_columns()

    def is_description(index: int) -> bool:
        is_plain = body.kinds[index] is Kind.TIME or body.header[index].lower() in _PLACES
        return is_plain or is_label(body, index) or (index == columns[0] and _has_ids(body, index))

    labels = list(itertools.takewhile(is_description, columns))
    rounds = array("i", (i for i in columns[len(labels) :] if body.kinds[i] is not Kind.TEXT))
    if not rounds:
        raise report.error("no column has readings")
    if text := [body.names[i] for i in columns[len(labels) :] if body.kinds[i] is Kind.TEXT]:
        report.warn(f"left out as text: {listed(text)}")
    first_rows = itertools.islice(body.rows(quietly=True), Limit.NODES[0] + 1)
    given = [tidied(cells[labels[0]]) if labels else "" for _, cells in first_rows]
    report.check(len(given), Limit.NODES)
    report.check(len(rounds) * len(given), Limit.CELLS)
    names = unique(name or f"row{number}" for number, name in enumerate(given, 1))
    chosen = body.choose(names, [i for i, name in enumerate(given) if not Meaning.CLOCK.fits(name)])
    convert, rows, starts = Converter(body, rounds), Table([], report), dict.fromkeys(chosen, 0)
    for index, row in enumerate(body.rows()):
        if index in starts:
            starts[index] = rows.num_rounds * len(rounds)
            rows.append(convert([row], [names[index]]))
    table, step = Table([names[index] for index in chosen], report), BLOCK_CELLS // len(chosen)
    for first in range(0, len(rounds), step):
        count = min(step, len(rounds) - first)
        table.append(np.array([rows.cells(start + first, count) for start in starts.values()]).T)
    convert.finish(table.names)
    return table


def _has_ids(body: Body, index: int) -> bool:
    """Whether a first column of numbers identifies the sensors."""
    cells, name = body.column(index), body.header[index]
    if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    if body.has_header and (not name or Meaning.CLOCK.fits(name)):
        return True
    counts = any(cells == [str(n + k) for n in range(max(3, len(cells)))] for k in (0, 1))
    rest = [cell for row in body.sample for cell in row[index + 1 :] if cell]
    if counts or (len(cells) > 2 and 2 * sum(cell.isdecimal() for cell in rest) < len(rest)):
        doubt = f"{body.place(index)} is read as {'the ids' if counts else 'round 0'}"
        body.report.warn(f"{doubt}; a header that calls it 'sensor' makes it the sensors' ids")
    return counts
