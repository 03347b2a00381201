"""Noticing a file that has its sensors down a column, and finding the flags that read it.

All thresholds here are empirical.
"""

import enum
import itertools
import re

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.cells import SECONDS, Kind
from sdr_comac.readings.files import patterns
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.groups import (
    SEARCHED_COLUMNS,
    Groups,
    known,
    round_choices,
    whole_clocks,
)
from sdr_comac.readings.files.report import Advice
from sdr_comac.readings.files.roles import CLOCKS, LABELS, SENSORS, Role, is_place
from sdr_comac.readings.files.rounds import own_unit
from sdr_comac.readings.files.times import sample_times
from sdr_comac.readings.names import Meaning, listed, quoted

_MOST_SAMPLES = 6


class _Evidence(enum.IntEnum):
    """How much speaks for a column naming the sender of each line."""

    NONE = enum.auto()
    SOME = enum.auto()
    TURNS = enum.auto()
    """Its words keep taking turns, as those for the wind's direction may too."""
    PROOF = enum.auto()


def _never_turns(clock: Floats) -> bool:
    steps = np.diff(known(clock))
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def check_layout(body: Body, roles: dict[int, Role]) -> None:
    """Refuse a file in which a column says whose line each is, or warn if that is not sure."""
    labels = [index for index in roles if roles[index] in LABELS]
    named = [index for index in labels if Meaning.SENDER.fits(body.header[index])]
    whole = [
        index
        for index in itertools.islice(roles, SEARCHED_COLUMNS)
        if roles[index] in SENSORS and patterns.are_whole(body.numbers(index))
    ]
    candidates = list(dict.fromkeys(named + labels + whole))
    if not candidates:
        return
    search = _Search(body, roles, _rows_with_two_labels(body, candidates), whole)
    found = {index: search.evidence(index, index in named) for index in candidates}
    evidence, report = max(found.values()), body.report
    if labels[:1] == [0] and found[0] < _Evidence.TURNS and search.names_rows(0 in named):
        problem = f"{_called(body, 0)} seems to name one sensor per row"
        advice = [Advice({"transpose": True, "columns": None})]
        evidence = _Evidence.PROOF if 0 in named else _Evidence.SOME
    elif evidence is _Evidence.NONE:
        return
    else:
        best = [index for index in candidates if found[index] >= min(evidence, _Evidence.TURNS)]
        node = min(best, key=lambda index: (index not in named, *search.unlikeliness(index)))
        problem, advice = search.as_log(node)
    if report.spec.columns or evidence is _Evidence.SOME:
        report.warn(problem, *advice)
        return
    if evidence is _Evidence.TURNS:
        advice.append(Advice({"columns": ("*",)}, "if each column is a sensor"))
    raise report.error(problem, *advice)


def _called(body: Body, index: int) -> str:
    return quoted(body.names[index]) if body.header[index] else body.place(index)


def _rows_with_two_labels(body: Body, columns: list[int]) -> list[list[str]]:
    """The sample. A file that is sorted by sensor shows the second one late, so then also that."""
    first, rows = body.sample[0], list(body.sample)
    alike = [index for index in columns if first[index] and len({*body.column(index)}) == 1]
    blocks = body.blocks(quietly=True)
    num_wanted = 0
    while (alike or num_wanted) and (block := next(blocks, None)):
        is_taken = np.arange(len(block)) < num_wanted
        num_wanted = max(0, num_wanted - len(block))
        for index in list(alike):
            texts, positions = block.column(index).distinct()
            is_other = np.array([text.strip() != first[index] for text in texts])[positions]
            if is_other.any():
                start = int(is_other.argmax())
                is_taken[start : start + len(body.sample)] = True
                num_wanted = max(num_wanted, start + len(body.sample) - len(block))
                alike.remove(index)
        rows += block[is_taken].rows(body.width)
        if len(rows) > _MOST_SAMPLES * len(body.sample):
            break
    return rows


class _Search:
    """The evidence in some rows that a column names the sender of each line."""

    def __init__(
        self, body: Body, roles: dict[int, Role], rows: list[list[str]], whole: list[int]
    ) -> None:
        self._body, self._roles, self._rows = body, roles, rows
        clocks = [index for index in roles if roles[index] in CLOCKS]
        self._time_columns = [i for i in clocks if body.kinds[i] is Kind.TIME] or clocks
        self._moments = [tuple(row[index] for index in self._time_columns) for row in rows]
        self._clocks = {i: sample_times(body, i, rows) for i in whole_clocks(body, clocks)}
        self._counters = {index: sample_times(body, index, rows) for index in whole}
        units = {index: own_unit(body, index) for index in self._clocks}
        self._times_s = [
            self._clocks[index] * SECONDS[unit]
            for index, unit in units.items()
            if unit and (body.kinds[index] is Kind.TIME or patterns.are_times(body.numbers(index)))
        ]
        dates = [c for c in self._clocks.values() if patterns.are_times(known(c))]
        is_calendar = len(self._time_columns) >= 3
        self._is_in_order = is_calendar or any(map(_never_turns, dates + self._times_s))
        """Whether the lines follow the time. Then any nodes take turns, and are not sorted."""
        sensors = [index for index in roles if roles[index] in SENSORS][:SEARCHED_COLUMNS]
        self._values = [sample_times(body, i, rows) for i in sensors if i not in whole]

    def names_rows(self, is_named: bool) -> bool:
        """Whether the first column has a word for each row, and the other columns may be rounds."""
        first, rounds = self._body.column(0), self._body.header[1:]
        if self._time_columns or first[0].isdigit() or len({*first} - {""}) < 2:
            return False
        are_numbered = len(rounds) > len(first) and all(re.search(r"\d", name) for name in rounds)
        return is_named or (are_numbered and len({*first}) == len(first))

    def evidence(self, index: int, is_named: bool) -> _Evidence:
        groups, is_label = Groups(self._rows, index), self._roles[index] in LABELS
        turns = patterns.turnover(groups.labels)
        if groups.count < 2 or not (is_label or turns):
            return _Evidence.NONE
        repeats = is_named and groups.count < len([label for label in groups.labels if label])
        if repeats or self._tells_moments_apart(groups):
            return _Evidence.PROOF
        if not turns or (self._is_in_order and turns <= 0.4) or self._keeps_time(index, groups):
            return _Evidence.NONE
        if any(map(groups.share, self._clocks.values())):
            return _Evidence.PROOF
        is_long = len(self._rows) >= 2 * patterns.CONVINCING_ROWS
        counters = (values for other, values in self._counters.items() if other != index)
        if len(self._roles) > 2 and (is_long or self._values) and any(map(groups.share, counters)):
            return _Evidence.PROOF if is_long else _Evidence.SOME
        if is_place(self._body, index):
            return _Evidence.NONE  # a receiver's position jitters
        if is_label and turns > 0.8:
            return _Evidence.TURNS
        if is_label and turns > (0.4 if self._time_columns else 0):
            return _Evidence.SOME
        is_smoother = any(groups.roughness(values) < 0.3 for values in self._values)
        if (self._values and groups.cycle()) or (is_long and turns > 0.4 and is_smoother):
            return _Evidence.SOME
        return _Evidence.NONE

    def _keeps_time(self, index: int, groups: Groups) -> bool:
        """Whether a column has a part of the time, such as the hour or the name of the weekday."""
        values = self._counters.get(index, groups.numbers.astype(float))
        is_possible = index in self._counters or groups.count == 7
        return is_possible and any(patterns.keep_time(values, each) for each in self._times_s)

    def _tells_moments_apart(self, groups: Groups) -> bool:
        pairs = len({*zip(self._moments, groups.labels, strict=True)})
        is_finer = pairs > 1.3 * len({*self._moments}) and pairs >= 0.9 * len(self._rows)
        return bool(self._time_columns) and is_finer

    def unlikeliness(self, index: int) -> tuple[bool, float]:
        """Nodes and rounds both recur. A node's lines lie far apart in time, and near in value."""
        groups, is_number = Groups(self._rows, index), self._body.kinds[index] is not Kind.TEXT
        for clock in self._clocks.values():
            return is_number, -float(np.median(np.abs(np.append(groups.steps(clock), 0))))
        return is_number, min((groups.roughness(values) for values in self._values), default=0.0)

    def as_log(self, node: int) -> tuple[str, list[Advice]]:
        """What to say of the column that names the nodes, and the flags to try."""
        body = self._body
        problem = (
            f"{_called(body, node)} seems to say which sensor each line is about{body.sheet.format}"
        )
        rounds = round_choices(body, self._roles, node)
        numeric = [i for i in self._roles if self._roles[i] in SENSORS and len(body.numbers(i))]
        values = [i for i in numeric if i != node and i not in rounds]
        if not values:
            itself = Advice({"columns": (str(body.reference(node)),)}, "if it has readings")
            return problem, [itself] if body.kinds[node] is Kind.NUMBER else []
        if len(values) > 1:
            problem += f", and its reading may be in {listed((body.names[i] for i in values), 30)}"
        value = min(values, key=self._unlike_a_reading)
        flags = {"node_column": body.reference(node), "value_column": body.reference(value)}
        with_rounds = [{**flags, "round_column": body.reference(index)} for index in rounds]
        return problem, [Advice({**each, "columns": None}) for each in [*with_rounds, flags]]

    def _unlike_a_reading(self, index: int) -> tuple[bool, ...]:
        values = self._body.numbers(index)
        is_about_device = Meaning.HOUSEKEEPING.fits(self._body.header[index])
        return is_about_device, np.ptp(values) == 0, patterns.are_whole(values)
