"""The built-in functions by name."""

from collections.abc import Sequence
from dataclasses import dataclass

from sdr_comac.errors import ConfigError
from sdr_comac.scheme.counts import HistogramTask, ThresholdTask
from sdr_comac.scheme.functions import COUNT, GEOMEAN, MEAN, SUM, q_norm
from sdr_comac.scheme.linear import LinearTask, NormMaxTask
from sdr_comac.scheme.rank import RankTask
from sdr_comac.scheme.spread import SpreadTask
from sdr_comac.scheme.task import Task

PARAMETERS: dict[str, tuple[str, ...]] = {
    "mean": (),
    "sum": (),
    "weighted_sum": ("weights",),
    "geomean": ("floor",),
    "count": (),
    "norm": ("q",),
    "norm_max": ("q",),
    "max": ("q",),
    "min": (),
    "median": (),
    "quantile": ("quantile",),
    "std": (),
    "variance": (),
    "histogram": ("bins", "limits"),
    "count_above": ("threshold",),
    "alarm": ("threshold",),
    "vote": ("threshold",),
    "vector_mean": ("length",),
}
"""Each function's name, and the parameters that it takes."""


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The parameters of a built-in function. None is the default, where there is one."""

    weights: Sequence[float] | None = None
    floor: float | None = None
    q: float | None = None
    quantile: float | None = None
    bins: int | None = None
    limits: tuple[float, float] | None = None
    threshold: float | None = None
    length: int | None = None


def build_task(
    name: str,
    domain: tuple[float, float],
    *,
    balanced: bool,
    given: Parameters | None = None,
    label: str | None = None,
) -> Task:
    """Make a built-in function's task for readings in `domain`.

    >>> build_task("geomean", (-55, 130), balanced=False).truth([2.0, None, 8.0])
    4.0
    """
    given, label, (low, high) = given or Parameters(), label or name, domain
    match name:
        case "mean" | "sum" | "count":
            function = {"mean": MEAN, "sum": SUM, "count": COUNT}[name]
            return LinearTask(label, domain, function, balanced=balanced)
        case "weighted_sum" if given.weights:
            return LinearTask(label, domain, SUM, balanced=balanced, weights=given.weights)
        case "vector_mean" if given.length:
            return LinearTask(label, domain, MEAN, balanced=balanced, num_components=given.length)
        case "geomean":
            # The paper's s′. Its examples take 0.5 for a range that ends at 130.
            floor = given.floor or (low if low > 0 else high / 260)
            if not 0 < floor < high:
                raise ConfigError(f"geomean needs positive readings, but the range ends at {high}")
            return LinearTask(label, (max(floor, low), high), GEOMEAN, balanced=balanced)
        case "norm":
            function = q_norm(given.q or 2.0, scale=max(abs(low), abs(high)))
            return LinearTask(label, domain, function, balanced=balanced)
        case "norm_max" | "max" if name == "norm_max" or not balanced:
            q, shift = given.q or 8.0, min(low, 0.0)
            function = q_norm(q, scale=high - shift, shift=shift)
            return NormMaxTask(label, domain, function, balanced=balanced, q=q, shift=shift)
        case "max" | "min" | "median":
            return RankTask(label, domain, {"max": 1.0, "min": 0.0, "median": 0.5}[name])
        case "quantile" if given.quantile is not None:
            return RankTask(label, domain, given.quantile)
        case "std" | "variance":
            return SpreadTask(label, domain, root=name == "std")
        case "histogram":
            bins, (first, last) = given.bins or 10, given.limits or domain
            width = (last - first) / bins
            return HistogramTask(label, domain, first + width, last - width, bins)
        case "count_above" | "alarm" if given.threshold is not None:
            return ThresholdTask(label, domain, given.threshold, name)
        case "vote":
            threshold = (low + high) / 2 if given.threshold is None else given.threshold
            return ThresholdTask(label, domain, threshold, "vote")
    if name in PARAMETERS:
        needed = PARAMETERS[name][0]
        raise ConfigError(f"{name} needs `{needed}` (--{needed})")
    raise ConfigError(f"no function is called {name!r}; allowed: {', '.join(PARAMETERS)}")
