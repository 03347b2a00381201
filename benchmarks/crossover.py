"""Air time against the number of nodes at equal error: where computing in the air beats TDMA."""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from benchmarks.report import Row
from benchmarks.trials import SEED, TOLD_RANGE, Trial, generated
from sdr_comac.analysis.figures import DPI
from sdr_comac.analysis.sweep.figures import log_scale
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.planning.plan import Option, Plan
from sdr_comac.planning.requirements import Requirements

RMSE = 0.05
NEVER_S = 1e9
"""Stands for the air time of a scheme that cannot meet the error."""
MEAN, SPREAD = 21.0, 2.0
NODES = (4, 16, 32, 64, 128, 256, 512, 1024)
MEASURED_NODES, ROUNDS, SETTLING = (16, 64), 48, 8
AIRS = {"`room`": ("room", None), "`lab`": ("lab", None), "`lab` on HackRFs": ("lab", "hackrf")}
CURVES = {"balanced": "#009e73", "balanced, tones": "#0072b2", "TDMA": "#d55e00"}


def planned(air: str, nodes: int) -> list[Option]:
    """Return the quickest setting of each curve's scheme that meets the error."""
    graph = flowgraph_of(None, *AIRS[air], {"nodes": nodes, "range": TOLD_RANGE, "seed": SEED})
    plan = Plan(graph, Requirements(mean=MEAN, spread=SPREAD, error=RMSE, outage=2 * ndtr(-1.0)))
    over_the_air = [plan.over_the_air("balanced", each) for each in ("random", "tones")]
    return [*over_the_air, plan.tdma("tdma", TOLD_RANGE)]


def measured_s(channel: str, nodes: int, option: Option) -> float:
    """Run a setting on readings with the planned spread, and return its mean air time."""
    rows = generated(ROUNDS, nodes)
    rows = MEAN + SPREAD * (rows - rows.mean()) / rows.std()
    keys = {"sequences": option.sequences, "symbols": option.symbols}
    keys = {"scheme": option.scheme, "range": TOLD_RANGE} | (
        {"bits": option.bits} if option.bits else keys
    )
    return float(np.mean([r.air_time_s for r in Trial(rows, channel, keys).results()[SETTLING:]]))


def crossing(ours: np.ndarray, tdma: np.ndarray) -> str:
    """Say from how many nodes on one curve lies below the other."""
    lead = np.nan_to_num(tdma, nan=NEVER_S) - np.nan_to_num(ours, nan=2 * NEVER_S)
    behind = np.flatnonzero(lead <= 0)
    if not len(behind):
        return f"from {NODES[0]} nodes or fewer"
    if (last := behind[-1]) == len(NODES) - 1:
        return f"not up to {NODES[-1]} nodes"
    nodes = np.interp(0, lead[last : last + 2], NODES[last : last + 2])
    return f"from about {float(f'{nodes:.1g}'):.0f} nodes"


def compare(pool: Executor, plot: Path | None) -> list[Row]:
    """Return where each scheme starts to win, and draw the curves."""
    options = {air: list(pool.map(partial(planned, air), NODES)) for air in AIRS}
    times_s = {
        air: np.array([[o.air_time_s if o.feasible else np.nan for o in each] for each in found]).T
        for air, found in options.items()
    }
    if plot:
        marks = {
            (air, nodes, curve): pool.submit(measured_s, channel, nodes, option)
            for air, (channel, board) in AIRS.items()
            for nodes in MEASURED_NODES * (not board)
            for curve, option in zip(CURVES, options[air][NODES.index(nodes)], strict=True)
            if option.feasible
        }
        _draw(times_s, {key: mark.result() for key, mark in marks.items()}, plot)
    return [
        {"Takes less air time than TDMA": curve}
        | {air: crossing(each[index], each[-1]) for air, each in times_s.items()}
        for index, curve in enumerate(list(CURVES)[:-1])
    ]


def _draw(
    times_s: dict[str, np.ndarray], marks_s: dict[tuple[str, int, str], float], path: Path
) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3.5), layout="constrained")
    panels = dict(zip(AIRS, figure.subplots(1, len(AIRS)), strict=True))
    for (air, nodes, curve), time_s in marks_s.items():
        panels[air].plot(nodes, 1000 * time_s, "o", color=CURVES[curve], markersize=5)
    for air, panel in panels.items():
        lines = [
            panel.plot(
                NODES, 1000 * each, "--" if "tones" in curve else "-", color=colour, label=curve
            )[0]
            for (curve, colour), each in zip(CURVES.items(), times_s[air], strict=True)
        ]
        panel.set(title=air.replace("`", ""), xlabel="nodes")
        log_scale(panel, "x")
        log_scale(panel, "y")
        panel.set_xticks([4, 16, 64, 256, 1024])
        panel.grid(alpha=0.3)
    figure.axes[0].set_ylabel(f"air time for an rms error of {RMSE} °C, ms")
    lines += panel.plot([], [], "ko", markersize=5, label="measured; lines are predicted")
    figure.legend(handles=lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=DPI)
