"""Air time against the number of nodes at equal error: where computing in the air beats TDMA.

`comac plan` extrapolates the curves from a small network. The sizes on both sides of each crossing
are then simulated whole, and so on if that moves the crossing.
"""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from benchmarks.report import Row
from benchmarks.trials import SEED, TOLD_RANGE
from sdr_comac.analysis import plotting
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.planning.plan import Plan
from sdr_comac.planning.requirements import Requirements

RMSE = 0.05
NEVER_S = 1e9
"""Stands for the air time of a scheme that cannot meet the error."""
MEAN, SPREAD = 21.0, 2.0
NODES, FEW_NODES = (4, 16, 32, 64, 128, 256, 512, 1024), 16
AIRS = ("room", "lab")
CURVES = {"balanced": "#009e73", "balanced, tones": "#0072b2", "TDMA": "#d55e00"}


def planned_s(air: str, simulated_nodes: int, nodes: int) -> list[float]:
    """Return each curve's air time with a setting that meets the error, or NaN if none does."""
    graph = flowgraph_of(None, air, None, {"nodes": nodes, "range": TOLD_RANGE, "seed": SEED})
    wish = {"mean": MEAN, "spread": SPREAD, "error": RMSE, "outage": 2 * ndtr(-1.0)}
    plan = Plan(graph, Requirements(simulated_nodes=simulated_nodes, **wish))
    options = [plan.over_the_air("balanced", each) for each in ("random", "tones")]
    options.append(plan.tdma("tdma", TOLD_RANGE))
    return [option.air_time_s if option.feasible else np.nan for option in options]


def curves_s(pool: Executor, air: str) -> tuple[np.ndarray, list[int]]:
    """Return air times shaped (curves, sizes), and the sizes' indices that were simulated whole."""
    times_s = np.array(list(pool.map(partial(planned_s, air, FEW_NODES), NODES))).T
    whole = {index for index, nodes in enumerate(NODES) if nodes <= FEW_NODES}
    while True:
        lasts = [_last_behind(_lead_s(ours, times_s[-1])) for ours in times_s[:-1]]
        sides = {side for last in lasts for side in (last, last + 1) if 0 <= side < len(NODES)}
        if not (wanted := sorted(sides - whole)):
            return times_s, sorted(whole)
        found = pool.map(partial(planned_s, air, NODES[-1]), [NODES[index] for index in wanted])
        times_s[:, wanted] = np.array(list(found)).T
        whole |= sides


def crossing(ours: np.ndarray, tdma: np.ndarray) -> str:
    """Say from how many nodes on one curve lies below the other."""
    lead_s = _lead_s(ours, tdma)
    last = _last_behind(lead_s)
    if last < 0:
        return f"from {NODES[0]} nodes or fewer"
    if last == len(NODES) - 1:
        return f"not up to {NODES[-1]} nodes"
    nodes = np.interp(0, lead_s[last : last + 2], NODES[last : last + 2])
    return f"from about {float(f'{nodes:.1g}'):.0f} nodes"


def compare(pool: Executor, plot: Path | None) -> list[Row]:
    """Return where each scheme starts to win, and draw the curves."""
    found = {air: curves_s(pool, air) for air in AIRS}
    if plot:
        with plotting.house_style():
            plotting.save(_figure(found), plot.with_suffix(""))
    return [
        {"Takes less air time than TDMA": curve}
        | {f"`{air}`": crossing(times_s[index], times_s[-1]) for air, (times_s, _) in found.items()}
        for index, curve in enumerate(list(CURVES)[:-1])
    ]


def _lead_s(ours: np.ndarray, tdma: np.ndarray) -> np.ndarray:
    return np.nan_to_num(tdma, nan=NEVER_S) - np.nan_to_num(ours, nan=2 * NEVER_S)


def _last_behind(lead_s: np.ndarray) -> int:
    """Return the index of the largest size at which TDMA is quicker, or −1 if there is none."""
    return int(np.flatnonzero(lead_s <= 0).max(initial=-1))


def _figure(found: dict[str, tuple[np.ndarray, list[int]]]) -> Figure:
    figure = Figure((8, 3.5))
    panels = np.ravel(figure.subplots(1, len(found)))
    for panel, (air, (times_s, whole)) in zip(panels, found.items(), strict=True):
        lines = []
        for (curve, colour), each in zip(CURVES.items(), times_s, strict=True):
            look = {"color": colour, "label": curve, "markevery": whole, "markersize": 5}
            lines += panel.plot(NODES, 1000 * each, "o--" if "tones" in curve else "o-", **look)
        panel.set(title=air, xlabel="nodes")
        plotting.log_scale(panel, "x")
        plotting.log_scale(panel, "y")
        plotting.tick_at(panel, {nodes: str(nodes) for nodes in NODES if np.log2(nodes) % 2 == 0})
    panels[0].set_ylabel(f"air time for an rms error of {RMSE} °C, ms")
    lines += panel.plot([], [], "ko", markersize=5, label="simulated whole; the rest extrapolated")
    figure.legend(handles=lines, loc="outside lower center", ncols=4, frameon=False)
    return figure
