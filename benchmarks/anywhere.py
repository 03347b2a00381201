"""Runs the mean on many draws of the `anywhere` channel, and says how many networks work.

Each draw has 2 to 10 nodes, and takes the schemes in turn. A network works if 85 % of its rounds
are `ok` with every node. For any other, this prints what was drawn and what was logged.
"""

import argparse
import logging
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import Row, markdown, write
from benchmarks.trials import generated, milliseconds, percent
from sdr_comac import Result, simulate
from sdr_comac.analysis.scores import coverage, far_off, ok
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
SCHEMES: dict[str, dict[str, Any]] = {
    "balanced": {},
    "balanced, on tones": {"sequences": "tones"},
    "the paper's": {"scheme": "paper"},
    "TDMA": {"scheme": "tdma"},
}
WORKING_SHARE = 0.85


@dataclass
class Draw:
    """One network's results, and the lines that any of its parties logged."""

    seed: int
    scheme: str
    results: list[Result]
    log: list[str]

    @property
    def whole_share(self) -> float:
        return sum(not result.missing for result in ok(self.results)) / len(self.results)


class Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or record.name.startswith("sdr_comac.channel"):
            self.lines.append(record.getMessage())


def run(table: np.ndarray, rounds: int, seed: int) -> Draw:
    rng, scheme = np.random.default_rng(seed), list(SCHEMES)[seed % len(SCHEMES)]
    columns = rng.choice(table.shape[1], rng.integers(2, 11), replace=False)
    rows = table[rng.integers(len(table) - rounds + 1) :][:rounds, columns]
    logger, lines = logging.getLogger("sdr_comac"), Lines()
    logger.setLevel(logging.INFO)
    logger.addHandler(lines)
    try:
        results = simulate(rows, channel="anywhere", seed=seed, **SCHEMES[scheme])
    finally:
        logger.removeHandler(lines)
    return Draw(seed, scheme, list(map(of_the_heard, results, rows)), lines.lines)


def of_the_heard(result: Result, row: np.ndarray) -> Result:
    """A result names the nodes that it lacks, so its truth is the mean of the others."""
    heard = [value for k, value in enumerate(row) if f"node{k}" not in result.missing]
    return replace(result, truth=float(np.nanmean(heard))) if heard else result


def summary(name: str, draws: list[Draw]) -> Row:
    results = [result for draw in draws for result in draw.results]
    analog = [result for draw in draws if draw.scheme != "TDMA" for result in draw.results]
    working = sum(draw.whole_share >= WORKING_SHARE for draw in draws)
    return {
        "Scheme": name,
        "Networks that work": f"{working} of {len(draws)}",
        "`ok`": percent(len(ok(results)) / len(results)),
        "Held": f"{100 * coverage(analog or results):.1f} %",
        "Far off": f"{len(far_off(results))} of {len(ok(results))}",
        "Median air time": milliseconds(float(np.median([r.air_time_s for r in results]))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.anywhere", description=__doc__)
    parser.add_argument("--readings", type=Path, help="real ones, with a column per sensor")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--write", action="store_true", help="put the table in docs/accuracy.md")
    flags = parser.parse_args()
    table = generated(144, 50)
    if flags.readings:
        found = open_table(ReadingsSpec(file=flags.readings))
        table = np.array([found.row(k) for k in range(found.num_rounds or 0)])
    if len(table) < flags.rounds or table.shape[1] < 10:
        parser.error(f"the readings need 10 sensors and {flags.rounds} rounds")
    seeds = range(flags.first_seed, flags.first_seed + flags.draws)
    with ProcessPoolExecutor() as pool:
        draws = list(pool.map(partial(run, table, flags.rounds), seeds))
    for draw in draws:
        if draw.whole_share < WORKING_SHARE:
            reasons = Counter(reason for result in draw.results for reason in result.reasons)
            print(f"seed {draw.seed}, {draw.scheme}: {percent(draw.whole_share)}, {dict(reasons)}")
            print(*(f"    {line}" for line in draw.log), sep="\n")
    groups = {name: [draw for draw in draws if draw.scheme == name] for name in SCHEMES}
    rows = [summary(name, group) for name, group in (groups | {"all": draws}).items() if group]
    print(markdown(rows))
    if flags.write:
        write(PAGE, "anywhere", markdown(rows))


if __name__ == "__main__":
    main()
