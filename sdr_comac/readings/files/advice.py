"""Trying advice before it is given.

A trial reads the file again, with the advised flags. If that ends in another refusal, the advice
on that one is added and tried in turn, so the user gets all the flags at once. Advice that leads
nowhere, or drops most of the readings, is not given.
"""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from pydantic import ValidationError

from sdr_comac.readings.files.report import Advice, Refusal, Report
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.spec import SEPARATORS, ReadingsSpec

Changes: TypeAlias = Mapping[str, object]

_TRIALS_PER_ADVICE = 12
_MOST_WORDS = 4
"""Of words that mean no reading. More are better skipped as bad cells."""
_LAYOUT_KEYS = {"node_column", "round_column", "round_step", "round_wrap"}
_WORDS = {
    "separator": {character: name for name, character in SEPARATORS.items()},
    "decimal": {".": "point", ",": "comma"},
}
_BARE = re.compile(r"-?\d[\w.+-]*|dmy|mdy|ymd", re.ASCII)
_LONGEST_VALUE = 200


class Adviser:
    """Tries advice on one file. `most_cells` keeps each trial to the start of the file."""

    def __init__(
        self, spec: ReadingsSpec, read: Callable[[Report], Table], most_cells: int | None = None
    ) -> None:
        self._spec, self._read, self._most_cells = spec, read, most_cells
        self._trials_left = 0

    def clauses(self, advice: Sequence[Advice]) -> list[str]:
        """The advice that works, each as the end of a sentence."""
        working: dict[str, Changes] = {}
        for changes, when, is_certain in advice:
            if when in working or not _can_be_typed(changes):
                continue
            self._trials_left = _TRIALS_PER_ADVICE
            complete = changes if is_certain else self._completed(changes)
            if complete is not None and complete not in working.values():
                working[when] = complete
        return [f"{when}, {self._spelt(c)}".removeprefix(", ") for when, c in working.items()]

    def _completed(self, changes: Changes) -> Changes | None:
        """These changes and any more that a sound reading takes, or None if there is none."""
        try:
            spec = _changed(self._spec, changes)
        except ValidationError:
            return None
        if spec == self._spec or not self._trials_left:
            return None
        self._trials_left -= 1
        report = Report(spec, self._most_cells)
        try:
            table = self._read(report)
        except Refusal as refusal:
            further = refusal.advice
        else:
            keeps_most = _keeps_most(table, report)
            table.close()
            if report.misfit is None or _LAYOUT_KEYS.isdisjoint(changes):
                return changes if keeps_most else None
            further = report.misfit.advice
        for advice in further:
            if _adds_to(changes, advice.changes) and _can_be_typed(advice.changes):
                complete = self._completed(_merged(changes, advice.changes))
                if complete is not None:
                    return complete
        return None

    def _spelt(self, changes: Changes) -> str:
        """Changes as flags that can be pasted into a shell."""
        given, taken_away = [], []
        for key, value in changes.items():
            flag = f"--{key.replace('_', '-')}"
            if value is None:
                if getattr(self._spec, key) != ReadingsSpec.model_fields[key].default:
                    taken_away.append(flag)
            elif value is True:
                given.append(flag)
            else:
                given += [f"{flag} {_word(key, each)}" for each in _values(value)]
        parts = []
        if given:
            parts.append(f"give {' '.join(given)}")
        if taken_away:
            parts.append(f"leave out {' '.join(taken_away)}")
        return " and ".join(parts)


def _keeps_most(table: Table, report: Report) -> bool:
    kept = int(table.figures.counts.sum())
    share_of_lines = 1 - report.num_bad_lines / max(report.num_rows, 1)
    return share_of_lines * kept / (kept + report.num_dropped) > 0.5


def _adds_to(changes: Changes, more: Changes) -> bool:
    """Whether further advice goes on from the first, and neither undoes it nor makes it moot."""
    if _merged(changes, more) == changes or ("skip_bad" in more and "missing" in changes):
        return False
    if "missing" in more and len(_values(changes.get("missing", ()))) >= _MOST_WORDS:
        return False
    return all(isinstance(new, tuple) or changes.get(key, new) == new for key, new in more.items())


def _merged(old: Changes, new: Changes) -> dict[str, object]:
    merged = dict(old)
    for key, value in new.items():
        before = merged.get(key)
        if isinstance(before, tuple) and isinstance(value, tuple):
            merged[key] = before + value
        else:
            merged[key] = value
    return merged


def _changed(spec: ReadingsSpec, changes: Changes) -> ReadingsSpec:
    keys = _merged(dict(spec), changes)
    return ReadingsSpec.model_validate({k: value for k, value in keys.items() if value is not None})


def _values(value: object) -> tuple[object, ...]:
    return value if isinstance(value, tuple) else (value,)


def _can_be_typed(changes: Changes) -> bool:
    words = (_word(key, each) for key, value in changes.items() for each in _values(value))
    return all(word.isprintable() and len(word) <= _LONGEST_VALUE for word in words)


def _word(key: str, value: object) -> str:
    """A flag's value. Whatever comes from the file is quoted, so that a shell takes it as text."""
    text = str(value)
    if text in _WORDS.get(key, {}):
        return _WORDS[key][text]
    if _BARE.fullmatch(text):
        return text
    word = shlex.quote(text)
    return word if word.startswith("'") else f"'{word}'"
