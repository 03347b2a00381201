"""What one function's results at one point come to, beside what theory predicts of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdr_comac.analysis.error_sums import Band, ErrorSums
from sdr_comac.analysis.studies import Row, banded, rounded
from sdr_comac.common.arrays import Floats
from sdr_comac.result import Result

MAX_KEPT_ERRORS = 1 << 16
"""Of one point, for its outage. Only long vectors have more, and are then thinned evenly."""


@dataclass(frozen=True)
class Summary:
    """One function at one point. Each component of a vector counts as one error.

    Attributes:
        values: Of the swept keys.
        figures: As docs/sweeps.md lists them.
        misses: |error| of the results whose truth is known; infinite where there is no value.
        predicted: Errors that theory holds to be equally likely; none if it has no formula.
    """

    values: dict[str, Any]
    function: str
    figures: Row
    misses: Floats
    predicted: Floats

    def row(self, error: float | None = None) -> Row:
        """Return its line of the summary, with the outage if an `error` is given."""
        row = self.values | {"function": self.function} | self.figures
        return row | (self.outage_rows(np.array([error]))[0] if error else {})

    def outage_rows(self, errors: Floats) -> list[Row]:
        """Return the share of results that are off by each of `errors` or more."""
        measured, predicted = _outage(self.misses, errors), _outage(self.predicted, errors)
        return [
            banded("outage", measured, 0, k) | {"predicted_outage": rounded(predicted.value[0, k])}
            for k in range(len(errors))
        ]


def summarise(
    values: dict[str, Any],
    results: Sequence[Result],
    predicted: Floats,
    energies: Sequence[float | None] = (),
) -> Summary:
    """Sum up the results of one function, their predicted errors, and their energies if known."""
    known = [result for result in results if result.truth is not None]
    valued = [result for result in known if result.value is not None]
    sound = [result for result in valued if result.status == "ok"]
    value, low, high, truth = (_flat(sound, key) for key in ("value", "low", "high", "truth"))
    errors, every_error = value - truth, _flat(valued, "value") - _flat(valued, "truth")
    figures: Row = {
        "rounds": len(results),
        "ok": _mean([result.status == "ok" for result in results]),
        "held": _mean((low <= truth) & (truth <= high)),
        "bias": _mean(errors),
        **banded("rmse", _rmse(errors), 0),
        "rmse_all": rounded(_rmse(every_error).value[0]),
        "predicted_rmse": rounded(_rmse(predicted).value[0]),
        "air_time_s": _mean([result.air_time_s for result in results]),
        "spent_symbols": _mean([result.symbols for result in results]),
        "energy": None if None in energies else _mean(energies),
    }
    lost = np.full(len(_flat(known, "truth")) - len(every_error), np.inf)
    misses = np.sort(np.concatenate([np.abs(every_error), lost]))
    kept = misses[:: 1 + len(misses) // MAX_KEPT_ERRORS].copy()
    return Summary(values, results[0].function, figures, kept, predicted)


def _flat(results: Sequence[Result], key: str) -> Floats:
    return np.array([getattr(result, key) for result in results], dtype=np.float64).ravel()


def _mean(values: Any) -> float | None:
    return rounded(float(np.mean(values))) if len(values) else None


def _rmse(errors: Floats) -> Band:
    if not errors.size:
        return Band(*np.full((3, 1), np.nan))
    return ErrorSums.of(errors.reshape(1, -1), np.zeros(0)).rmse()


def _outage(errors: Floats, thresholds: Floats) -> Band:
    if not errors.size:
        return Band(*np.full((3, 1, len(thresholds)), np.nan))
    return ErrorSums.of(errors.reshape(1, -1), thresholds).outage()
