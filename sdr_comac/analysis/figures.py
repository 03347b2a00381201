"""Writes the tables of `comac study paper` as CSV files and figures."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from sdr_comac.analysis.studies import Row
from sdr_comac.errors import ComacError

DPI = 100
SCHEME_STYLES: dict[str, dict[str, Any]] = {
    "paper": {"color": "#0072b2"},
    "balanced": {"color": "#009e73"},
    "tdma": {"color": "#d55e00"},
    "tdma-informed": {"color": "#e69f00"},
    "tdma-equal-power": {"color": "#777777", "linestyle": ":"},
}
SIZE_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
OUTAGE_LABEL, EPSILON_LABEL, RMSE_LABEL = "P(|E| ≥ ε)", "ε, a share of the range", "rms error, °C"


def write(folder: Path, name: str, rows: list[Row]) -> list[Path]:
    """Write one table as `name.csv` and `name.png`, and return their paths."""
    table_path, figure_path = folder / f"{name}.csv", folder / f"{name}.png"
    title, draw = _FIGURES[name]
    figure = draw(rows)
    figure.suptitle(title, fontsize=11)
    try:
        with table_path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        figure.savefig(figure_path, dpi=DPI)
    except OSError as error:
        raise ComacError(f"cannot write {name} in {folder}: {error.strerror}") from None
    return [table_path, figure_path]


def _accuracy(rows: list[Row]) -> Figure:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for colour, (nodes, some) in zip(SIZE_COLOURS, _grouped(rows, "nodes").items(), strict=True):
        _curve(axes, some, "epsilon", "simulated", color=colour, label=f"K = M = {nodes}")
        epsilon = _column(some, "epsilon")
        axes.plot(epsilon, _column(some, "analytic"), "o", color=colour, markersize=3)
        if "unbiased" in some[0]:
            axes.plot(epsilon, _column(some, "unbiased"), "--", color=colour, linewidth=1)
    axes.plot([], [], "k-", label="simulated, with 95 % band")
    axes.plot([], [], "ko", markersize=3, label="closed form")
    if "unbiased" in rows[0]:
        axes.plot([], [], "k--", linewidth=1, label="unbiased estimator, simulated")
    axes.set(xlabel=EPSILON_LABEL, ylabel=OUTAGE_LABEL, xlim=(0, 0.2), ylim=(0, 1))
    axes.legend(fontsize=9)
    return figure


def _comparison(rows: list[Row]) -> Figure:
    figure = Figure((10, 4.8), layout="constrained")
    panels = figure.subplot_mosaic("abcRR;defRR")
    for key, (snr_db, at_snr) in zip("abcdef", _grouped(rows, "snr_db").items(), strict=True):
        axes = panels[key]
        for scheme, some in _grouped(at_snr, "scheme").items():
            _curve(axes, some, "epsilon", "outage", **SCHEME_STYLES[scheme])
        axes.set(xscale="log", ylim=(0, 1.02), xticks=[1e-3, 1e-2, 1e-1])
        axes.set(xlabel="ε" if key in "def" else "", ylabel=OUTAGE_LABEL if key in "ad" else "")
        axes.set_title(f"{snr_db} dB", fontsize=10)
        axes.tick_params(labelleft=key in "ad", labelbottom=key in "def")
    once = [row for row in rows if row["epsilon"] == rows[0]["epsilon"]]
    _errors(panels["R"], once, "snr_db", "SNR$_f$, dB")
    figure.legend(loc="outside lower center", ncols=len(SCHEME_STYLES), fontsize=9)
    return figure


def _sweep(x: str, label: str, rows: list[Row], *, split: str = "", scale: str = "") -> Figure:
    groups = _grouped(rows, split) if split else {"": rows}
    figure = Figure((9 if split else 7, 3.8), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for axes, (name, some) in zip(panels, groups.items(), strict=True):
        _errors(axes, some, x, label)
        axes.set_title(_PANEL_TITLES.get(name, ""), fontsize=10)
        axes.label_outer()
        if scale:
            ticks = list(_grouped(some, x))
            axes.set_xscale(scale)
            axes.set_xticks(ticks, [str(tick) for tick in ticks])
            axes.set_xlim(ticks[0] * 0.9, ticks[-1] * 1.1)
            axes.xaxis.set_minor_locator(NullLocator())
    panels[0].legend(fontsize=9)
    return figure


def _errors(axes: Axes, rows: list[Row], x: str, label: str) -> None:
    for scheme, some in _grouped(rows, "scheme").items():
        _curve(axes, some, x, "rmse", marker=".", label=scheme, **SCHEME_STYLES[scheme])
    axes.set(xlabel=label, ylabel=RMSE_LABEL, yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3), numticks=12))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _curve(axes: Axes, rows: list[Row], x: str, y: str, **style: Any) -> None:
    at, low, high = (_column(rows, key) for key in (x, f"{y}_low", f"{y}_high"))
    axes.plot(at, _column(rows, y), linewidth=1.3, **style)
    axes.fill_between(at, low, high, color=style["color"], alpha=0.25, linewidth=0)
    axes.grid(True, alpha=0.3)


def _column(rows: list[Row], key: str) -> Any:
    return np.array([row[key] for row in rows], dtype=np.float64)


def _grouped(rows: list[Row], key: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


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
