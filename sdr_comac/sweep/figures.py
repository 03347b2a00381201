"""A sweep's two figures: the error and the outage, against the swept key and against their cost."""

import math
import re
from collections.abc import Callable, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from sdr_comac.analysis import plotting
from sdr_comac.analysis.plotting import COLOURS, DECADE_STEPS, column, grouped, positive
from sdr_comac.analysis.studies import Row
from sdr_comac.common.arrays import Floats
from sdr_comac.config.sweep import SweepSpec
from sdr_comac.sweep.grid import describe, word
from sdr_comac.sweep.summary import Summary

WIDTH_INCHES, PANEL_INCHES, LEGEND_ROW_INCHES = 11.0, 3.2, 0.21
MAX_LEGEND_ENTRIES, MAX_TICKS = 24, 10
MARKERS = "osD^P<>X"

_FOLDERS = re.compile(r".*/(?=[^/]+\.py:)")
_KEYS: dict[str, dict[str, Any]] = {
    "measured, with 95 % bar": {"linestyle": "", "marker": "o", "markersize": 4},
    "closed form": {"linestyle": "-", "linewidth": 1},
    "joins measurements; no closed form": {"linestyle": ":", "linewidth": 1},
    "degraded values included": {"linestyle": "", "marker": "o", "fillstyle": "none"},
    "none seen: 95 % upper bound": {"linestyle": "", "marker": "v", "fillstyle": "none"},
}
MEASURED, THEORY, JOINED, DEGRADED, NONE_SEEN = _KEYS


class Curve(NamedTuple):
    """Points that differ only along the figure's first axis, in its order."""

    name: str
    points: list[Summary]
    style: dict[str, Any]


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
    """Has panels and a legend for each function.

    The first axis of numbers lies along the panels, and the other axes tell the curves apart.
    """

    def __init__(self, spec: SweepSpec, summaries: Sequence[Summary], unit: str | None) -> None:
        axes = spec.axes
        numeric = [a for a in axes if all(type(value) in (int, float) for value in a.values)]
        self._x = next((axis for axis in numeric if len(axis.values) > 1), axes[0])
        self._numeric, self._unit = self._x in numeric, f", {unit}" if unit else ""
        self._compares_schemes = any(key.endswith("scheme") for a in axes for key in a.keys)
        self._spec, self._functions = spec, grouped(summaries, attrgetter("function"))

    def write(self, folder: Path) -> None:
        """Write both figures."""
        with plotting.house_style():
            for name, figure in (("error", self.error), ("outage", self.outage)):
                plotting.save(figure(), folder / name, self._spec.figure_formats)

    def error(self) -> Figure:
        """Draw the rms error against the swept key, the air time and the energy."""
        return self._figure(1, self._draw_error)

    def outage(self) -> Figure:
        """Draw the outage likewise at one error, by default a middling one, and at every error."""
        return self._figure(2, self._draw_outage)

    def _figure(self, rows: int, draw: Callable[[SubFigure, list[Summary]], None]) -> Figure:
        groups = list(self._functions.values())
        entries = min(len(self._curves(groups[0])), MAX_LEGEND_ENTRIES) + len(_KEYS)
        inches = rows * PANEL_INCHES + LEGEND_ROW_INCHES * entries / 2
        figure = Figure((WIDTH_INCHES, inches * len(groups)))
        parts = np.ravel(figure.subfigures(len(groups), 1, squeeze=False))
        for part, summaries in zip(parts, groups, strict=True):
            draw(part, summaries)
        return figure

    def _draw_error(self, part: SubFigure, summaries: list[Summary]) -> None:
        panels = self._against_key_and_costs(part, summaries, "rmse", Summary.row)
        panels[0].set_ylabel(f"rms error of {summaries[0].function}{self._unit}")
        if any(each.figures["rmse_all"] for each in summaries):
            plotting.log_scale(panels[0], "y")
            errors = [line.get_ydata() for line in panels[0].lines]
            # A bar may reach down to 0, so the marks set the lower end.
            panels[0].set_ylim(bottom=np.nanmin(positive(np.hstack(errors))) / 1.5)

    def _draw_outage(self, part: SubFigure, summaries: list[Summary]) -> None:
        top, bottom = np.ravel(part.subfigures(2, 1, squeeze=False, height_ratios=(1.15, 1)))
        errors, function = thresholds(summaries), summaries[0].function
        middling = float(errors[np.searchsorted(errors, np.median(_scales(summaries)))])
        at = self._spec.error or middling
        panels = self._against_key_and_costs(top, summaries, "outage", lambda each: each.row(at))
        panels[0].set_ylabel(f"{function}: share off by {at:g} or more")
        least = 0.5 / max(1, *(len(each.misses) for each in summaries))
        plotting.outage_scale(panels[0], least)
        panel, handles = bottom.subplots(), []
        for curve in self._curves(summaries):
            for place, each in enumerate(curve.points):
                style = _shaded(curve.style, place, len(curve.points))
                _draw_curve(panel, errors, each.outage_rows(errors), "outage", style, bars=False)
                handles.append(Line2D([], [], ls="", label=_label(each.values), **style))
        panel.set(xlabel=f"error{self._unit}", xlim=(errors[0], errors[-1]))
        panel.set_ylabel(f"{function}: share off by that or more")
        plotting.log_scale(panel, "x")
        plotting.outage_scale(panel, least)
        handles = _at_most(handles)
        columns = math.ceil(2 * len(handles) / (MAX_LEGEND_ENTRIES + 1))
        panel.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)

    def _against_key_and_costs(
        self, part: SubFigure, summaries: list[Summary], key: str, row_of: Callable[[Summary], Row]
    ) -> list[Axes]:
        """Draw a row of panels with its legend. Not every kind of run knows its energy."""
        metered = any(each.figures["energy"] for each in summaries)
        panels = list(part.subplots(1, 3 if metered else 2, sharey=True))
        handles, drawn = [], set[str]()
        for curve in self._curves(summaries):
            rows = [row_of(each) for each in curve.points]
            places = np.array([self._place(each) for each in curve.points])
            energy_db = 10 * np.log10(positive(column(rows, "energy")))
            along = (places, 1000 * column(rows, "air_time_s"), energy_db)
            for panel, x in zip(panels, along, strict=False):
                drawn |= _draw_curve(panel, x, rows, key, curve.style)
            if curve.name:
                spent = _spending(rows) if self._compares_schemes else ""
                handles.append(Line2D([], [], ls="", label=curve.name + spent, **curve.style))
        keys = [Line2D([], [], color="k", label=k, **_KEYS[k]) for k in _KEYS if k in drawn]
        part.legend(handles=_at_most(handles) + keys, loc="outside lower center", ncols=2)
        self._label_key(panels[0], summaries)
        panels[1].set_xlabel("air time per result, ms")
        if _spans_decades([each.figures["air_time_s"] for each in summaries]):
            plotting.log_scale(panels[1], "x")
        if metered:
            panels[2].set_xlabel("nodes' energy per result, E/N₀ in dB")
        return panels

    def _label_key(self, panel: Axes, summaries: list[Summary]) -> None:
        ticks = {self._place(each): word(each.values[self._x.keys[0]]) for each in summaries}
        if not self._numeric:
            panel.set_xlim(-0.5, len(self._x.values) - 0.5)
            ticks = {place: text.rpartition(":")[2] for place, text in ticks.items()}
        elif _spans_decades(list(ticks)):
            plotting.log_scale(panel, "x")
        if len(ticks) <= MAX_TICKS or not self._numeric:
            plotting.tick_at(panel, ticks)
        panel.set_xlabel(" = ".join(self._x.keys))

    def _curves(self, summaries: Sequence[Summary]) -> list[Curve]:
        """Words have no order, so where no number is swept, each point is a curve of its own."""
        along = (*self._x.keys, "function") if self._numeric else ("function",)

        def name(summary: Summary) -> str:
            return _label({k: v for k, v in summary.values.items() if k not in along})

        groups = grouped(sorted(summaries, key=self._place), name)
        return [Curve(*group, _style(number)) for number, group in enumerate(groups.items())]

    def _place(self, summary: Summary) -> float:
        value = summary.values[self._x.keys[0]]
        return float(value if self._numeric else self._x.values.index(value))


def _draw_curve(
    panel: Axes, x: Floats, rows: list[Row], key: str, style: dict[str, Any], bars: bool = True
) -> set[str]:
    """Draw measurements and theory, and return which of `_KEYS` that took."""
    y, low, high = (column(rows, key + suffix) for suffix in ("", "_low", "_high"))
    theory, every = column(rows, f"predicted_{key}"), column(rows, f"{key}_all")
    layers = {MEASURED: positive(y), THEORY: positive(theory)}
    if np.isnan(theory).any() and np.isfinite(layers[MEASURED]).sum() > 1:
        layers[JOINED] = layers[MEASURED]
    if bars:
        panel.vlines(x, low, np.where(y > 0, high, np.nan), color=style["color"], linewidth=1)
        layers[DEGRADED] = np.where(every <= high, np.nan, positive(every))
        if key == "outage":
            layers[NONE_SEEN] = np.where(y == 0, high, np.nan)
    for name, values in layers.items():
        look = {"color": style["color"]} | _KEYS[name]
        if name in (MEASURED, DEGRADED):
            look |= style
        elif name == THEORY and bars and (len(x) == 1 or np.isnan(theory).any()):
            look |= {"marker": "_", "markersize": 16}  # A line of one point cannot be seen.
        panel.plot(x, values, **look)
    return {name for name, values in layers.items() if np.isfinite(values).any()}


def _label(values: dict[str, Any]) -> str:
    """Name a curve or a point, without the folders of a user's code.

    >>> _label({"scheme": "/home/lab/bins.py:Bins", "symbols": 250})
    'scheme = bins.py:Bins, symbols = 250'
    """
    return describe({key: _FOLDERS.sub("", word(value)) for key, value in values.items()})


def _spending(rows: list[Row]) -> str:
    """Say what a curve's results took, as schemes spend very different amounts on one setting.

    >>> _spending([{"spent_symbols": 250.0, "air_time_s": time_s} for time_s in (0.001, 0.0123)])
    ': 250 symbols, 1 to 12.3 ms'
    """

    def span(values: Floats) -> str:
        ends = (f"{float(f'{end:.3g}'):,.10g}" for end in (values.min(), values.max()))
        return " to ".join(dict.fromkeys(ends))

    symbols, air_ms = column(rows, "spent_symbols"), 1000 * column(rows, "air_time_s")
    return f": {span(symbols)} symbols, {span(air_ms)} ms"


def _at_most(handles: list[Line2D]) -> list[Line2D]:
    if len(handles) <= MAX_LEGEND_ENTRIES:
        return handles
    rest = Line2D([], [], linestyle="", label=f"and {len(handles) - MAX_LEGEND_ENTRIES} more")
    return [*handles[:MAX_LEGEND_ENTRIES], rest]


def _spans_decades(values: Sequence[float]) -> bool:
    return 0 < 8 * min(values) <= max(values)


def _style(number: int) -> dict[str, Any]:
    """Curves differ in their marks too, for print without colour."""
    colour, marker = COLOURS[number % len(COLOURS)], MARKERS[number % len(MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5}


def _shaded(style: dict[str, Any], place: int, count: int) -> dict[str, Any]:
    """Tell a curve's points apart by their marks, and by shades from light to dark."""
    if count == 1:
        return style | {"markersize": 3.5}
    colour = np.array(to_rgb(style["color"]))
    light, dark = 0.45 + 0.55 * colour, 0.55 * colour
    shade = light + (dark - light) * place / (count - 1)
    return {"color": tuple(shade), "marker": MARKERS[place % len(MARKERS)], "markersize": 3.5}
