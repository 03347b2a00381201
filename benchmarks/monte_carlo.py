"""Monte Carlo on one core beside a plain NumPy loop, and what whole studies take.

Both sides draw readings, superpose K random-phase sequences and noise, and estimate the mean. Ours
looks its symbols up in a single-precision table; the plain loop calls `exp` in double precision.
Memory is the peak sum over the command and its workers. `--quick` leaves out `study paper`.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import Row, cpu_s, figure, main, require
from sdr_comac.analysis.runner import Runner
from sdr_comac.analysis.scenario import Scenario
from sdr_comac.analysis.studies import OutageStudy

LOW, HIGH, UNIFORM, SNR_DB = -55.0, 130.0, (1.0, 30.0), 60.0
SIZES = ((25, 250), (50, 50), (250, 250), (250, 2500))
PLAIN_SYMBOLS, FAST_SYMBOLS = 2e7, 4e8


def plain_rmse(nodes: int, symbols: int, trials: int) -> float:
    """The loop that one would write first."""
    rng, errors = np.random.default_rng(1), []
    noise_power = 10 ** (-SNR_DB / 10)
    for _ in range(trials):
        readings = rng.uniform(*UNIFORM, nodes)
        sequences = np.exp(1j * rng.uniform(0, 2 * np.pi, (nodes, symbols)))
        noise = rng.normal(0, np.sqrt(noise_power / 2), (2, symbols))
        y = np.sqrt((readings - LOW) / (HIGH - LOW)) @ sequences + noise[0] + 1j * noise[1]
        power = np.mean(np.abs(y) ** 2) - noise_power
        errors.append(LOW + (HIGH - LOW) * power / nodes - readings.mean())
    return float(np.sqrt(np.mean(np.square(errors))))


def our_rmse(nodes: int, symbols: int, trials: int, folder: str) -> float:
    """The whole path of `comac study outage`, in this process."""
    scenario = Scenario(nodes=nodes, symbols=symbols, range=(LOW, HIGH), uniform=UNIFORM)
    part = OutageStudy(scenario=scenario, snr_db=SNR_DB, epsilon=(0.02, 0.05)).part()
    (tally,) = Runner(trials=trials, workers=1, checkpoint=Path(folder)).run([part])
    return float(tally.rmse().value[0])


def watch(folder: str, *arguments: str) -> tuple[float, float]:
    """Run a study, and return its wall time in seconds and its peak memory in MB."""
    command = [sys.executable, "-m", "sdr_comac", "study", *arguments, "--checkpoint", folder]
    start_s, peak_bytes = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=folder) as study:
        while study.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [study, *study.children()]
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
    require(study.returncode == 0, f"study {arguments[0]} ended with {study.returncode}")
    return time.perf_counter() - start_s, peak_bytes / 1e6


def measure(quick: bool) -> Iterator[Row]:
    rates, ratios = [], []
    sizes = SIZES[:2] if quick else SIZES * 2
    with tempfile.TemporaryDirectory() as folder:
        for nodes, symbols in sizes:
            few, many = (int(total / nodes / symbols) for total in (PLAIN_SYMBOLS, FAST_SYMBOLS))
            plain_s, plain = cpu_s(partial(plain_rmse, nodes, symbols, few))
            our_s, ours = cpu_s(partial(our_rmse, nodes, symbols, many, folder))
            require(abs(ours / plain - 1) < 4 / np.sqrt(2 * few), f"rms errors {ours} and {plain}")
            rates.append(many * nodes * symbols / our_s / 1e6)
            ratios.append(plain_s / few / (our_s / many))
        figures = {
            "node symbols per CPU second": figure(rates, "million"),
            "that over the plain loop's": figure(ratios),
        }
        studies = [f"outage --trials {trials}" for trials in (100_000, 1_000_000)]
        if not quick:
            studies.append("paper")
        for study in studies:
            wall_s, memory_mb = watch(folder, *study.split())
            figures[f"`comac study {study}`"] = f"{figure(wall_s, 's')}, {figure(memory_mb, 'MB')}"
    for name, measured in figures.items():
        yield {"Figure": name, "Measured": measured}


if __name__ == "__main__":
    main(__doc__, measure)
