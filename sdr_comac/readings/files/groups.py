"""The lines of a log, grouped by node: what may number its rounds, and how often they come.

All thresholds here are empirical.
"""

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import SECONDS, Kind
from sdr_comac.readings.files import patterns
from sdr_comac.readings.files.blocks import Indices
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.roles import CLOCKS, SENSORS, Role
from sdr_comac.readings.files.rounds import own_unit
from sdr_comac.readings.files.times import sample_times, time_columns
from sdr_comac.readings.names import Meaning

SEARCHED_COLUMNS = 20
_USUAL_STEPS_S = (
    1,
    2,
    5,
    10,
    15,
    20,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    21_600,
    86_400,
    604_800,
)


class Groups:
    """Some rows, grouped by the label that each has in one column."""

    def __init__(self, rows: list[list[str]], index: int) -> None:
        self.labels = [row[index] for row in rows]
        numbers: dict[str, int] = {}
        self.numbers: Indices = np.array([numbers.setdefault(x, len(numbers)) for x in self.labels])
        self._order = np.argsort(self.numbers, kind="stable")
        self._is_within = np.diff(self.numbers[self._order]) == 0
        self.count = len(numbers.keys() - {""})

    def steps(self, values: Floats) -> Floats:
        """From each line to the next that has the same label."""
        return known(np.diff(values[self._order])[self._is_within])

    def advance(self, clock: Floats) -> bool:
        """Whether a clock keeps moving one way along the lines of each label."""
        steps = self.steps(clock)
        return len(steps) > 1 and float(max(np.mean(steps > 0), np.mean(steps < 0))) >= 0.85

    def share(self, clock: Floats) -> bool:
        """Whether each label has the same clock anew: it stands or goes back as labels change."""
        if not self.advance(clock):
            return False
        direction = np.sign(np.median(self.steps(clock)))
        across = known(np.diff(clock)[np.diff(self.numbers) != 0])
        return len(across) > 0 and np.mean(direction * across <= 0) >= 0.4

    def cycle(self) -> bool:
        """Whether the labels come round in turn, each about once in a cycle."""
        distances = self.steps(np.arange(len(self.labels), dtype=float))
        is_in_turn = np.abs(distances - self.count) <= self.count / 3
        return len(distances) >= max(3, self.count) and float(np.mean(is_in_turn)) >= 0.8

    def roughness(self, values: Floats) -> float:
        """How far values move within a label, over how far they move from line to line."""
        within, overall = np.abs(self.steps(values)), np.abs(known(np.diff(values)))
        return float(within.mean() / overall.mean()) if len(within) and overall.any() else 1.0


def known(values: Floats) -> Floats:
    """The values that are not missing."""
    return values[np.isfinite(values)]


def whole_clocks(body: Body, clocks: list[int]) -> list[int]:
    """The clocks that are times or numbers, less the dates that belong with a time of day."""
    times = [index for index in clocks if body.kinds[index] is Kind.TIME]
    dates = {date for index in times for date in time_columns(body, index)[:-1]}
    return [i for i in times if i not in dates] + [i for i in clocks if len(body.numbers(i))]


def round_choices(body: Body, roles: dict[int, Role], node: int, value: int = -1) -> list[int]:
    """The columns that may give a log's rounds, best first: shared counts, and then times."""
    groups = Groups(body.sample, node)
    others = [index for index in roles if index not in (node, value)]
    clocks = [index for index in others if roles[index] in CLOCKS]
    counts, times = [], []
    for index in others[:SEARCHED_COLUMNS]:
        is_about_device = roles[index] in SENSORS and Meaning.HOUSEKEEPING.fits(body.header[index])
        if patterns.are_whole(body.numbers(index)) and not is_about_device:
            values = sample_times(body, index, body.sample)
            is_shared = groups.count < 2 or groups.share(values)
            if is_shared and groups.advance(values) and np.median(groups.steps(values)) <= 3:
                counts.append(index)
    for index in whole_clocks(body, clocks):
        values = sample_times(body, index, body.sample)
        steps = groups.steps(values)
        if index not in counts and (len(steps) < 2 or np.mean(steps != 0) > 0.1):
            is_time = body.kinds[index] is Kind.TIME or patterns.are_times(body.numbers(index))
            times.append((not is_time, not groups.advance(values), index))
    texts = [index for index in clocks if body.kinds[index] is Kind.TEXT]
    return (counts[:1] + [index for *_, index in sorted(times)] + texts)[:3]


def usual_step(body: Body, node: int, index: int) -> str | None:
    """A round step that equals the usual time between two lines of a node."""
    times = sample_times(body, index, body.sample)
    order = np.argsort(times, kind="stable")
    steps = Groups([body.sample[row] for row in order], node).steps(times[order])
    if not steps.any():
        return None
    step, unit = float(np.median(steps[steps > 0])), own_unit(body, index)
    if unit is None:
        return f"{float(f'{step:.2g}'):g}".replace("e+0", "e")
    step_s = step * SECONDS[unit]
    for usual_s in _USUAL_STEPS_S:
        if abs(step_s - usual_s) <= 0.05 * usual_s:
            return f"{usual_s}s"
    return f"{float(f'{step_s:.2g}'):g}s"
