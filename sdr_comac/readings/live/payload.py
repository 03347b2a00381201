"""The reading in one line, message or sysfs file of a live sensor."""

import contextlib
import math
import re
import time
from collections.abc import Callable

import numpy as np

from sdr_comac.common.arrays import Reading
from sdr_comac.readings.cells import Kind, Missing, decimal_marks, split_unit
from sdr_comac.readings.names import Meaning, conditions, is_unit, listed, matches, quoted, unique
from sdr_comac.readings.records import PAIR, SPACE, decode_json, flatten, named_values, split_line
from sdr_comac.readings.spec import SourceSpec

_ONE_WIRE = re.compile(
    r"(?P<bytes>(?:[0-9a-f]{2} ){9}): crc=\w\w (?P<crc>YES|NO)\s+(?:[0-9a-f]{2} ){9}t=(?P<t>-?\d+)"
)
_MEASURED = re.compile(r"-?\d+\.\d")
_ONE_WIRE_POWER_ON = "85000"
_NO_READING = (Meaning.CLOCK, Meaning.COORDINATE, Meaning.HOUSEKEEPING)
"""Such keys are never taken for the reading unless they are asked for."""


class Unreadable(Exception):
    """Text that holds no reading. The message says why, or is empty if that is no fault."""


class Parser:
    """Finds the reading in a sensor's text, then scales it."""

    def __init__(self, spec: SourceSpec, complain: Callable[[str, str], None]) -> None:
        self._spec, self._missing, self._complain = spec, Missing(spec.missing), complain
        self._field = None if spec.field is None else str(spec.field)
        self._conditions, self._matched_at = conditions(spec.where), time.monotonic()
        self._header: list[str] = []
        self._first: dict[str, str] = {}
        """The key, unit and sender of the first reading, which later ones should share."""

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
            raw = self._find(text)
        cells = [raw] if isinstance(raw, str) else raw
        values = [self._number(cell) * scale + self._spec.offset for cell in cells]
        if not all(map(math.isfinite, values)):
            return None
        return values[0] if isinstance(raw, str) else np.array(values)

    def vector(self, data: bytes) -> Reading | None:
        """The reading in the bytes of an array of doubles."""
        values = np.frombuffer(data) * self._spec.scale + self._spec.offset
        return values if np.isfinite(values).all() else None

    def takes_header(self, text: str) -> bool:
        """If a line names columns, the field among them, remember it for the lines to come."""
        if self._field is None or "{" in text or PAIR.match(text):
            return False
        cells = self._split(text.strip())
        if any(map(decimal_marks, cells)) or not matches(self._field, cells, numbers=False):
            return False
        self._header = unique(cells)
        return True

    def _number(self, cell: str) -> float:
        mark = "," if decimal_marks(cell) == "," else "."
        if "," in cell and len(decimal_marks(cell)) == 2:
            raise Unreadable(f"the comma in {quoted(cell)} may mark decimals or thousands")
        value = self._missing.parse(cell, mark)
        if value is None:
            raise Unreadable(f"{quoted(cell)} is not a number")
        if (unit := split_unit(cell)[1]) and self._first.setdefault("unit", unit) != unit:
            raise Unreadable(f"mixed units: {quoted(cell)} follows {self._first['unit']}")
        return value

    def _find(self, text: str) -> str | list[str]:
        """The cell that holds the reading, or the cells of a vector."""
        values, are_cells = self._values(text)
        keys = list(values)

        def named(name: str) -> list[str]:
            return [values[keys[index]] for index in matches(name, keys, numbers=are_cells)]

        if not all(any(map(test, named(name))) for name, test in self._conditions.items()):
            is_overdue = time.monotonic() - self._matched_at > self._spec.max_age_s
            raise Unreadable(f"no message has {listed(self._spec.where)}" if is_overdue else "")
        self._matched_at = time.monotonic()
        if self._field is None and "1" in values and text.startswith("[") and not are_cells:
            return list(values.values())
        if f"{self._field}.1" in values:
            return [values[key] for key in keys if key.rpartition(".")[0] == self._field]
        if self._field is None:
            found = self._lone_cell(text) if are_cells else self._lone_value(values, text)
        else:
            found = named(self._field) if len(values) >= len(self._header) else []
        if len(found) != 1:
            what = "number" if self._field is None else f"field {self._field!r}"
            raise Unreadable(f"{quoted(text)} has no single {what}; name the reading with --field")
        labels = [k for k in keys if Meaning.SENDER.fits(k) and not _MEASURED.match(values[k])]
        sender = listed(f"{k}={values[k]}" for k in labels if values[k] != found[0])
        if self._first.setdefault("sender", sender) != sender and not self._conditions:
            problem = f"readings come from {self._first['sender']} and from {sender}"
            self._complain(f"{problem}; choose one sensor with --where", "senders")
        return found[0]

    def _values(self, text: str) -> tuple[dict[str, str], bool]:
        """The values in a text by name, and whether they are plain cells, which have positions."""
        if text.startswith(("[", '"')):
            with contextlib.suppress(ValueError):
                return flatten(decode_json(text)), False
        is_position = self._header or (self._field or "").isdigit()
        try:
            if ("{" in text or not is_position) and (values := named_values(text)):
                return values, False
        except ValueError:
            raise Unreadable(f"{quoted(text)} is not valid JSON") from None
        cells = self._split(text)
        names = self._header or [str(number) for number in range(1, len(cells) + 1)]
        return dict(zip(names, cells, strict=False)), True

    def _lone_cell(self, text: str) -> list[str]:
        if decimal_marks(text) and not re.search(r"\d \d", text):
            return [text]
        rest = [cell for cell in self._split(text) if self._missing.kind(cell) is not Kind.TIME]
        return rest[:1] if len(rest) == 2 and rest[1] != "-" and is_unit(rest[1]) else rest

    def _lone_value(self, values: dict[str, str], text: str) -> list[str]:
        """The value of the only key that may be a reading, which must stay the same key."""
        if "{" not in text and (": " in text or "topic" in values):
            return []  # prose, such as `Retry: 3`
        keys = [key for key in values if not any(meaning.fits(key) for meaning in _NO_READING)]
        for key in [key for key in keys if not decimal_marks(values[key]) and key != "value"]:
            is_label = Meaning.LABEL.fits(key) or Meaning.SENDER.fits(key)
            if is_label or "value" in keys or self._missing.kind(values[key]) is Kind.TIME:
                keys.remove(key)
        if len(keys) == 1 and decimal_marks(values[keys[0]]):
            self._first.setdefault("key", keys[0])
        return [values[k] for k in keys if len(keys) > 1 or self._first.get("key", k) == k]

    def _split(self, text: str) -> list[str]:
        separator = next((mark for mark in "\t;," if mark in text), SPACE)
        if separator == "," and re.search(r"(^|\s)-?\d+,\d+\s|\s-?\d+,\d+$", text):
            separator = SPACE  # decimal commas between spaces
        return [cell.strip() for cell in split_line(text, separator)] or [""]
