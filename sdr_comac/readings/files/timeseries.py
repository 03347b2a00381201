"""JSON documents that hold one series of timed points per sensor, as Prometheus answers with."""

from collections.abc import Iterator
from typing import NamedTuple

from sdr_comac.readings.cells import any_number, split_time, unix_unit
from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.sheet import Row, Sheet
from sdr_comac.readings.files.spool import spooled
from sdr_comac.readings.names import identity, matches
from sdr_comac.readings.records import children, flatten

_SAMPLED_POINTS = 100


class _Series(NamedTuple):
    """The points under `key`, and the `labels` beside them. A point's `parts` follow its `time`."""

    key: str
    labels: dict[str, str]
    points: list[object]
    time: str
    parts: list[str]
    is_listed: bool


def series_sheet(document: object, report: Report) -> Sheet | None:
    """One row per point, after its series' name and its time. None if there are no such series."""
    found = list(_find(document, is_listed=False))
    if not found or any(each.parts != found[0].parts for each in found):
        return None
    first = found[0]
    if not first.is_listed and (len(found) == 1 or len(first.parts) > 1):
        return None  # a plain list of records
    names = _names(found)

    def rows() -> Iterator[Row]:
        points = ((n, s, flatten(p)) for n, s in zip(names, found, strict=True) for p in s.points)
        for number, (name, series, point) in enumerate(points, report.spec.data_line or 1):
            yield number, [name, *(point.get(part, "") for part in (series.time, *series.parts))]

    report.notes.append("rows: the points of each series, after its name and their time")
    if len(first.parts) > 1:
        parts = [f"value{n}" if p.isdigit() else p for n, p in enumerate(first.parts, 1)]
        return Sheet(spooled(rows(), report), names=["series", "time", *parts])
    layout: dict[str, object] = {"node_column": "series", "value_column": "value"}
    layout["round_column"] = "time"
    # A pattern such as `values.*.2` asks for the value of every point, which is what is read.
    paths = list(flatten({first.key: first.points[:_SAMPLED_POINTS]}))
    wanted = report.spec.columns
    are_paths = all(matches(each, paths, numbers=False) for each in wanted)
    if wanted and are_paths and not any(matches(each, names, numbers=False) for each in wanted):
        layout["columns"] = ()
    return Sheet(spooled(rows(), report), names=["series", "time", "value"], layout=layout)


def _find(value: object, is_listed: bool) -> Iterator[_Series]:
    """The series in a value. `is_listed` says that it is an item of a list."""
    if isinstance(value, list):
        for item in value:
            yield from _find(item, is_listed=True)
    if not isinstance(value, dict):
        return
    timed = {key: found for key, item in value.items() if (found := _points(item, is_listed))}
    others = {key: item for key, item in value.items() if key not in timed}
    if not timed:
        for item in others.values():
            yield from _find(item, is_listed)
        return
    labels = flatten(others)
    is_a_round = is_listed and all(len(points) == 1 for points, _, _ in timed.values())
    if not (is_a_round and any(map(_is_time, labels.values()))):
        for key, (points, time, parts) in timed.items():
            yield _Series(key, labels, points, time, parts, is_listed)


def _points(value: object, is_listed: bool) -> tuple[list[object], str, list[str]] | None:
    """A value's points, the key of their time and their other keys, if each has its own time."""
    if is_listed and isinstance(value, dict) and value and all(map(_is_time, value)):
        value = [list(pair) for pair in value.items()]
    if not isinstance(value, list) or not value or not children(value[0]):
        return None
    if any(isinstance(part, list) for part in children(value[0]).values()):
        return None  # these are series themselves
    sample = [flatten(point) for point in value[:_SAMPLED_POINTS]]
    for key in sample[0]:
        times = [point.get(key, "") for point in sample]
        if len(set(times)) == len(times) and all(map(_is_time, times)) and len(sample[0]) > 1:
            return value, key, [other for other in sample[0] if other != key]
    return None


def _is_time(text: str) -> bool:
    number = any_number(text)
    return bool(split_time(text) if number is None else unix_unit([number]))


def _names(found: list[_Series]) -> list[str]:
    """Each series' name: one label that tells all apart, or else all labels that differ."""
    labelled = [{**series.labels, "": series.key} for series in found]
    keys = dict.fromkeys(key for labels in labelled for key in labels)
    columns = [[labels.get(key, "") for labels in labelled] for key in keys]
    columns.sort(key=lambda column: any_number(column[0]) is not None)  # words first
    counts = [len({*map(identity, column)}) for column in columns]
    differing = [column for column, count in zip(columns, counts, strict=True) if count > 1]
    telling = [c for c, n in zip(columns, counts, strict=True) if n == len(found) and all(c)]
    parts = telling[:1] or differing
    names = [" ".join(filter(None, (c[index] for c in parts))) for index in range(len(found))]
    if all(names) and len({*map(identity, names)}) == len(names):
        return names
    return [f"{name} ({number})".strip() for number, name in enumerate(names, 1)]
