"""`vector_mean` with 10 nodes at 4 symbols per component: its error, air time and cost."""

import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.report import Row, cpu_s, figure, main, require
from sdr_comac import Network
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.launcher.simulation import Simulation

NODES, LOOKS = 10, 2
LAYER_SHARES, LAYER_SCALES = (0.05, 0.25, 0.6, 0.1), (1.0, 1e-3, 3e-2, 1e-3)
CASES = (
    ("lab", 21_840, 20),
    ("room", 21_840, 40),
    ("cheap", 21_840, 5),
    ("lab", 100_000, 1),
    ("lab", 300_000, 1),
    ("lab", 1_000_000, 1),
)
"""Channel, length and rounds."""


def case(channel: str, length: int, rounds: int) -> Row:
    """Run in a process of its own, so that the peak memory is this case's."""
    keys = {"nodes": NODES, "function": "vector_mean", "length": length, "seed": 1}
    keys |= {"symbols": 2 * LOOKS * length, "range": (-10, 10)}
    simulation, rng = Simulation(flowgraph_of(None, channel, None, keys)), np.random.default_rng(1)
    simulation.start()
    edges = np.rint(np.cumsum([0, *LAYER_SHARES]) * length).astype(int)
    measured, ratios, vectors = [], [], np.empty((NODES, length))
    for _ in range(rounds):
        rng.standard_normal(out=vectors)
        vectors *= np.repeat(LAYER_SCALES, np.diff(edges))
        time_s, [result] = cpu_s(partial(simulation.compute, vectors))
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        measured.append((time_s, result.air_time_s, result.status == "ok", np.nan))
        if result.status == "ok":
            truth, parts = result.array("truth"), ((sign * vectors).clip(0) for sign in (1, -1))
            law = sum(p.sum(0) ** 2 - np.einsum("kn,kn->n", p, p) for p in parts) / LOOKS / NODES**2
            errors, expected = np.add.reduceat([(result.array() - truth) ** 2, law], edges[:-1], 1)
            held = np.mean((result.array("low") <= truth) & (truth <= result.array("high")))
            measured[-1] = (*measured[-1][:3], held)
            ratios.append(errors / expected)
    require(bool(ratios), f"no result on {channel} is ok")
    times_s, air_times_s, ok, held = np.array(measured).T
    with Network(channel=channel, **keys) as network:
        network.compute([None] * NODES)  # This waits for start-up.
        start_s = time.monotonic()
        require(network.compute(vectors).value is not None, "Network's result has failed")
        wall_s = time.monotonic() - start_s
    return {
        "Channel": f"`{channel}`",
        "Components": f"{length:,}",
        "Rounds `ok`": f"{ok.sum():.0f} of {rounds}",
        "Air time, median": f"{np.median(air_times_s):.3g} s",
        "Squared error over the law's, by layer": " to ".join(
            f"{end(np.mean(ratios, axis=0)):.2f}" for end in (np.min, np.max)
        ),
        "Intervals that hold": f"{100 * np.nanmean(held):.1f} %",
        "`simulate`, CPU time": figure(np.median(times_s), "s"),
        "`simulate`, peak memory": figure(peak_mb, "MB"),
        "`Network`, wall time": figure(wall_s, "s"),
    }


def measure(quick: bool) -> Iterator[Row]:
    cases = CASES[:-2] if quick else CASES
    for channel, length, rounds in cases:
        with ProcessPoolExecutor(1) as pool:
            yield pool.submit(case, channel, length, min(rounds, 3) if quick else rounds).result()


if __name__ == "__main__":
    main(__doc__, measure)
