"""`comac readings`: show how a file is read."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from sdr_comac.cli.flags import JsonFlag, Overrides, with_flags
from sdr_comac.cli.reading_flags import FILE_FLAGS

if TYPE_CHECKING:
    from sdr_comac.readings import Table

_MAX_NODES_SHOWN = 60


@with_flags(Readings=FILE_FLAGS)
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Text, a workbook or arrays.")],
    json_lines: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Show how a file of readings is understood. With --json, print every round."""
    from sdr_comac.common.section import validate
    from sdr_comac.readings import open_table
    from sdr_comac.readings.spec import ReadingsSpec

    given = {key.removeprefix("readings."): value for key, value in overrides.items()}
    table = open_table(validate(ReadingsSpec, {"file": file, **given}, origin="flags"))
    _write("\n".join(_summary(table)), sys.stderr if json_lines else sys.stdout)
    if not json_lines:
        _print_nodes(table)
        return
    for index in range(table.num_rounds):
        values = (None if math.isnan(value) else value for value in table.row(index).tolist())
        print(json.dumps({"round": index, "readings": dict(zip(table.names, values, strict=True))}))


def _write(text: str, stream: TextIO) -> None:
    """Print users' text on a terminal of any encoding."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _summary(table: "Table") -> list[str]:
    from sdr_comac.readings.names import counted

    figures = table.figures
    count = int(figures.counts.sum())
    heard = figures.counts > 0
    return [
        f"{counted(table.num_rounds, 'round')} of {counted(len(table.names), 'node')}:"
        f" {counted(count, 'reading')}, {table.num_rounds * len(table.names) - count} missing",
        f"mean {figures.sums.sum() / count:.6g},"
        f" from {figures.lows[heard].min():.6g} to {figures.highs[heard].max():.6g}",
        *table.notes,
    ]


def _print_nodes(table: "Table") -> None:
    figures, first = table.figures, table.row(0)
    titles = ("readings", "missing", "round 0", "least", "mean", "greatest")
    lines = ["", "".join(f"{title:>12}" for title in titles)[3:] + "  node"]
    for node, name in enumerate(table.names[:_MAX_NODES_SHOWN]):
        count = int(figures.counts[node])
        mean = figures.sums[node] / count if count else math.nan
        values = (first[node], figures.lows[node], mean, figures.highs[node])
        shown = "".join(f" {'-' if math.isnan(value) else f'{value:.6g}':>11}" for value in values)
        label = name if name.isprintable() else repr(name)
        lines.append(f"{count:>9}{table.num_rounds - count:>12}{shown}  {label}")
    if len(table.names) > _MAX_NODES_SHOWN:
        lines.append(f"and {len(table.names) - _MAX_NODES_SHOWN} more nodes; --json prints all")
    _write("\n".join(lines), sys.stdout)
