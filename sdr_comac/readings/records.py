"""Taking one line or message apart: into cells, or into named values."""

import csv
import json
import re

from sdr_comac.readings.cells import UNIT, any_number, split_time, unix_unit
from sdr_comac.readings.names import unique

SPACE = " "
WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
PAIR = re.compile(
    r"(?<![\w:.-])([^\W\d][\w.-]*+(?: \d+(?=: ))?)(?: ?[\[(][^\s\])]*[\])])?\s*[=:]\s*"
    rf'("[^"]*"|[-+]?\d+(?:[.,]\d+)?(?: ?(?:{UNIT}))?(?![^\s,;|"])'
    r"|[-+\d][^\s,;|]*|[^\s,;|=:]++(?![=:]))"
)
"""A label and its value, as in `hall:21.5`, `room=lab` or `Temp (in): 21,5 °C`."""
_UNLABELLED = re.compile(r"(?:\w{3} +\d+ )?[\d:]{8}(?:,\d{3})?(?!\S)|[-+]?\w[^\s,;|\]]*")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, however badly it is quoted."""
    if separator == SPACE:
        line = line.rstrip(" \t,;")
        is_plain = line.isascii() and '"' not in line
        return line.split() if is_plain else [bare or inside for inside, bare in WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def decode_json(text: str) -> object:
    """Parse JSON, leaving numbers as they are written. Raises ValueError."""
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise ValueError("nested too deeply") from None


def children(value: object, path: str = "") -> dict[str, object]:
    """What a JSON object or list holds, by dotted path. A list counts from 1."""
    if not isinstance(value, dict | list):
        return {}
    items = value.items() if isinstance(value, dict) else enumerate(value, 1)
    prefix = f"{path}." if path else ""
    return {f"{prefix}{key}": item for key, item in items}


def flatten(record: object) -> dict[str, str]:
    """A record's values by their dotted paths.

    >>> flatten(decode_json('{"id": "a", "air": {"t": 21.50, "rh": null}, "v": [3]}'))
    {'id': 'a', 'air.t': '21.50', 'air.rh': '', 'v.1': '3'}
    """
    flat: dict[str, str] = {}
    pending = [("", record)]
    while pending:
        path, value = pending.pop()
        if isinstance(value, dict | list):
            pending += reversed(children(value, path).items())
        else:
            flat[path] = "" if value is None else str(value)
    return flat


def named_values(text: str) -> dict[str, str]:
    """The values in a line that has a JSON object or labels. Raises ValueError for broken JSON.

    Whatever else the line has is named for what it is: `time`, `topic` (text) or `number`.

    >>> named_values("10:00:01 -> hall:21.5,lab:19 °C"), named_values('home/lab {"t": 19}')
    ({'time': '10:00:01', 'hall': '21.5', 'lab': '19 °C'}, {'topic': 'home/lab', 't': '19'})
    """
    rest, brace, record = text.partition("{")
    if brace:
        values = list(flatten(decode_json(brace + record)).items())
    else:
        values = [(key, value.strip('"')) for key, value in PAIR.findall(text)]
        rest = PAIR.sub(" ", text)
    if not values:
        return {}
    around: dict[str, str] = {}
    for word in _UNLABELLED.findall(rest):
        number = any_number(word)
        if number is None or unix_unit([number]):
            key = "time" if number or split_time(word) or split_time(word[-8:]) else "topic"
            around[key] = f"{around.get(key, '')} {word}".strip()
        else:
            values.append(("number", word))
    named = dict(zip(unique(key for key, _ in values), (value for _, value in values), strict=True))
    return {f"line.{key}" if key in named else key: around[key] for key in around} | named
