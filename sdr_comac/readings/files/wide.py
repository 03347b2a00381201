"""Tables with one column a sensor, or one row a sensor."""

import itertools
from array import array

import numpy as np

from sdr_comac.readings.cells import Kind, any_number
from sdr_comac.readings.files import limits, roles
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.choice import choose
from sdr_comac.readings.files.grid import Grid, check_shape
from sdr_comac.readings.files.numbers import Converter, batches
from sdr_comac.readings.names import (
    hints_at_a_node,
    names_a_clock,
    names_a_node,
    tidied,
    unique,
)
from sdr_comac.readings.wording import listed, quoted

_PLACES = {"lat", "latitude", "lon", "long", "longitude", "altitude", "elevation", "x", "y", "z"}


def read_by_column(body: Body) -> tuple[list[str], Grid]:
    """Read a table with one column a sensor and one row a round."""
    report = body.report
    report.notes.append("layout: one column a sensor")
    body.settle_kinds()
    columns = roles.used_columns(body)
    clocks = {index for index in columns if roles.is_clock(body, index)}
    labels = {index for index in columns if index not in clocks and roles.is_label(body, index)}
    _check_layout(body, sorted(labels), has_clock=bool(clocks))
    chosen = choose(body.names, sorted(set(columns) - clocks - labels), report)
    if not chosen:
        raise report.error(
            f"none of {listed(body.names)} looks like a sensor; name the sensors with --columns"
        )
    if not report.spec.columns:
        for what, left_out in (("times and indices", clocks), ("labels and text", labels)):
            if left_out:
                names = listed(body.names[index] for index in sorted(left_out))
                report.notes.append(f"left out as {what}: {names}")
        roles.warn_of_counters(body, chosen)
        _warn_of_lost_numbers(body, sorted(labels))
    check_shape(1, len(chosen), report)
    convert, grid = Converter(body, chosen), Grid(len(chosen))
    for batch in batches(body.rows(), body.width):
        check_shape(grid.num_rounds + len(batch), len(chosen), report)
        grid.append(convert(batch))
    if not body.has_header and len(chosen) > 2 * grid.num_rounds > 4:
        report.warnings.append("more columns than rows; if each row is a sensor, give --transpose")
    return [body.names[index] for index in chosen], grid


def _check_layout(body: Body, labels: list[int], has_clock: bool) -> None:
    """Notice a file that has its sensors down a column, where it was expected across."""
    for index in labels:
        cells = [cell for cell in body.column(index) if cell]
        if not hints_at_a_node(body.header[index]):
            continue
        if len(set(cells)) == 1:  # a file sorted by node shows the second one late
            others = (row[index].strip() for _, row in body.preview())
            cells.append(next((cell for cell in others if cell not in ("", cells[0])), cells[0]))
        if len(set(cells)) < 2:
            continue
        name = quoted(body.names[index])
        if len(set(cells)) < len(cells):
            message = (
                f"{name} seems to say which sensor each line is about: give --node-column {name},"
                f" --value-column and --round-column, from {listed(body.names, 30)}"
            )
        elif body.kinds[index] is Kind.TEXT and index == 0 and not has_clock:
            message = f"{name} seems to name one sensor a row: give --transpose"
        else:
            continue
        if not body.report.spec.columns:
            raise body.report.error(f"{message}; or, if each column is a sensor, --columns")
        body.report.warnings.append(message)


def _warn_of_lost_numbers(body: Body, labels: list[int]) -> None:
    for index in labels:
        has_numbers = any(any_number(cell) is not None for cell in body.column(index))
        if body.kinds[index] is Kind.TEXT and has_numbers:
            body.report.warnings.append(
                f"{quoted(body.names[index])} has more text than numbers and is left out;"
                " if it is a sensor, declare its text with --missing"
            )


def read_by_row(body: Body) -> tuple[list[str], Grid]:
    """Read a table with one row a sensor and one column a round."""
    report = body.report
    report.notes.append("layout: one row a sensor")
    body.settle_kinds()
    columns = roles.used_columns(body)
    labels: list[int] = []
    for index in columns:
        is_text = body.kinds[index] in (Kind.TEXT, Kind.TIME)
        if index == columns[0] and not is_text and _numbers_the_rows(body, index):
            report.notes.append(f"{body.place(index)} is taken for the sensors' numbers")
        elif not (is_text or roles.is_label(body, index) or body.header[index].lower() in _PLACES):
            break
        labels.append(index)
    rounds = array("i", (i for i in columns[len(labels) :] if body.kinds[i] is not Kind.TEXT))
    if not rounds:
        raise report.error("no column has readings")
    if len(rounds) + len(labels) < len(columns):
        text = listed(body.names[index] for index in sorted({*columns} - {*rounds} - {*labels}))
        report.warnings.append(f"left out as text: {text}")
    first_rows = itertools.islice(body.preview(), limits.MAX_NODES + 1)
    given = [tidied(cells[labels[0]]) if labels else "" for _, cells in first_rows]
    check_shape(len(rounds), len(given), report)
    names = unique(name or f"row{number}" for number, name in enumerate(given, 1))
    sensors = [row for row, name in enumerate(given) if not names_a_clock(name)]
    chosen = choose(names, sensors, report)
    if not chosen:
        raise report.error(f"none of {listed(names)} looks like a sensor; give --columns")
    nodes = {row: node for node, row in enumerate(chosen)}
    convert, grid = Converter(body, rounds), Grid(len(chosen), len(rounds))
    order = iter(sorted(chosen))
    wanted = (entry for row, entry in enumerate(body.rows()) if row in nodes)
    for batch in batches(wanted, body.width):
        places = np.array([nodes[next(order)] for _ in batch])[:, np.newaxis]
        grid.scatter(
            (places + len(chosen) * np.arange(len(rounds))).ravel(), convert(batch).ravel()
        )
    return [names[row] for row in chosen], grid


def _numbers_the_rows(body: Body, index: int) -> bool:
    """Whether a first column of numbers identifies the sensors."""
    cells = body.column(index)
    if not all(cell.isdecimal() for cell in cells) or len(set(cells)) < len(cells):
        return False
    if body.has_header and (not body.header[index] or names_a_clock(body.header[index])):
        return True
    if len(cells) > 2 and any(cells == [str(n + k) for n in range(len(cells))] for k in (0, 1)):
        return True
    rest = [cell for row in body.sample for cell in row[index + 1 :] if cell]
    stands_out = len(cells) > 2 and 2 * sum(cell.isdecimal() for cell in rest) < len(rest)
    if stands_out and not names_a_node(body.header[index]):
        body.report.warnings.append(
            f"{body.place(index)} is read as round 0; if these whole numbers identify the"
            " sensors, add a header that calls the column 'sensor'"
        )
    return False
