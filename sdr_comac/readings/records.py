"""Taking one line or message apart: into cells, or into the values of a JSON record."""

import csv
import json
import re

SPACE = " "
WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, however badly it is quoted."""
    if separator == SPACE:
        return words(line)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def words(line: str) -> list[str]:
    line = line.rstrip(" \t,;")
    if line.isascii() and '"' not in line:
        return line.split()
    return [bare or inside for inside, bare in WORD.findall(line)]


def decode_json(text: str) -> object:
    """Parse JSON, leaving numbers as they are written. Raises ValueError."""
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def flatten(record: object) -> dict[str, str]:
    """A record's values by their dotted paths, in which a list counts from 1.

    >>> flatten(decode_json('{"id": "a", "air": {"t": 21.50, "rh": null}, "v": [3]}'))
    {'id': 'a', 'air.t': '21.50', 'air.rh': '', 'v.1': '3'}
    """
    flat: dict[str, str] = {}
    pending = [("", record)]
    while pending:
        path, value = pending.pop()
        if isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else enumerate(value, 1)
            pending += reversed([(f"{path}{path and '.'}{key}", item) for key, item in items])
        else:
            flat[path] = "" if value is None else str(value)
    return flat
