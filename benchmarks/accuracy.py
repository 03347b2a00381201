"""Prints the README's headline table, or other tables of docs/accuracy.md.

Each run is the real nodes, air and fusion center in one process, which gives the same results as
`comac run` with the same flags and seed.
"""

import argparse
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from benchmarks import crossover
from benchmarks.report import Row, markdown, write
from benchmarks.trials import SEED, TOLD_RANGE, Trial, generated, milliseconds, number, percent
from sdr_comac import ComacError, Network
from sdr_comac.analysis.scores import far_off, ok
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec

ROOT = Path(__file__).parents[1]
README, PAGE = ROOT / "README.md", ROOT / "docs" / "accuracy.md"
FIGURES = ROOT / "docs" / "figures"

NODES, ROUNDS, FEW_NODES = 25, 192, 8
SCHEMES: dict[str, dict[str, Any]] = {
    "the paper's, for −55 to 130 °C": {"scheme": "paper"},
    "the paper's, told 10 to 40 °C": {"scheme": "paper", "range": TOLD_RANGE},
    "balanced, the default": {},
    "balanced, on tones (frequency division)": {"sequences": "tones"},
    "TDMA, 12 bits for −55 to 130 °C": {"scheme": "tdma"},
}
CAUSE_STARTS, INTERFERER_ENDS, DISTURBED_ROUNDS = 6, 16, 22
BOARD_ROUNDS = {"uhd": 36, "plutosdr": 12, "hackrf": 12}

Tables: TypeAlias = Iterator[tuple[Path, str, list[Row]]]
"""Each with its page, and the name of its marker there."""


def headline(pool: Executor, flags: argparse.Namespace) -> Tables:
    readings = {"generated": generated(flags.rounds, NODES)}
    if flags.readings:
        table = open_table(ReadingsSpec(file=flags.readings, transpose=flags.transpose))
        readings["real"] = np.array([table.row(k)[:NODES] for k in range(flags.rounds)])
    cells = {
        (scheme, channel, kind): pool.submit(Trial(rows, channel, keys).figures)
        for scheme, keys in SCHEMES.items()
        for channel in ("room", "lab")
        for kind, rows in readings.items()
    }
    short = {scheme: {"Scheme": scheme} for scheme in SCHEMES}
    long = {(s, kind): {"Scheme": s, "Readings": kind} for s in SCHEMES for kind in readings}
    for (scheme, channel, kind), cell in cells.items():
        [found] = cell.result()
        own = {
            f"Error on `{channel}`, °C": number(found["rmse"]),
            f"Air time on `{channel}`": milliseconds(found["air_time_s"]),
        }
        if kind == "generated":
            short[scheme] |= own
        long[scheme, kind] |= own
        long[scheme, kind][f"`ok` on `{channel}`"] = percent(found["ok"])
        long[scheme, kind][f"Held on `{channel}`"] = percent(found["held"])
        if channel == "lab":
            long[scheme, kind]["Theory on `lab`"] = _ratio(found["predicted_rmse"], found["rmse"])
    yield README, "headline", list(short.values())
    yield PAGE, "intervals", list(long.values())


def rounds(pool: Executor, flags: argparse.Namespace) -> Tables:
    steady = np.random.default_rng(SEED).normal(21, 2, FEW_NODES)
    rows, four = np.tile(steady, (flags.rounds // 2, 1)), {"function": "mean,min,max,std"}
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "mean on `room`": ("room", {}),
        "the same with `host_delay_s = 0.003`": ({"model": "room", "host_delay_s": 0.003}, {}),
        "mean, min, max and std on `room`": ("room", four),
        "mean on `lab`": ("lab", {}),
        "mean, min, max and std on `lab`": ("lab", four),
    }
    periods_s = pool.map(Trial.period_s, [Trial(rows, *case) for case in cases.values()])
    found = dict(zip(cases, periods_s, strict=True))
    for board in ("uhd", "plutosdr", "hackrf"):
        count = BOARD_ROUNDS[board]
        with Network(board=board, nodes=FEW_NODES, seed=SEED) as network:
            times_s = [network.compute(steady).air_time_s for _ in range(count)]
        found[f"mean on `lab`, through a virtual `{board}`"] = float(np.mean(times_s[-6:]))
    table = [{"Work": work, "Air time": milliseconds(time_s)} for work, time_s in found.items()]
    yield PAGE, "rounds", table


def against_tdma(pool: Executor, flags: argparse.Namespace) -> Tables:
    plot = FIGURES / "air-time-against-nodes.png" if flags.write else None
    yield PAGE, "crossover", crossover.compare(pool, plot)


def channels(pool: Executor, flags: argparse.Namespace) -> Tables:
    separate, paper = {"model": "room", "antennas": "separate"}, {"scheme": "paper"}
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "`--channel ideal`": ("ideal", {}),
        "`--channel fading`": ("fading", {}),
        "`--channel cheap`": ("cheap", {}),
        "`--channel room --antennas separate`": (separate, {}),
        "the same, with `--sequences tones`": (separate, {"sequences": "tones"}),
        "`--tolerance 0.05`": ("lab", {"tolerance": 0.05}),
        "`--scheme paper --no-calibration`": ("lab", paper | {"calibration": False}),
    }
    trials = [Trial(generated(flags.rounds // 2, FEW_NODES), *case) for case in cases.values()]
    found = zip(cases, pool.map(Trial.figures, trials), strict=True)
    yield PAGE, "channels", [{"Flags": name} | _cells(figures) for name, [figures] in found]


def functions(pool: Executor, flags: argparse.Namespace) -> Tables:
    rows = generated(flags.rounds // 3, FEW_NODES)
    groups = (
        {"function": "max,median,count_above", "threshold": float(np.median(rows))},
        {"function": "sum,geomean,norm,std"},
    )
    trials = [Trial(rows, "lab", keys | {"symbols": 4000}) for keys in groups]
    found = [figures for group in pool.map(Trial.figures, trials) for figures in group]
    yield PAGE, "functions", [{"Function": f"`{f['function']}`"} | _cells(f) for f in found]


def disturbances(pool: Executor, flags: argparse.Namespace) -> Tables:
    calm = generated(DISTURBED_ROUNDS, FEW_NODES)
    step, outlier = calm.copy(), calm.copy()
    step[CAUSE_STARTS:] += 40
    outlier[CAUSE_STARTS:, -1] = 122
    causes: dict[str, dict[str, Any]] = {
        "all nodes step by 40 °C": {"rows": step},
        "one node jumps to 122 °C": {"rows": outlier},
        "three nodes die": {"deaths": (3, CAUSE_STARTS)},
    }
    for path in flags.interferers:
        for power_db in (-10, 10):
            on = {"first_round": CAUSE_STARTS, "last_round": INTERFERER_ENDS - 1}
            channel = {"interferer": {"file": path, "power_db": power_db} | on}
            causes[f"`{path.stem}` at {power_db:+} dB".replace("-1", "−1")] = {"channel": channel}
    table = []
    for name, cause in causes.items():
        trials = [
            Trial(**{"rows": calm, "channel": "lab", "keys": {"sequences": sequences}} | cause)
            for sequences in ("random", "tones")
        ]
        runs = list(pool.map(Trial.results, trials))
        during = [result for run in runs for result in run[CAUSE_STARTS:INTERFERER_ENDS]]
        since = INTERFERER_ENDS if "channel" in cause else CAUSE_STARTS
        waits = [min((r.round - since for r in ok(run[since:])), default=np.inf) for run in runs]
        table.append(
            {
                "Cause": name,
                f"`ok`, of {len(during)}": str(len(ok(during))),
                "Of those, far off": str(len(far_off(during))),
                "Rounds until `ok` again": str(max(waits)),
            }
        )
    yield PAGE, "disturbances", table


def _cells(found: dict[str, Any]) -> Row:
    return {
        "Error": number(found["rmse_all"]),
        "Air time": milliseconds(found["air_time_s"]),
        "`ok`": percent(found["ok"]),
        "Held": percent(found["held"]),
    }


def _ratio(predicted: float | None, measured: float | None) -> str:
    return f"{predicted / measured:.2f}" if predicted and measured else "none"


PARTS = {
    part.__name__: part
    for part in (headline, rounds, against_tdma, channels, functions, disturbances)
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"all, or of {', '.join(PARTS)}")
    parser.add_argument("--readings", type=Path, help="real ones, with a column per sensor")
    parser.add_argument("--transpose", action="store_true", help="they have a row per sensor")
    parser.add_argument("--interferers", type=Path, nargs="+", default=[], help="recordings")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="of each headline figure")
    parser.add_argument("--write", action="store_true", help="put the tables in their pages")
    flags = parser.parse_args()
    names = list(PARTS) if flags.parts == ["all"] else flags.parts or ["headline"]
    if unknown := set(names) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; choose all, or from {', '.join(PARTS)}")
    if flags.rounds < 3:
        parser.error("--rounds must be 3 or more")
    for name, flag in (("headline", "readings"), ("disturbances", "interferers")):
        if flags.write and name in names and not getattr(flags, flag):
            parser.error(f"the pages show {name} on real data, so --write needs --{flag}")
    with ProcessPoolExecutor() as pool:
        for name in names:
            print(f"measuring: {name}", file=sys.stderr)
            for page, marker, rows in PARTS[name](pool, flags):
                print(markdown(rows), flush=True)
                if flags.write:
                    write(page, f"accuracy.{marker}", markdown(rows))


if __name__ == "__main__":
    try:
        main()
    except ComacError as error:
        sys.exit(f"error: {error}")
