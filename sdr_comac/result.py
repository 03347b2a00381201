"""What the fusion center reports."""

import json
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

import numpy as np

from sdr_comac.common.arrays import Floats

Status: TypeAlias = Literal["ok", "degraded", "failed"]
Value: TypeAlias = float | list[float] | None

NUMBERS = ("value", "low", "high", "truth")
"""The fields that hold a `Value`."""
MAX_NAMES = 100
"""In a result's `missing`."""
MAX_SHORT_LENGTH = 1000
"""A longer list is stored and passed on as an array, and is shown to people only in brief."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """One function's value in one round.

    Attributes:
        round: The round's number, from 0. It is the row of the readings.
        function: The function's label.
        value: The estimate; a list for `histogram` and the functions of vectors; None if `failed`.
        low, high: A 95 % interval, shaped like `value`.
        nodes: How many nodes took part, as the receiver estimates it.
        status: `ok`, `degraded` (a value, with `reasons`) or `failed`.
        reasons: Why the status is not `ok`.
        air_time_s: Time on the air, beacons and guards included.
        symbols: Uplink data symbols, over all slots and passes. A pass that had to be repeated
            counts once here, and each time in `air_time_s`.
        no_reading: How many nodes answered that they had no reading.
        missing: The members whose readings are not in the value, by name; the first 100.
        truth: The exact value, or None where no node had a valid reading.
        has_truth: The truth is known, as it is only in emulation.
    """

    round: int
    function: str
    value: Value
    low: Value
    high: Value
    nodes: int
    status: Status
    reasons: list[str] = field(default_factory=list)
    air_time_s: float
    symbols: int = 0
    no_reading: int = 0
    missing: list[str] = field(default_factory=list)
    truth: Value = None
    has_truth: bool = False

    def array(self, name: Literal["value", "low", "high", "truth"] = "value") -> Floats:
        """Return that field as a NumPy array. Where it is None, the array is a single NaN."""
        return np.array(getattr(self, name), dtype=np.float64)

    def to_json(self) -> str:
        """Return one line of JSON. It has `truth` where that is known, and `missing` if any is."""
        record = dict(vars(self))
        if not record.pop("has_truth"):
            del record["truth"]
        if not self.missing:
            del record["missing"]
        return json.dumps(record, allow_nan=False)

    @classmethod
    def from_json(cls, line: str | bytes) -> "Result":
        """Read a line that `to_json` wrote. Keys from a later release are left out."""
        record: dict[str, Any] = json.loads(line)
        record["has_truth"] = "truth" in record
        return cls(**{f.name: record[f.name] for f in fields(cls) if f.name in record})


def iso_time(time_s: float | None) -> str | None:
    """Word a Unix time.

    >>> iso_time(1.5)
    '1970-01-01T00:00:01.500Z'
    """
    if time_s is None:
        return None
    moment = datetime.fromtimestamp(time_s, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
