"""What every benchmark shares: its command line, its table, and the timing of a piece of work."""

import argparse
import os
import platform
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

T = TypeVar("T")


@dataclass(frozen=True)
class Figure:
    """One measured value, with its target if it has one."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def line(self) -> str:
        """Return the figure's row of the table."""
        value = f"{self.value:.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        row = f"{self.name:<62}{value:>9} {self.unit:<11}"
        if self.at_least is not None:
            return f"{row}≥ {self.at_least:<7g}{_verdict(self.value >= self.at_least)}"
        if self.at_most is not None:
            return f"{row}≤ {self.at_most:<7g}{_verdict(self.value <= self.at_most)}"
        return row.rstrip()


def _verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def require(agree: bool, complaint: str) -> None:
    """Stop, if the work that was timed came out wrong. Its speed then means nothing."""
    if not agree:
        raise SystemExit(f"benchmark invalid: {complaint}")


def least_cpu_s(work: Callable[[], T], repeats: int) -> tuple[float, T]:
    """Return the least CPU time that the work took, over all threads, and its outcome."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        outcome = work()
        times_s.append(time.process_time() - start_s)
    return min(times_s), outcome


def machine() -> str:
    """Describe the machine, and how busy it is."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return (
        f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, "
        f"load {os.getloadavg()[0]:.1f}; {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )


def wants_quick(description: str) -> bool:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="shorter runs, rougher figures")
    return bool(parser.parse_args().quick)


def main(description: str, measure: Callable[[bool], Iterable[Figure]]) -> None:
    """Run one benchmark. A missed target is shown; only a wrong outcome is an error."""
    quick = wants_quick(description)
    print(f"{description.splitlines()[0]}\n{machine()}\n")
    print(f"{'figure':<62}{'measured':>9} {'':<11}target", flush=True)
    for figure in measure(quick):
        print(figure.line(), flush=True)
