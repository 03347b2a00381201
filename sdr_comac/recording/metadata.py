"""Reads SigMF metadata one annotation at a time, however another tool has laid it out."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from sdr_comac.radio.iqfile import RecordingError
from sdr_comac.textfile import HEAD_BYTES, decoding

MAX_VALUE_CHARACTERS = 1 << 22
"""The limit for the global object, and for one capture or annotation."""
_CHUNK_CHARACTERS = 1 << 16
_BLANK = re.compile(r"[\s\ufeff]*")


def members(path: Path, wanted: str) -> Iterator[Any]:
    """Yield the value of one top-level key or, if that is an array, each of its elements."""
    try:
        with path.open("rb") as file:
            encoding, errors = decoding(file.read(HEAD_BYTES))
            file.seek(0)
            reader = _Reader(io.TextIOWrapper(file, encoding, errors))
            for _ in reader.items("{", "}"):
                key = reader.value()
                reader.take(":")
                for _ in reader.items("[", "]") if reader.peek() == "[" else [None]:
                    value = reader.value()
                    if key == wanted:
                        yield value
    except OSError as error:
        raise RecordingError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", error)
        raise RecordingError(f"{path}: truncated, or not SigMF metadata: {cause}") from None


class _Reader:
    """A window that moves along JSON text. The standard decoder reads each value in it."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._text, self._at = file, "", 0
        self._decoder = json.JSONDecoder()

    def peek(self) -> str:
        """Return the next character that is not blank."""
        while True:
            blank = _BLANK.match(self._text, self._at)
            self._at = blank.end() if blank else self._at
            if self._at < len(self._text):
                return self._text[self._at]
            if not self._more():
                raise ValueError("it ends too soon")

    def take(self, allowed: str) -> str:
        if (found := self.peek()) not in allowed:
            raise ValueError(f"expected {' or '.join(allowed)}, not {found!r}")
        self._at += 1
        return found

    def items(self, opening: str, closing: str) -> Iterator[None]:
        """Stop before each item of an object or array, which the caller then reads."""
        self.take(opening)
        if self.peek() == closing:
            self.take(closing)
            return
        yield
        while self.take("," + closing) == ",":
            yield

    def value(self) -> Any:
        self.peek()
        if len(self._text) - self._at < 100:  # or else a number might seem to end at the edge
            self._more()
        while True:
            try:
                value, self._at = self._decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError:
                if len(self._text) - self._at > MAX_VALUE_CHARACTERS or not self._more():
                    raise
            else:
                return value

    def _more(self) -> bool:
        chunk = self._file.read(_CHUNK_CHARACTERS)
        self._text, self._at = self._text[self._at :] + chunk, 0
        return bool(chunk)
