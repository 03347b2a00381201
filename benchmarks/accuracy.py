"""The figures and plots of docs/accuracy.md.

    python -m benchmarks.accuracy READINGS.csv [--interferers FILE...] [--plots FOLDER]

Each run is the real nodes, air and fusion center in one process, which gives the same results as
`comac run` with the same flags and seed. The first three results of each are left out.
"""

import argparse
import os
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from sdr_comac import Result
from sdr_comac.analysis.scores import coverage, errors, far_off, ok, rmse
from sdr_comac.channel.draws import FUSION, RX, TX, RadioId, Role
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec
from tests.networks import Sim

WARM_UP = 3
SCHEMES: dict[str, dict[str, Any]] = {
    "paper": {"scheme": "paper"},
    "balanced, random": {},
    "balanced, tones": {"sequences": "tones"},
}
SYMBOL_RATE_HZ = 500e3
CAUSE_STARTS, INTERFERER_ENDS, DISTURBED_ROUNDS = 15, 40, 55


@dataclass
class Run:
    """One network on one set of readings."""

    rows: np.ndarray
    channel: str = "lab"
    keys: dict[str, Any] = field(default_factory=dict)
    deaths: int = 0

    def __call__(self, seed: int) -> list[Result]:
        sim = Sim(self.rows.shape[1], self.channel, seed=seed, **self.keys)
        results = sim.run(self.rows[:CAUSE_STARTS])
        for index in range(self.deaths):
            del sim.nodes[index]
        results += sim.run(self.rows[CAUSE_STARTS:])
        return [result for result in results if result.round >= WARM_UP]

    def over(self, pool: Executor, seeds: int) -> list[Result]:
        return [result for results in pool.map(self, range(1, seeds + 1)) for result in results]


def air_ms(results: Sequence[Result]) -> float:
    return 1000 * float(np.mean([result.air_time_s for result in results]))


def report(name: str, results: Sequence[Result], extra: str = "") -> None:
    good = ok(results)
    held = f"{coverage(results):.1%}" if good else "-"
    share = len(good) / len(results)
    print(
        f"{name:42} n {len(results):4}  RMSE {rmse(results):7.4f}  ok {share:6.1%}"
        f"  held {held:>6}  air {air_ms(results):6.1f} ms  {extra}",
        flush=True,
    )


def means(pool: Executor, rows: np.ndarray, seeds: int) -> dict[str, dict[int, list[Result]]]:
    print("The mean on lab, at equal data symbols")
    sweep: dict[str, dict[int, list[Result]]] = {name: {} for name in SCHEMES}
    for name, keys in SCHEMES.items():
        sweep[name][1000] = Run(rows, keys=keys).over(pool, seeds)
        report(name, sweep[name][1000])
    uncalibrated = Run(rows, keys={"scheme": "paper", "calibration": False})
    report("paper, no calibration", uncalibrated.over(pool, seeds))
    print("At the air time of tones")
    for name in list(SCHEMES)[:2]:
        spare_s = (air_ms(sweep["balanced, tones"][1000]) - air_ms(sweep[name][1000])) / 1000
        # The quiet window grows with the slot, so a symbol more costs nearly two.
        symbols = round(1000 + spare_s * SYMBOL_RATE_HZ / (2 if name == "paper" else 1.6), -1)
        run = Run(rows, keys=SCHEMES[name] | {"symbols": int(symbols)})
        sweep[name][int(symbols)] = run.over(pool, seeds)
        report(f"{name}, {symbols:.0f} symbols", sweep[name][int(symbols)])
    for name, keys in SCHEMES.items():
        for symbols in (300, 8000):
            sweep[name][symbols] = Run(rows, keys=keys | {"symbols": symbols}).over(pool, 2)
            report(f"{name}, {symbols} symbols", sweep[name][symbols])
    return sweep


def channels(pool: Executor, rows: np.ndarray, seeds: int) -> None:
    print("The balanced mean on the other channels")
    for channel in ("ideal", "fading", "cheap"):
        report(channel, Run(rows, channel).over(pool, 2 if channel == "cheap" else seeds))
    for name, keys in SCHEMES.items():
        results = Run(rows[:, :8], "cheap", keys).over(pool, seeds)
        valued = [result for result in results if result.value is not None]
        held = np.mean([r.low <= r.truth <= r.high for r in valued])
        extra = f"values {len(valued) / len(results):.1%}, of which held {held:.1%}"
        report(f"cheap, 8 nodes, {name}", results, extra)
    report("lab, --tolerance 0.05", results := Run(rows, keys={"tolerance": 0.05}).over(pool, 2))
    print("  symbols:", np.percentile([result.symbols for result in results], [5, 50, 95]))


def functions(pool: Executor, rows: np.ndarray) -> None:
    print("Other functions on lab, at 4000 symbols")
    keys = {"symbols": 4000, "function": "max,min,median,std"}
    results = Run(rows, keys=keys).over(pool, 4)
    keys = {"symbols": 4000, "quantile": 0.9, "threshold": 21.0}
    keys["function"] = "sum,geomean,count,norm,variance,quantile,count_above,alarm,vote"
    results += Run(rows[:, :20], keys=keys).over(pool, 2)
    for name in dict.fromkeys(result.function for result in results):
        own = [result for result in results if result.function == name]
        truths = np.array([result.truth for result in own if result.value is not None])
        near = np.abs(errors(own)) <= (0.1 * truths if name == "std" else 0.2)
        extra = f"within {'10 %' if name == 'std' else '0.2'}: {near.sum() / len(own):.1%}"
        report(name, own, extra if name in ("max", "min", "std") else "")


def disturbances(pool: Executor, rows: np.ndarray, interferers: Sequence[Path]) -> None:
    print("Disturbances on lab: ok results off by twice the half-width; rounds until ok again")
    calm = rows[:DISTURBED_ROUNDS]
    step, outlier = calm.copy(), calm.copy()
    step[CAUSE_STARTS:] += 40
    outlier[CAUSE_STARTS:, 7] = 122
    runs = {
        "a step of 40": (Run(step), CAUSE_STARTS),
        "one node at 122": (Run(outlier), CAUSE_STARTS),
        "a third die": (Run(calm, deaths=calm.shape[1] // 3), CAUSE_STARTS),
    }
    for path in interferers:
        for power_db in (-10, 10):
            spec = {"file": path, "power_db": power_db, "first_round": CAUSE_STARTS}
            keys = {"channel__interferer": spec | {"last_round": INTERFERER_ENDS - 1}}
            runs[f"{path.name} at {power_db} dB"] = (Run(calm, keys=keys), INTERFERER_ENDS)
    for name, (run, settled) in runs.items():
        each = list(pool.map(run, (1, 2)))
        run.keys = run.keys | {"sequences": "tones"}
        each += pool.map(run, (3, 4))
        wait = max(min(r.round for r in ok(rs) if r.round >= settled) - settled for rs in each)
        during = [
            r for results in each for r in results if CAUSE_STARTS <= r.round < INTERFERER_ENDS
        ]
        print(f"{name:50} {len(far_off(during))} of {len(ok(during))} ok, in {len(during)}; {wait}")


def calibration_error_db(nodes: int, seed: int) -> np.ndarray:
    sim = Sim(nodes, "lab", seed=seed)
    sim.start()
    radios = [FUSION, *(RadioId(Role.NODE, index) for index in range(nodes))]
    gains = np.array([[sim.air.draws.chain_gain(r, side, 0) for side in (TX, RX)] for r in radios])
    hidden_db = 20 * np.log10(gains[:, 0] / gains[:, 1])
    applied_db = [status.correction_db for status in sim.center.calibrator.statuses()]
    return np.array([hidden_db[1:] - hidden_db[0], hidden_db[1:] - hidden_db[0] + applied_db])


def plot(sweep: dict[str, dict[int, list[Result]]], rounds: int, folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    by_symbols, by_air = figure.subplots(1, 2, sharey=True)
    for name, points in sweep.items():
        symbols = sorted(points)
        values = [rmse(points[count]) for count in symbols]
        by_symbols.loglog(symbols, values, "o-", label=name)
        by_air.loglog([air_ms(points[count]) for count in symbols], values, "o-")
    by_symbols.set(xlabel="data symbols a result", ylabel="RMSE of the mean, °C")
    by_air.set(xlabel="total air time a result, ms")
    for axes, ticks in ((by_symbols, (300, 1000, 3000, 8000)), (by_air, (5, 10, 20, 30))):
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(folder / "accuracy-cost.png", dpi=100)

    figure = Figure(figsize=(9, 5.4), layout="constrained")
    for index, (axes, name) in enumerate(zip(figure.subplots(3, sharex=True), sweep, strict=True)):
        results = [r for r in sweep[name][1000][:rounds] if r.value is not None]
        x, truth = [r.round for r in results], np.array([r.truth for r in results])
        reach = np.array([[r.high - r.value, r.value - r.low] for r in results]).T
        axes.fill_between(x, -reach[0], reach[1], color=f"C{index}", alpha=0.2, linewidth=0)
        axes.plot(x, [r.value for r in results] - truth, ".", color=f"C{index}", markersize=4)
        axes.set(ylabel="error, °C", title=f"{name}: errors, and the 95 % intervals' reach")
    axes.set_xlabel("round")
    figure.savefig(folder / "accuracy-errors.png", dpi=100)


def main() -> None:
    parts = ("means", "calibration", "channels", "functions", "disturbances")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readings", type=Path)
    parser.add_argument("--interferers", type=Path, nargs="*", default=[])
    parser.add_argument("--plots", type=Path)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--only", choices=parts, nargs="*", default=parts)
    arguments = parser.parse_args()
    table, seeds = open_table(ReadingsSpec(file=arguments.readings)), arguments.seeds
    rows = np.array([table.row(index) for index in range(table.num_rounds)])
    with ProcessPoolExecutor() as pool:
        if "means" in arguments.only:
            sweep = means(pool, rows, seeds)
            if arguments.plots:
                plot(sweep, len(rows) - WARM_UP, arguments.plots)
        if "calibration" in arguments.only:
            found = pool.map(calibration_error_db, [rows.shape[1]] * seeds, range(1, seeds + 1))
            before, after = np.sqrt(np.mean(np.hstack(list(found)) ** 2, axis=1))
            print(f"Gain error a node on lab: {before:.2f} dB rms, calibrated {after:.3f} dB")
        if "channels" in arguments.only:
            channels(pool, rows, seeds)
        if "functions" in arguments.only:
            functions(pool, rows)
        if "disturbances" in arguments.only:
            disturbances(pool, rows, arguments.interferers)


if __name__ == "__main__":
    main()
