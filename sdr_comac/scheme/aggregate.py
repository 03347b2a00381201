"""What is to be computed: a function of all nodes' readings, with its plain definition."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Floats, Reading
from sdr_comac.errors import ConfigError
from sdr_comac.result import Value
from sdr_comac.scheme.functions import COUNT, GEOMEAN, MEAN, SUM, Function, q_norm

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
    "vector_mean": ("length", "weights"),
    "vector_vote": ("length",),
}
"""Each built-in function's name, and the parameters that it takes."""
_NEED_THEIRS = ("weighted_sum", "quantile", "count_above", "alarm", "vector_mean", "vector_vote")
MAX_BINS, MAX_LENGTH = 1000, 2_000_000
FLOOR_SHARE = 0.5 / 130
"""The geometric mean's default floor over the range's end, as in the paper's examples."""


@dataclass(frozen=True)
class Aggregate:
    """A function of all nodes' readings. A scheme is a way to compute one.

    Attributes:
        name: A built-in function's name, or `file.py:name`.
        label: The name that results carry.
        domain: Readings outside it are not valid.
        function: φ and ψ, if it has the form ψ(Σφ).
        weights, q, quantile, bins, limits, threshold, length: The function's parameters, with
            their defaults filled in. Those that it does not take have no meaning.
    """

    name: str
    label: str
    domain: tuple[float, float]
    function: Function | None = None
    weights: Sequence[float] | None = None
    q: float = 0.0
    quantile: float = 0.0
    bins: int = 10
    limits: tuple[float, float] = (0.0, 0.0)
    threshold: float = 0.0
    length: int | None = None

    @property
    def is_decision(self) -> bool:
        """Its value is 0 or 1, so that an interval which holds both says nothing."""
        return self.name in ("alarm", "vote")

    def accepts(self, reading: Reading) -> bool:
        """Say whether a reading has the right shape and lies in the domain."""
        low, high = self.domain
        if self.length is None and isinstance(reading, float):
            return low <= reading <= high
        values = np.ravel(reading)
        return len(values) == (self.length or 1) and low <= values.min() <= values.max() <= high

    def extent(self, nodes: float) -> tuple[float, float]:
        """Return bounds on the value, for at most so many valid readings.

        >>> built_in("sum", (10, 40)).extent(3), built_in("std", (10, 40)).extent(3)
        ((0.0, 120.0), (0.0, 15.0))
        """
        low, high = self.domain
        match self.name:
            case "sum" | "weighted_sum":
                terms = np.outer(self.weights or [nodes], self.domain)
                # Any node may be missing, and then adds 0.
                least, most = terms.min(axis=1).clip(max=0), terms.max(axis=1).clip(min=0)
                return float(least.sum()), float(most.sum())
            case "count" | "count_above" | "histogram" | "alarm" | "vote":
                return 0.0, nodes
            case "vector_vote":
                return -1.0, 1.0
            case "norm":
                return 0.0, max(-low, high) * nodes ** (1 / self.q)
            case "std" | "variance":
                return 0.0, ((high - low) / 2) ** (1 if self.name == "std" else 2)
            case (
                "mean"
                | "geomean"
                | "vector_mean"
                | "norm_max"
                | "max"
                | "min"
                | "median"
                | "quantile"
            ):
                return low, high
        return -math.inf, math.inf

    def truth(self, readings: Sequence[Reading | None]) -> Value:
        """Return the function of the valid readings; entry k is node k's."""
        valid = {k: x for k, x in enumerate(readings) if x is not None and self.accepts(x)}
        if not valid:
            return 0.0 if self.name == "count" else None
        return self.exact(np.array([np.ravel(x) for x in valid.values()], np.float64), [*valid])

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        """Compute from these nodes' readings by the function's definition, in double precision.

        This shares no code with what nodes send, so that a comparison can show a fault in that.
        """
        x = readings.reshape(len(nodes), -1)
        weights = np.take(self.weights, nodes) if self.weights else np.ones(len(x))
        if self.name == "vector_vote":
            return list(np.sign(np.sign(x).sum(axis=0)).tolist())
        if self.length:
            shares = weights if self.weights else None
            return list(np.average(x, 0, shares).tolist()) if weights.any() else None
        x = x[:, 0]
        match self.name:
            case "mean":
                return float(x.mean())
            case "sum" | "weighted_sum":
                return float(x @ weights)
            case "geomean":
                return float(np.exp(np.log(x).mean()))
            case "count":
                return float(len(x))
            case "norm":
                largest = float(np.abs(x).max()) or 1.0
                return largest * float(np.linalg.norm(x / largest, self.q))
            case "norm_max" | "max" | "min" | "median" | "quantile":
                return float(np.quantile(x, self.quantile))
            case "std" | "variance":
                return float(x.std() if self.name == "std" else x.var())
            case "histogram":
                counts = np.histogram(np.clip(x, *self.limits), self.bins, self.limits)[0]
                return [float(count) for count in counts]
            case "count_above" | "alarm" | "vote":
                above = int(np.sum(x > self.threshold))
                return float({"alarm": above > 0, "vote": 2 * above > len(x)}.get(self.name, above))
        assert self.function is not None
        try:
            with np.errstate(all="ignore"):
                total = np.array([float(self.function.pre(each)) for each in x]) @ weights
                value = float(self.function.post(total, len(x)))
        except Exception:  # A user's function may fail in any way, and then has no value.
            return None
        return value if math.isfinite(value) else None


def built_in(
    name: str,
    domain: tuple[float, float],
    label: str | None = None,
    *,
    floor: float | None = None,
    **given: object,
) -> Aggregate:
    """Define a built-in function for readings in `domain`, with any of its `PARAMETERS`.

    >>> built_in("geomean", (-55, 130)).truth([2.0, None, 8.0])
    4.0
    """
    if name not in PARAMETERS:
        raise ConfigError(f"no function is called {name!r}; allowed: {', '.join(PARAMETERS)}")
    if name in _NEED_THEIRS and (needed := PARAMETERS[name][0]) not in given:
        raise ConfigError(f"{name} needs `{needed}` (--{needed})")
    low, high = domain
    keys: dict[str, Any] = {
        "q": 2.0 if name == "norm" else 8.0,
        "quantile": {"min": 0.0, "median": 0.5}.get(name, 1.0),
        "limits": domain,
        "threshold": (low + high) / 2,
    } | given
    shares = keys.get("weights") or [1.0]
    if name == "vector_mean" and (min(shares) < 0 or not any(shares)):
        raise ConfigError("vector_mean needs weights from 0, and one that is above 0")
    if name == "geomean":
        floor = floor or (low if low > 0 else high * FLOOR_SHARE)
        if not 0 < floor < high:
            raise ConfigError(f"geomean needs positive readings, but the range ends at {high}")
        domain = (max(floor, low), high)
    functions = {"mean": MEAN, "vector_mean": MEAN, "sum": SUM, "weighted_sum": SUM}
    functions |= {"count": COUNT, "geomean": GEOMEAN}
    functions["norm"] = q_norm(keys["q"], scale=max(abs(low), abs(high)))
    functions["norm_max"] = q_norm(keys["q"], scale=high - min(low, 0.0), shift=min(low, 0.0))
    return Aggregate(name, label or name, domain, functions.get(name), **keys)
