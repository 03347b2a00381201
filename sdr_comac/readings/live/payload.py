"""The reading in one line, message or sysfs file of a live sensor."""

import math
import re

import numpy as np

from sdr_comac.arrays import Reading
from sdr_comac.readings.cells import Kind, Missing, decimal_marks
from sdr_comac.readings.names import is_unit, matches, names_a_clock
from sdr_comac.readings.records import SPACE, decode_json, flatten, split_line
from sdr_comac.readings.spec import SourceSpec
from sdr_comac.readings.wording import quoted

_ONE_WIRE = re.compile(
    r"(?P<bytes>(?:[0-9a-f]{2} ){9}): crc=\w\w (?P<crc>YES|NO)\s+(?:[0-9a-f]{2} ){9}t=(?P<t>-?\d+)"
)
_ONE_WIRE_POWER_ON = "85000"
_PAIR = re.compile(r"([^\W\d][\w.]*)\s*(?:=|:(?!\d\d:))\s*([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?|\w+)")
_DEGREES = re.compile(r"(?<=\d) ?['°]C$")
_VALUE_KINDS = (Kind.NUMBER, Kind.MISSING)
_NO_VALUE = ("id", "ts", "error", "err", "errno", "code", "status")
"""Keys that are never taken for the reading unless they are asked for."""


class Unreadable(Exception):
    """Text that holds no reading. The message says why."""


class Parser:
    """Finds the reading in a sensor's text, then scales it."""

    def __init__(self, spec: SourceSpec) -> None:
        self._spec, self._missing = spec, Missing(spec.missing)
        self._field = None if spec.field is None else str(spec.field)
        self._header: list[str] = []

    def __call__(self, text: str) -> Reading | None:
        """The reading, or None if the sensor says it has none. Raises `Unreadable`."""
        text, scale = text.strip(), self._spec.scale
        if wire := _ONE_WIRE.fullmatch(text):
            # A bus held low reads as all zeros, which passes the CRC.
            is_dead = not wire["bytes"].strip("0 ") or wire["t"] == _ONE_WIRE_POWER_ON
            if wire["crc"] == "NO" or is_dead:
                return None
            raw: str | list[str] = wire["t"]
            scale = scale if "scale" in self._spec.model_fields_set else 0.001
        else:
            raw = self._in_json(text) or self._in_pairs(text) or self._in_cells(text)
        numbers = [self._number(cell) for cell in ([raw] if isinstance(raw, str) else raw)]
        values = [number * scale + self._spec.offset for number in numbers]
        if not all(map(math.isfinite, values)):
            return None
        return values[0] if isinstance(raw, str) else np.array(values)

    def takes_header(self, text: str) -> bool:
        """If a line names columns, the field among them, remember it for the lines to come."""
        if self._field is None or text.startswith("{") or _PAIR.match(text):
            return False
        cells = self._split(text.strip())
        if any(map(decimal_marks, cells)) or not matches(self._field, cells, numbers=False):
            return False
        self._header = cells
        return True

    def _number(self, cell: str) -> float:
        mark = "," if decimal_marks(cell) == "," else "."
        if "," in cell and len(decimal_marks(cell)) == 2:
            raise Unreadable(f"the comma in {quoted(cell)} may mark decimals or thousands")
        value = self._missing.parse(cell, mark)
        if value is None:
            raise Unreadable(f"{quoted(cell)} is not a number")
        return value

    def _in_json(self, text: str) -> str | list[str] | None:
        if not text.startswith(("{", "[", '"')):
            return None
        try:
            record = decode_json(text)
        except ValueError:
            if text.startswith("{"):
                raise Unreadable(f"{quoted(text)} is not valid JSON") from None
            return None
        flat = {key: value or "null" for key, value in flatten(record).items()}
        if not isinstance(record, dict) and self._field is None:
            return list(flat.values()) if isinstance(record, list) else flat[""]
        vector = [flat[key] for key in flat if key.rpartition(".")[0] == self._field]
        is_vector = vector and f"{self._field}.{len(vector)}" in flat
        return vector if is_vector else self._by_name(flat, text)

    def _in_pairs(self, text: str) -> str | None:
        pairs = {key: value for key, value in _PAIR.findall(text) if not re.search(r"T\d\d$", key)}
        is_position = self._field is not None and (self._field.isdigit() or self._header)
        if not pairs or is_position:
            return None
        if self._field is None and not re.fullmatch(r"\w+=\S+", text):
            raise Unreadable(f"name the reading in {quoted(text)} with --field")
        return self._by_name(pairs, text)

    def _by_name(self, values: dict[str, str], text: str) -> str:
        keys = list(values)
        if self._field is not None:
            found = [keys[index] for index in matches(self._field, keys, numbers=False)]
        else:
            found = [key for key in keys if not names_a_clock(key) and key.lower() not in _NO_VALUE]
            if len(found) > 1:
                found = [key for key in found if self._missing.kind(values[key]) in _VALUE_KINDS]
        if len(found) != 1:
            raise Unreadable(self._advice(text))
        return values[found[0]]

    def _in_cells(self, text: str) -> str:
        if self._field is None:
            text = _DEGREES.sub("", text)
            if decimal_marks(text) and SPACE not in text:
                return text
            rest = [cell for cell in self._split(text) if self._missing.kind(cell) is not Kind.TIME]
            if len(rest) == 1 or (len(rest) == 2 and rest[1] != "-" and is_unit(rest[1])):
                return rest[0] or "null"
            raise Unreadable(self._advice(text))
        cells = self._split(text)
        found = matches(self._field, self._header or [""] * len(cells))
        if len(found) != 1 or len(cells) < len(self._header):
            raise Unreadable(self._advice(text))
        return cells[found[0]] or "null"

    def _split(self, text: str) -> list[str]:
        separator = next((mark for mark in "\t;," if mark in text), SPACE)
        if separator == "," and re.search(r"(^|\s)-?\d+,\d+\s|\s-?\d+,\d+$", text):
            separator = SPACE  # decimal commas between spaces
        return [cell.strip() for cell in split_line(text, separator)] or [""]

    def _advice(self, text: str) -> str:
        if self._field is None:
            return f"{quoted(text)} is not one number; if it holds the reading, give --field"
        return f"{quoted(text)} has no single field {quoted(self._field)} (--field)"
