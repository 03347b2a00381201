"""Functions of the form f(x) = ψ(Σ φ(x_k), K), the paper's equation (3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Floats

GEOMEAN_BASE = 2.0
"""The paper's a. The estimate does not depend on it."""


@dataclass(frozen=True)
class Function:
    """A pre-processing and a post-processing function.

    Attributes:
        pre: φ, which each node applies to its reading. It must be finite over the whole range.
        post: ψ, which the fusion center applies to the sum of φ and the number of nodes. It
            should be monotonic in the sum, as the interval's ends pass through it.

    >>> rms = Function(pre=lambda x: x**2, post=lambda total, n: (total / n) ** 0.5)
    >>> rms.post(rms.pre(1.0) + rms.pre(7.0), 2)
    5.0
    """

    pre: Callable[[Any], Any]
    post: Callable[[Any, Any], Any]


MEAN = Function(pre=lambda x: x, post=lambda total, n: total / n)
SUM = Function(pre=lambda x: x, post=lambda total, n: total)
COUNT = Function(pre=np.ones_like, post=lambda total, n: total)
GEOMEAN = Function(
    pre=lambda x: np.log(x) / np.log(GEOMEAN_BASE),
    post=lambda total, n: GEOMEAN_BASE ** (total / n),
)


def q_norm(q: float, scale: float, shift: float = 0.0) -> Function:
    """Return shift + ‖x − shift‖_q. Dividing by `scale` first keeps a high q from overflowing.

    >>> norm = q_norm(2, scale=10.0)
    >>> float(norm.post(norm.pre(3.0) + norm.pre(4.0), 2))
    5.0
    """
    return Function(
        pre=lambda x: (np.abs(x - shift) / scale) ** q,
        post=lambda total, n: shift + scale * np.maximum(total, 0.0) ** (1 / q),
    )


def pre_range(
    function: Function, domain: tuple[float, float], weights: Sequence[float] = (1.0,)
) -> tuple[float, float]:
    """Return φ_min and φ_max over the domain and all weights, from a grid that includes 0."""
    grid = np.append(np.linspace(*domain, 1025), np.clip(0.0, *domain))
    with np.errstate(all="ignore"):
        values: Floats = np.array([float(function.pre(x)) for x in grid], dtype=np.float64)
    ends = np.outer([values.min(), values.max()], [min(weights), max(weights)])
    return float(ends.min()), float(ends.max())


def pre_at(function: Function, reading: float) -> float:
    """Return φ of one reading, or NaN where it fails, as a user's φ may in any way."""
    try:
        with np.errstate(all="ignore"):
            return float(function.pre(np.float64(reading)))
    except Exception:
        return float("nan")
