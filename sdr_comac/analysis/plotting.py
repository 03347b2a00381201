"""What the tables and figures of studies and sweeps share."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from sdr_comac.analysis.resuming import replacing
from sdr_comac.analysis.studies import Row
from sdr_comac.common.arrays import Floats
from sdr_comac.service.records import write_csv

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

DPI = 100
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
"""Okabe and Ito's, which colour-blind readers can tell apart, and a grey."""
DECADE_STEPS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)

_NO_DATE = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def house_style() -> Iterator[None]:
    """Draw and save within this. Journals refuse the Type 3 fonts that a PDF has by default."""
    with rc_context(
        {
            "axes.grid": True,
            "grid.alpha": 0.3,
            "legend.fontsize": 9,
            "figure.constrained_layout.use": True,
            "text.parse_math": False,  # A user's label may hold a dollar sign.
            "pdf.fonttype": 42,
            "svg.hashsalt": "sdr-comac",
        }
    ):
        yield


def save(figure: Figure, stem: Path, formats: Iterable[str] = ()) -> list[Path]:
    """Write a figure as PNG and in any other formats, the same to the byte each time."""
    paths = []
    for kind in dict.fromkeys(["png", *formats]):
        paths.append(stem.with_name(f"{stem.name}.{kind}"))
        with replacing(paths[-1]) as draft:
            figure.savefig(draft, dpi=DPI, format=kind, metadata=_NO_DATE.get(kind))
    return paths


def write_table(path: Path, rows: Iterable[Row]) -> None:
    """Write a CSV file, whose columns are the keys of its rows."""
    first = next(rows := iter(rows))
    with (
        replacing(path) as draft,
        draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        write_csv(file, first, (row.values() for row in chain([first], rows)))


def log_scale(panel: Axes, side: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers on it. Call it once the data are drawn."""
    panel.set(**{f"{side}scale": "log"})
    axis = panel.xaxis if side == "x" else panel.yaxis
    low, high = axis.get_view_interval()
    steps: Sequence[float] = DECADE_STEPS
    if high > (1000 if side == "y" else 200) * low:
        steps = (1,)
    elif high > 4 * low:
        steps = (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps, numticks=8 if len(steps) == 1 else 30))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def outage_scale(panel: Axes, least: float) -> None:
    """Make the vertical axis logarithmic, from `least` to a share of 1."""
    panel.set_ylim(least, 1.3)
    log_scale(panel, "y")


def tick_at(panel: Axes, labels: dict[float, str]) -> None:
    """Mark the horizontal axis at the values that were tried, and nowhere else."""
    panel.set_xticks(list(labels), list(labels.values()))
    panel.xaxis.set_minor_locator(NullLocator())


def column(rows: Sequence[Row], key: str) -> Floats:
    """Return a column of figures, with NaN where there is none."""
    return np.array([row.get(key) for row in rows], dtype=np.float64)


def positive(values: Any) -> Floats:
    """Leave out the zeros, which have no place on a logarithmic axis."""
    return np.where(np.asarray(values) > 0, values, np.nan)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Group items, in the order of their first appearance."""
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups
