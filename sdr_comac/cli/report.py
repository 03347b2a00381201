"""What `study`, `sweep` and `plan` share: the flags for workers, a progress bar, and tables."""

import json
import logging
import sys
import time
from collections.abc import Sequence
from typing import Any

import rich.progress
from rich.console import Console

from sdr_comac.cli.flags import Flag

log = logging.getLogger(__name__)

REDRAW_S, LOG_EVERY_S = 0.1, 10.0
WORKER_FLAGS = [
    Flag("--workers", "workers", int, "Local processes: one for each core.", "N"),
    Flag("--scheduler", "scheduler", str, "Run on this Dask cluster instead.", "ADDRESS"),
]


class Progress:
    """A bar on a terminal, and an occasional line of log elsewhere. It starts no thread."""

    def __init__(self, title: str) -> None:
        self._bar = rich.progress.Progress(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not sys.stderr.isatty(),
        )
        self._title, self._task = title, self._bar.add_task(title, total=None)
        self._next_s = time.monotonic() + (LOG_EVERY_S if self._bar.disable else 0.0)

    def show(self, done: int, total: int) -> None:
        """Say how far the work is."""
        if time.monotonic() < self._next_s:
            return
        self._next_s = time.monotonic() + (LOG_EVERY_S if self._bar.disable else REDRAW_S)
        if self._bar.disable:
            log.info("%s: %d %%", self._title, 100 * done // total)
        else:
            self._bar.start()
            self._bar.update(self._task, completed=done, total=total, refresh=True)

    def close(self) -> None:
        """Take the bar off the screen, until the next `show`."""
        if not self._bar.disable:
            self._bar.stop()
            self._next_s = 0.0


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
