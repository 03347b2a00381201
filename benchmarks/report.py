"""What every benchmark shares: its command line, its table, and the timing of a piece of work."""

import argparse
import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")
Row: TypeAlias = dict[str, str]
"""One line of a table: its cells, by their columns' titles."""

QUICK_HELP = "shorter runs, fewer nodes, rougher figures"


def figure(values: ArrayLike, unit: str = "") -> str:
    """Show a value, or the range of several, to two digits or as whole numbers."""
    ends = (
        f"{end:.0f}" if end >= 9.95 else f"{end:#.2g}" for end in (np.min(values), np.max(values))
    )
    return f"{' to '.join(dict.fromkeys(ends))} {unit}".rstrip()


def require(agree: bool, complaint: str) -> None:
    """Stop, if the work that was timed came out wrong. Its speed then means nothing."""
    if not agree:
        raise SystemExit(f"benchmark invalid: {complaint}")


def cpu_s(work: Callable[[], T]) -> tuple[float, T]:
    """Return the CPU time that the work took, over all threads, and its outcome."""
    start_s = time.process_time()
    outcome = work()
    return time.process_time() - start_s, outcome


def interleave(runs: int, **sides: Callable[[], float]) -> dict[str, np.ndarray]:
    """Run each side in turn, so that all meet the same load. Return each one's figures."""
    figures = np.array([[side() for side in sides.values()] for _ in range(runs)])
    return dict(zip(sides, figures.T, strict=True))


def machine() -> str:
    """Describe the machine, and how busy it is."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"load {os.getloadavg()[0]:.1f} at the start; "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def markdown(rows: Sequence[Row]) -> str:
    """Return a table's lines."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, *([row.get(title, "") for title in titles] for row in rows)]
    head, *body = (f"| {' | '.join(cells)} |\n" for cells in lines)
    return "".join([head, "|---" * len(titles) + "|\n", *body])


def write(page: Path, name: str, table: str) -> None:
    """Replace what stands between a benchmark's two markers."""
    marked = re.compile(rf"(<!-- benchmarks\.{name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, count = marked.subn(lambda found: f"{found[1]}\n{table}\n{found[2]}", page.read_text())
    if count != 1:
        raise SystemExit(f"{page} must have one place marked for benchmarks.{name}")
    page.write_text(text)


def main(description: str, measure: Callable[[bool], Iterable[Row]]) -> None:
    """Run one benchmark, and print its table as Markdown."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help=QUICK_HELP)
    quick, host = parser.parse_args().quick, machine()
    print(markdown(list(measure(quick))))
    print(f"*{'Quick run' if quick else 'Full run'} on {host}.*")
