"""Results whose long lists are arrays of bytes, and not text: for pipes and for the store."""

import base64
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_comac.result import MAX_SHORT_LENGTH, NUMBERS, Result

_TYPES = ("<i1", "<f4", "<f8")


def pack(result: Result) -> tuple[str, bytes]:
    """Return a line of JSON, and the long lists one after the other.

    Each has the narrowest type that loses nothing. In the line, its type and length stand for it.
    """
    stubs: dict[str, Any] = {}
    parts = []
    for name in NUMBERS:
        if isinstance(numbers := getattr(result, name), list) and len(numbers) > MAX_SHORT_LENGTH:
            wide = np.array(numbers, np.float64)
            with np.errstate(all="ignore"):
                kind = next(k for k in _TYPES if _same(wide.astype(k), wide))
            stubs[name] = {"dtype": kind, "length": len(wide)}
            parts.append(wide.astype(kind).tobytes())
    return replace(result, **stubs).to_json(), b"".join(parts)


def is_packed(result: Result) -> bool:
    """Say whether a result that was read from `pack`'s line still lacks its lists."""
    return any(isinstance(getattr(result, name), dict) for name in NUMBERS)


def unpack(result: Result, data: bytes) -> Result:
    """Put the lists back into a result that was read from `pack`'s line."""
    lists, offset = {}, 0
    for name in NUMBERS:
        if isinstance(stub := getattr(result, name), dict):
            array = np.frombuffer(data, stub["dtype"], stub["length"], offset)
            lists[name], offset = array.astype(np.float64).tolist(), offset + array.nbytes
    return replace(result, **lists)


def to_line(result: Result) -> str:
    """Return what `pack` gives as one line, for another of this package's processes."""
    line, data = pack(result)
    return f"{line}\t{base64.b64encode(data).decode()}"


def from_line(text: bytes) -> Result:
    """Undo `to_line`."""
    line, _, data = text.partition(b"\t")
    return unpack(Result.from_json(line), base64.b64decode(data))


def _same(narrow: np.ndarray[Any, Any], wide: np.ndarray[Any, Any]) -> bool:
    """Compare bit for bit, as −0.0 prints otherwise than 0.0."""
    return narrow.astype(np.float64).tobytes() == wide.tobytes()
