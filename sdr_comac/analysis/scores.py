"""How good results are, where their truth is known."""

from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.result import Result


def ok(results: Sequence[Result]) -> list[Result]:
    """Return the results that are `ok`."""
    return [result for result in results if result.status == "ok"]


def errors(results: Sequence[Result]) -> Floats:
    """Return value minus truth, of every result that has a value."""
    valued = [result for result in results if result.value is not None]
    return _column(valued, "value") - _column(valued, "truth")


def rmse(results: Sequence[Result]) -> float:
    """Return the rms error of every value, `ok` or not."""
    return float(np.sqrt(np.mean(errors(results) ** 2)))


def coverage(results: Sequence[Result]) -> float:
    """Return the share of the `ok` results' intervals that hold the truth."""
    low, truth, high = (_column(ok(results), key) for key in ("low", "truth", "high"))
    return float(np.mean((low <= truth) & (truth <= high)))


def far_off(results: Sequence[Result]) -> list[Result]:
    """Return the `ok` results that miss the truth by more than their interval's whole width."""
    return [
        r
        for r in ok(results)
        if np.any(abs(errors([r])) > _column([r], "high") - _column([r], "low"))
    ]


def _column(results: Sequence[Result], key: str) -> Floats:
    return np.array([getattr(result, key) for result in results], dtype=np.float64)
