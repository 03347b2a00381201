"""What `study`, `sweep` and `plan` share: the flags for workers, and tables."""

import json
from collections.abc import Sequence
from typing import Any

from sdr_comac.analysis.pools import Workers
from sdr_comac.cli.flags import Table

WORKER_FLAGS = [
    Table(Workers).flag("--workers", int, "N"),
    Table(Workers).flag("--scheduler", str, "ADDRESS"),
]


def print_rows(rows: Sequence[dict[str, Any]], as_json: bool) -> None:
    """Print rows as JSON Lines, or as a table in which each figure has its band beside it."""
    if as_json:
        for row in rows:
            print(json.dumps(row), flush=True)
        return
    keys = [key for key in rows[0] if not key.endswith(("_low", "_high"))]
    print_table([keys, *([_cell(row, key) for key in keys] for row in rows)])


def _cell(row: dict[str, Any], key: str) -> str:
    value, low, high = row[key], row.get(f"{key}_low"), row.get(f"{key}_high")
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    band = "" if low is None or high is None else f" ({low:.3g} to {high:.3g})"
    return f"{float(f'{value:.3g}'):g}{band}"


def print_table(lines: Sequence[Sequence[str]]) -> None:
    """Print cells in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
