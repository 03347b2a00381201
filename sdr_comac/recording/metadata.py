"""Reads SigMF metadata one annotation at a time, however another tool has laid it out."""

import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from sdr_comac.common.textfile import HEAD_BYTES, decoding
from sdr_comac.radio.iqfile import RecordingError

MAX_VALUE_CHARACTERS = 1 << 22
"""The limit for the global object, and for one capture or annotation."""
_CHUNK_CHARACTERS = 1 << 16
_EDGE_CHARACTERS = 100
_SEGMENT = re.compile(r'\{\s*"(core|comac):')
_BLANK = re.compile(r"[\s\ufeff]*")


def members(path: Path, wanted: str, *, salvage: bool = False) -> Iterator[Any]:
    """Yield the value of one top-level key or, if that is an array, each of its elements.

    With `salvage`, damage is raised only after every capture or annotation that follows it.
    """
    try:
        with path.open("rb") as file:
            encoding, errors = decoding(file.read(HEAD_BYTES))
            file.seek(0)
            reader = _Reader(io.TextIOWrapper(file, encoding, "replace" if salvage else errors))
            try:
                yield from reader.members(wanted)
            except ValueError:
                yield from reader.segments() if salvage else ()
                raise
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

    def members(self, wanted: str) -> Iterator[Any]:
        for _ in self.items("{", "}"):
            key = self.value()
            self.take(":")
            for value in self._one_or_many():
                if key == wanted:
                    yield value

    def _one_or_many(self) -> Iterator[Any]:
        """Yield an array's values one by one, or else the one value that comes next."""
        if self.peek() == "[":
            for _ in self.items("[", "]"):
                yield self.value()
        else:
            yield self.value()

    def segments(self) -> Iterator[Any]:
        """Yield whatever objects can still be read that start as a capture or an annotation."""
        while True:
            if found := _SEGMENT.search(self._text, self._at):
                self._at = found.start()
                try:
                    yield self.value()
                except ValueError:
                    self._at += 1
                continue
            self._at = max(self._at, len(self._text) - _EDGE_CHARACTERS)
            if not self._more():
                return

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
        if (
            len(self._text) - self._at < _EDGE_CHARACTERS
        ):  # or else a number might seem to end at the edge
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
