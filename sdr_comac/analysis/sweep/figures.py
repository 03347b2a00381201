"""A sweep's two figures: the error and the outage, measured and predicted."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from sdr_comac.analysis.figures import DPI
from sdr_comac.analysis.studies import Row
from sdr_comac.analysis.sweep.grid import describe, word
from sdr_comac.analysis.sweep.summary import Summary
from sdr_comac.arrays import Floats
from sdr_comac.config.sweep import Axis

PANEL_INCHES = (4.4, 3.3)
MAX_LEGEND_ENTRIES, MAX_TICKS = 24, 10
DECADE_STEPS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)
AIR_LABEL = "air time per result, ms"
_MARKERS = "os^Dv"


def thresholds(summaries: Sequence[Summary]) -> Floats:
    """Return round errors, ten per decade, over which these points' outages fall from 1 to 0."""
    scales = _scales(summaries)
    low, high = min(scales) / 30, max(scales) * 6
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    errors = np.array([float(f"{step}e{decade}") for decade in decades for step in DECADE_STEPS])
    return np.asarray(errors[(low <= errors) & (errors <= high)])


def _scales(summaries: Sequence[Summary]) -> list[float]:
    errors = (each.figures["rmse"] or each.figures["rmse_all"] for each in summaries)
    return [error for error in errors if error] or [1.0]


class Figures:
    """Has a row of panels for each function.

    The first axis of numbers lies along the panels, and the other axes tell the curves apart.
    """

    def __init__(self, axes: Sequence[Axis], summaries: Sequence[Summary], unit: str | None):
        numeric = [a for a in axes if all(type(value) in (int, float) for value in a.values)]
        self._x = next((axis for axis in numeric if len(axis.values) > 1), axes[0])
        self._numeric, self._unit = self._x in numeric, f", {unit}" if unit else ""
        self._functions = by_function(summaries)

    def error(self, path: Path) -> None:
        """Draw the rms error against the swept key, and against the air time."""

        def draw(panels: Sequence[Axes], summaries: list[Summary]) -> None:
            self._against_both(panels, summaries, "rmse", Summary.row)
            panels[0].set_ylabel(f"rms error of {summaries[0].function}{self._unit}")
            if any(each.figures["rmse_all"] for each in summaries):
                for panel in panels:
                    log_scale(panel, "y")

        self._save(path, 2, draw)

    def outage(self, path: Path, error: float | None) -> None:
        """Draw the outage likewise at one error, by default a middling one, and at every error."""

        def draw(panels: Sequence[Axes], summaries: list[Summary]) -> None:
            errors = thresholds(summaries)
            at = error or float(errors[np.searchsorted(errors, np.median(_scales(summaries)))])
            self._against_both(panels[:2], summaries, "outage", lambda each: each.row(at))
            panels[0].set_ylabel(f"{summaries[0].function}: share off by {at:g} or more")
            for number, (_, curve) in enumerate(self._curves(summaries)):
                for place, each in enumerate(curve):
                    style = _style(number) | {"alpha": 0.35 + 0.65 * (place + 1) / len(curve)}
                    rows = each.outage_rows(errors)
                    _curve(panels[2], errors, rows, "outage", style | {"markersize": 2})
            panels[2].set(xlabel=f"error{self._unit}", ylim=(-0.02, 1.02))
            log_scale(panels[2], "x")
            panels[2].set_title(f"darker along {self._x.keys[0]}", fontsize=9)

        self._save(path, 3, draw)

    def _save(
        self, path: Path, columns: int, draw: Callable[[Sequence[Axes], list[Summary]], None]
    ) -> None:
        groups = list(self._functions.values())
        with rc_context({"text.parse_math": False}):  # A label may hold a dollar sign.
            size = (PANEL_INCHES[0] * columns, PANEL_INCHES[1] * len(groups) + 0.7)
            figure = Figure(size, layout="constrained")
            rows = figure.subplots(len(groups), columns, sharey="row", squeeze=False)
            for panels, summaries in zip(rows, groups, strict=True):
                draw(panels, summaries)
            names = [name for name, _ in self._curves(groups[0])][:MAX_LEGEND_ENTRIES]
            keys = [Line2D([], [], ls="", label=n, **_style(k)) for k, n in enumerate(names) if n]
            keys.append(Line2D([], [], color="k", ls="", marker="o", label="measured, 95 % bar"))
            keys.append(Line2D([], [], color="k", linewidth=1, label="theory"))
            figure.legend(handles=keys, loc="outside lower center", ncols=columns + 1, fontsize=9)
            figure.savefig(path, dpi=DPI, format="png")

    def _curves(self, summaries: Sequence[Summary]) -> list[tuple[str, list[Summary]]]:
        curves: dict[str, list[Summary]] = {}
        for each in sorted(summaries, key=self._place):
            rest = {k: v for k, v in each.values.items() if k not in (*self._x.keys, "function")}
            curves.setdefault(describe(rest), []).append(each)
        return list(curves.items())

    def _place(self, summary: Summary) -> float:
        value = summary.values[self._x.keys[0]]
        return float(value if self._numeric else self._x.values.index(value))

    def _against_both(
        self,
        panels: Sequence[Axes],
        summaries: list[Summary],
        key: str,
        row_of: Callable[[Summary], Row],
    ) -> None:
        by_key, by_air = panels
        for number, (_, curve) in enumerate(self._curves(summaries)):
            rows, joined = list(map(row_of, curve)), self._numeric and len(curve) > 1
            _curve(by_key, list(map(self._place, curve)), rows, key, _style(number), joined)
            _curve(by_air, 1000 * _column(rows, "air_time_s"), rows, key, _style(number), joined)
        ticks = {self._place(each): word(each.values[self._x.keys[0]]) for each in summaries}
        if self._numeric and _spans_decades(list(ticks)):
            log_scale(by_key, "x")
        if len(ticks) <= MAX_TICKS or not self._numeric:
            by_key.set_xticks(list(ticks), list(ticks.values()))
            by_key.xaxis.set_minor_locator(NullLocator())
        if _spans_decades([each.figures["air_time_s"] for each in summaries]):
            log_scale(by_air, "x")
        by_key.set_xlabel(" = ".join(self._x.keys))
        by_air.set_xlabel(AIR_LABEL)


def by_function(summaries: Sequence[Summary]) -> dict[str, list[Summary]]:
    """Group summaries by their function, whose errors have a scale of their own."""
    groups: dict[str, list[Summary]] = {}
    for summary in summaries:
        groups.setdefault(summary.function, []).append(summary)
    return groups


def log_scale(panel: Axes, side: str) -> None:
    """Make the `x` or `y` axis logarithmic, with plain numbers on it."""
    panel.set(**{f"{side}scale": "log"})
    axis = panel.xaxis if side == "x" else panel.yaxis
    low, high = axis.get_view_interval()
    steps = (1.0,) if high > 300 * low else (1, 2, 5) if high > 4 * low else DECADE_STEPS
    axis.set_major_locator(LogLocator(subs=steps, numticks=30))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _spans_decades(values: Sequence[float]) -> bool:
    return 0 < 8 * min(values) <= max(values)


def _style(number: int) -> dict[str, Any]:
    marker = _MARKERS[number // 10 % len(_MARKERS)]
    return {"color": colormaps["tab10"](number % 10), "marker": marker, "markersize": 4}


def _curve(
    panel: Axes, x: Any, rows: list[Row], key: str, style: dict[str, Any], joined: bool = True
) -> None:
    """Draw measurements with their bars, and theory. Hollow marks count `degraded` values too."""
    y, low, high = (_column(rows, key + suffix) for suffix in ("", "_low", "_high"))
    panel.errorbar(x, y, [y - low, high - y], linestyle="", elinewidth=1, **style)
    theory = {"linewidth": 1, "marker": ""} if joined else {"linestyle": "", "marker": "_"}
    panel.plot(x, _column(rows, f"predicted_{key}"), **style | {"markersize": 16} | theory)
    if f"{key}_all" in rows[0]:
        every = _column(rows, f"{key}_all")
        panel.plot(x, np.where(every <= high, np.nan, every), ls="", fillstyle="none", **style)
    panel.grid(True, alpha=0.3)


def _column(rows: list[Row], key: str) -> Floats:
    return np.array([row[key] for row in rows], dtype=np.float64)
