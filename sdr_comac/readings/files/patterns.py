"""What a column's values look like, whatever it is called. All thresholds here are empirical."""

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import unix_unit

CONVINCING_ROWS = 10
"""Fewer readings than this may rise evenly by chance."""

_DIGITS_OF_A_DATE = re.compile(r"(199|20\d)\d(0[1-9]|1[012])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
_DAY_COUNTS = ((32_000, 61_000), (726_000, 754_000), (2_446_000, 2_476_000))
"""About 1987 to 2064 in the days of spreadsheets, of MATLAB and of astronomers."""
_CLOCK_FACES = ((1, 60), (60, 60), (3600, 24), (86_400, 7))
"""The unit in seconds and the period of seconds, minutes, hours and weekdays."""


def are_whole(values: Floats) -> bool:
    """Whether there are values, and none has a fraction."""
    return len(values) > 0 and bool((values == np.floor(values)).all())


def are_times(values: Floats) -> bool:
    """Whether values are Unix times, or dates such as 20240301."""
    if not len(values) or values.min() < 19_900_101:
        return False
    if unix_unit([values.min(), values.max()]):
        return True
    return are_whole(values) and all(_DIGITS_OF_A_DATE.fullmatch(f"{v:.0f}") for v in values)


def are_days(values: Floats) -> bool:
    """Whether values rise as a count of days would, in our age."""
    return rise(values) and any(low < values[0] < values[-1] < high for low, high in _DAY_COUNTS)


def keep_time(values: Floats, times_s: Floats) -> bool:
    """Whether values keep step with the seconds, minutes, hours or weekdays of these times."""
    known = np.isfinite(values) & np.isfinite(times_s)
    values, times_s = values[known], times_s[known]
    if len(np.unique(values)) < 2:
        return False
    for unit_s, period in _CLOCK_FACES:
        leads = (values - times_s // unit_s) % period
        # Nodes that report in turn, a second apart, keep step too, but only within their cycle.
        if np.ptp(values) >= period / 2 and np.mean(leads == np.median(leads)) > 0.9:
            return True
    return False


def rise(values: Floats) -> bool:
    """Whether every value is greater than the last."""
    return len(values) > 1 and bool((values[1:] > values[:-1]).all())


def are_ordered(values: Floats) -> bool:
    """Whether values mostly move one way, if at all. A clock falls only as it starts again."""
    ups, downs = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return bool(3 * min(ups, downs) <= max(ups, downs))


def even_step(values: Floats) -> float:
    """The step by which values rise, to a tenth, but for a few gaps and restarts. Else 0."""
    if len(values) < 2 or 4 * (values[1:] > values[:-1]).sum() < 3 * (len(values) - 1):
        return 0.0
    steps = np.diff(values)
    step = float(np.median(steps))
    return step if np.mean(np.abs(steps - step) <= step / 10) >= 0.8 else 0.0


def recur(labels: Sequence[Hashable]) -> bool:
    """Whether most lines have a label that comes back."""
    return 4 * sum(count for count in Counter(labels).values() if count > 1) >= 3 * len(labels)


def turnover(labels: Sequence[str]) -> float:
    """The share of lines on which a label changes; 0 unless several labels keep coming back.

    It is near 1 where sensors take turns, and near 0 for a state such as `ok` or `low`.
    """
    recurring = [count for label, count in Counter(labels).items() if label and count > 1]
    if len(recurring) < 2 or 4 * sum(recurring) < 3 * len(labels):
        return 0.0
    return sum(a != b for a, b in itertools.pairwise(labels)) / (len(labels) - 1)


def is_alike(values: Floats, others: Sequence[Floats]) -> bool:
    """Whether a column's level is within a factor of two of that of one of the others."""
    level = np.median(values)
    levels = (np.median(other) for other in others if len(other))
    return any(abs(level - other) <= min(abs(level), abs(other)) for other in levels)
