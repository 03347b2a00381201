"""What is kept of any number of trials, and the figures and confidence bands that follow."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.scheme.variance import Z_95

_POWERS = (0, 1, 2, 4)


class Band(NamedTuple):
    """An estimate, and its 95 % confidence band."""

    value: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class ErrorSums:
    """A row for each series: Σe⁰, Σe, Σe² and Σe⁴, then how many |e| reached each threshold."""

    sums: Floats

    @classmethod
    def of(cls, errors: Floats, thresholds: Floats) -> Self:
        """Sum errors of shape (series, trials). A series that holds a NaN counts as NaN."""
        with np.errstate(over="ignore", invalid="ignore"):
            moments = np.array([(errors**power).sum(axis=1) for power in _POWERS]).T
        ranked = np.sort(np.abs(errors), axis=1)
        counts = np.array([len(row) - np.searchsorted(row, thresholds) for row in ranked], float)
        counts[np.isnan(ranked[:, -1])] = np.nan
        return cls(np.hstack([moments, counts]))

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(self.sums + other.sums)

    @property
    def trials(self) -> int:
        """How many trials were summed."""
        return int(self.sums[0, 0])

    def bias(self) -> Floats:
        """Return each series' mean error."""
        return self.sums[:, 1] / self.trials

    def rmse(self) -> Band:
        """Return each series' rms error. The band takes the mean of e² to be normal."""
        second, fourth = self.sums[:, 2] / self.trials, self.sums[:, 3] / self.trials
        with np.errstate(over="ignore", invalid="ignore"):
            reach = Z_95 * np.sqrt(np.maximum(fourth - second**2, 0.0) / max(self.trials - 1, 1))
            low, high = np.sqrt(np.maximum(second - reach, 0.0)), np.sqrt(second + reach)
        return Band(np.sqrt(second), low, high)

    def outage(self) -> Band:
        """Return the share of trials at or past each threshold, with Wilson's score interval."""
        share, pull = self.sums[:, len(_POWERS) :] / self.trials, Z_95**2 / self.trials
        middle = (share + pull / 2) / (1 + pull)
        reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
        return Band(share, np.clip(middle - reach, 0.0, share), np.clip(middle + reach, share, 1.0))
