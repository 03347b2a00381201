"""Writes the tables of `comac study paper` as CSV files and figures."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdr_comac.analysis import plotting
from sdr_comac.analysis.plotting import COLOURS, column, positive
from sdr_comac.analysis.studies import Row

SCHEME_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"color": COLOURS[0]},
    "balanced": {"color": COLOURS[2]},
    "tdma": {"color": COLOURS[1]},
    "tdma-informed": {"color": COLOURS[4]},
    "tdma-equal-power": {"color": COLOURS[6], "linestyle": ":"},
}
LEAST_OUTAGE = 1e-3
"""Ten of the usual 10,000 trials."""
OUTAGE_LABEL, EPSILON_LABEL, RMSE_LABEL = "P(|E| ≥ ε)", "ε, a share of the range", "rms error, °C"


def write(folder: Path, name: str, rows: list[Row], formats: Sequence[str] = ()) -> list[Path]:
    """Write one table as `name.csv`, `name.png` and in any other formats. Return the paths."""
    table_path, (title, draw) = folder / f"{name}.csv", _FIGURES[name]
    plotting.write_table(table_path, rows)
    with plotting.house_style():
        figure = draw(rows)
        figure.suptitle(title, fontsize=11)
        return [table_path, *plotting.save(figure, folder / name, formats)]


def _accuracy(rows: list[Row]) -> Figure:
    figure = Figure((8, 4.4))
    axes = figure.subplots()
    for colour, (nodes, some) in zip(COLOURS, _grouped(rows, "nodes").items(), strict=False):
        _curve(axes, some, "epsilon", "simulated", color=colour, label=f"K = M = {nodes}")
        epsilon = column(some, "epsilon")
        axes.plot(epsilon, column(some, "analytic"), "o", color=colour, markersize=3)
        if "unbiased" in some[0]:
            axes.plot(epsilon, positive(column(some, "unbiased")), "--", color=colour, linewidth=1)
    axes.plot([], [], "k-", label="simulated, with 95 % band")
    axes.plot([], [], "ko", markersize=3, label="closed form")
    if "unbiased" in rows[0]:
        axes.plot([], [], "k--", linewidth=1, label="unbiased estimator")
    axes.set(xlabel=EPSILON_LABEL, ylabel=OUTAGE_LABEL, xlim=(0, 0.2))
    plotting.outage_scale(axes, LEAST_OUTAGE)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _comparison(rows: list[Row]) -> Figure:
    figure = Figure((10, 4.8))
    panels = figure.subplot_mosaic("abcRR;defRR")
    for key, (snr_db, at_snr) in zip("abcdef", _grouped(rows, "snr_db").items(), strict=True):
        axes = panels[key]
        for scheme, some in _grouped(at_snr, "scheme").items():
            _curve(axes, some, "epsilon", "outage", **SCHEME_STYLES[scheme])
        axes.set(xscale="log", xlim=(1e-4, 1))
        plotting.tick_at(axes, {0.001: "0.001", 0.01: "0.01", 0.1: "0.1"})
        plotting.outage_scale(axes, LEAST_OUTAGE)
        axes.set(xlabel="ε" if key in "def" else "", ylabel=OUTAGE_LABEL if key in "ad" else "")
        axes.set_title(f"{snr_db} dB", fontsize=10)
        axes.tick_params(labelleft=key in "ad", labelbottom=key in "def")
    once = [row for row in rows if row["epsilon"] == rows[0]["epsilon"]]
    _errors(panels["R"], once, "snr_db", "SNR_f, dB")
    panels["R"].set_title("equal time; solid: equal energy too", fontsize=10)
    figure.legend(loc="outside lower center", ncols=len(SCHEME_STYLES))
    return figure


def _sweep(x: str, label: str, rows: list[Row], *, split: str = "", scale: str = "") -> Figure:
    groups = _grouped(rows, split) if split else {"": rows}
    figure = Figure((9 if split else 7, 3.8))
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for axes, (name, some) in zip(panels, groups.items(), strict=True):
        _errors(axes, some, x, label)
        axes.set_title(_PANEL_TITLES.get(name, ""), fontsize=10)
        axes.label_outer()
        if scale:
            ticks = list(_grouped(some, x))
            axes.set_xscale(scale)
            plotting.tick_at(axes, {tick: str(tick) for tick in ticks})
            axes.set_xlim(ticks[0] * 0.9, ticks[-1] * 1.1)
    panels[0].legend()
    return figure


def _errors(axes: Axes, rows: list[Row], x: str, label: str) -> None:
    for scheme, some in _grouped(rows, "scheme").items():
        _curve(axes, some, x, "rmse", marker=".", label=scheme, **SCHEME_STYLES[scheme])
    axes.set(xlabel=label, ylabel=RMSE_LABEL)
    plotting.log_scale(axes, "y")


def _curve(axes: Axes, rows: list[Row], x: str, y: str, **style: Any) -> None:
    at, values, low, high = (column(rows, key) for key in (x, y, f"{y}_low", f"{y}_high"))
    axes.plot(at, positive(values), linewidth=1.3, **style)
    axes.fill_between(at, low, high, values > 0, color=style["color"], alpha=0.25, linewidth=0)


def _grouped(rows: list[Row], key: str) -> dict[Any, list[Row]]:
    return plotting.grouped(rows, itemgetter(key))


_PANEL_TITLES = {
    "covering": "a window that covers every burst",
    "nominal": "a window of one slot's length",
    "each node": "each node has its own error",
    "common": "all nodes have the same error",
}
_FIGURES: dict[str, tuple[str, Callable[[list[Row]], Figure]]] = {
    "paper-1-mean": ("Example 1: outage of the arithmetic mean", _accuracy),
    "paper-2-geomean": ("Example 2: outage of the geometric mean", _accuracy),
    "paper-3-tdma-mean": ("Example 3: arithmetic mean, K = 25, Q = 10, M = 250", _comparison),
    "paper-4-tdma-geomean": ("Example 4: geometric mean, K = 250, Q = 10, M = 2500", _comparison),
    "sweep-misalignment": (
        "Burst misalignment: K = 25, M = 250, 20 dB",
        partial(
            _sweep, "spread_symbols", "spread of starts, symbols", split="window", scale="symlog"
        ),
    ),
    "sweep-channel-estimate": (
        "Channel-estimate error: K = 25, M = 250, 20 dB",
        partial(_sweep, "error_db", "rms error of the power gain, dB", split="kind"),
    ),
    "sweep-nodes": (
        "Network size: M = 250, 20 dB",
        partial(_sweep, "nodes", "nodes, K", scale="log"),
    ),
}
