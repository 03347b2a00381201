"""Runs the real `comac`, and watches its results and its processes from outside."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import psutil

from benchmarks.report import require

WARM_UP_RESULTS = 3
"""The first results find the readings' centre and span, and so take more passes."""


@contextmanager
def comac(*arguments: object) -> Iterator["subprocess.Popen[str]"]:
    """Start a command, and stop it on the way out."""
    command = [sys.executable, "-m", "sdr_comac", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate()


@dataclass(frozen=True)
class Run:
    """A network in its steady state.

    Attributes:
        startup_s: From the command's start to its first result.
        results, wall_s: What came after the warm-up, and how long that took.
        cpu_s: The CPU time of each process meanwhile, by its title.
        pss_mb: All processes' memory at the end, with each shared page counted once.
    """

    startup_s: float
    results: list[dict[str, Any]]
    wall_s: float
    cpu_s: dict[str, float]
    pss_mb: float

    @property
    def ok_percent(self) -> float:
        """The share of results that are `ok`."""
        return 100 * sum(result["status"] == "ok" for result in self.results) / len(self.results)

    def cpu_ms_per_result(self, title: str = "") -> float:
        """Return what a result costs the processes whose titles start like this."""
        total_s = sum(spent for name, spent in self.cpu_s.items() if name.startswith(title))
        return 1000 * total_s / len(self.results)


def watch_run(count: int, *flags: object) -> Run:
    """Run a network on `lab` with 1000 symbols, until it has given `count` steady results."""
    started_s = time.monotonic()
    fixed = ("--channel=lab", "--symbols=1000", "--seed=1", "--rounds=1000000", "--json")
    with comac("run", *fixed, *flags) as process:

        def take(number: int) -> list[dict[str, Any]]:
            lines = [process.stdout.readline() for _ in range(number)]
            require(all(lines), "comac run has ended early")
            return [json.loads(line) for line in lines]

        take(1)
        startup_s = time.monotonic() - started_s
        launcher = psutil.Process(process.pid)
        titles = {child: _title(child) for child in launcher.children()} | {launcher: "launcher"}
        take(WARM_UP_RESULTS - 1)
        steady_s, before_s = time.monotonic(), {each: _cpu_s(each) for each in titles}
        results = take(count)
        wall_s = time.monotonic() - steady_s
        cpu_s = {title: _cpu_s(each) - before_s[each] for each, title in titles.items()}
        pss_mb = sum(each.memory_full_info().pss for each in titles) / 1e6
    return Run(startup_s, results, wall_s, cpu_s, pss_mb)


def _title(process: psutil.Process) -> str:
    return " ".join(process.cmdline()).strip().removeprefix("comac ")


def _cpu_s(process: psutil.Process) -> float:
    times = process.cpu_times()
    return float(times.user + times.system)
