"""Results for people: a line each in a pipe, and a live table with progress on a terminal."""

import math
import sys
from collections import deque
from collections.abc import Iterable

from sdr_comac.common.arrays import rms
from sdr_comac.result import Result, Value

HEADINGS = ("round", "function", "value", "95 % interval", "truth", "nodes", "air ms", "status")
_WIDTHS = (6, 10, 10, 20, 10, 5, 7, 0)
_COLOURS = {"ok": "green", "degraded": "yellow", "failed": "red"}
LIVE_ROWS = 15
MAX_LISTED, MAX_BEGUN = 16, 100
"""Of a list, so many components are shown. A list that is longer still is summed up instead."""


def cells(result: Result) -> tuple[str, ...]:
    """Word one result, with as many decimals as its interval makes meaningful."""
    low, high, decimals = result.low, result.high, 1 if result.function == "histogram" else 3
    interval = ""
    if isinstance(low, float) and isinstance(high, float):
        decimals = min(max(1 - math.floor(math.log10(high - low)), 0), 9) if high > low else 0
        interval = f"{low:.{decimals}f} to {high:.{decimals}f}"
    elif isinstance(low, list) and len(low) > MAX_BEGUN:
        interval = f"± {rms((result.array('high') - low) / 2):.3g} rms"
    reasons = f" ({', '.join(result.reasons)})" if result.reasons else ""
    return (
        str(result.round),
        "".join(letter if letter.isprintable() else "?" for letter in result.function),
        _number(result.value, decimals),
        interval,
        _number(result.truth, decimals) if result.has_truth else "",
        str(result.nodes),
        f"{1000 * result.air_time_s:.1f}",
        result.status + reasons,
    )


def line(row: Iterable[str]) -> str:
    """Line up a result's cells, or the headings."""
    return "  ".join(cell.rjust(width) for cell, width in zip(row, _WIDTHS, strict=True))


def show(results: Iterable[Result], total: int | None, as_json: bool) -> None:
    """Print results as they come. `total` is how many are expected, if that is known."""
    if sys.stdout.isatty() and not as_json:
        _show_live(results, total)
        return
    if sys.stderr.isatty() and not sys.stdout.isatty():
        results = _with_progress(results, total)
    for number, result in enumerate(results):
        if not (as_json or number):
            print(line(HEADINGS))
        print(result.to_json() if as_json else line(cells(result)), flush=True)


def _number(value: Value, decimals: int) -> str:
    if isinstance(value, list):
        if len(value) > MAX_BEGUN:
            return f"{rms(value):.3g} rms"
        more = " …" if len(value) > MAX_LISTED else ""
        return " ".join(f"{round(part, decimals):g}" for part in value[:MAX_LISTED]) + more
    return "-" if value is None else f"{value:.{decimals}f}"


def _with_progress(results: Iterable[Result], total: int | None) -> Iterable[Result]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False, transient=True) as progress:
        yield from progress.track(results, total, description="results")


def _show_live(results: Iterable[Result], total: int | None) -> None:
    from rich import box
    from rich.console import Group
    from rich.live import Live
    from rich.progress import MofNCompleteColumn, Progress
    from rich.table import Table
    from rich.text import Text

    latest: deque[tuple[tuple[str, ...], str]] = deque(maxlen=LIVE_ROWS)
    progress = Progress(*Progress.get_default_columns()[:2], MofNCompleteColumn())
    bar = progress.add_task("calibrating", total=total)

    def render() -> Group:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for heading in HEADINGS:
            table.add_column(heading, justify="left" if heading == "status" else "right")
        for (*others, status), colour in list(latest):
            table.add_row(*map(Text, others), Text(status, colour))
        return Group(table, progress)

    with Live(get_renderable=render, refresh_per_second=8):
        for result in results:
            latest.append((cells(result), _COLOURS[result.status]))
            progress.update(bar, advance=1, description="results")
