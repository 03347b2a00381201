"""Where readings come from: the `[readings]` table, and a node's `source`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Field,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sdr_comac.section import FilePath, Section
from sdr_comac.usercode import anchor

Column = StrictInt | Annotated[str, Field(min_length=1)]
"""A column's name, or its number from 1."""

SOURCE_KINDS = ("stdin", "follow", "sysfs", "command", "mqtt", "python")

_CHARACTERS = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "point": ".",
    "dot": ".",
}


def _as_texts(value: object) -> object:
    """Let a single value stand for a list of one, and a number for its text."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) in (int, float) else item for item in items]


def _as_character(value: object) -> object:
    return _CHARACTERS.get(value.lower(), value) if isinstance(value, str) else value


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class ReadingsSpec(Section):
    """A file of readings for the whole network, and how to read it. What is not set is detected."""

    file: FilePath | None = None
    columns: Texts = ()
    transpose: bool = False
    missing: Texts = ()
    node_column: Column | None = None
    value_column: Column | None = None
    round_column: Column | None = None
    round_step: Annotated[float, Field(ge=1e-9)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    separator: Annotated[str | None, BeforeValidator(_as_character)] = None
    decimal: Annotated[Literal[".", ","] | None, BeforeValidator(_as_character)] = None
    header_line: Annotated[int, Field(ge=0)] | None = None
    sheet: Column | None = None
    skip_bad: bool = False
    keep_empty_rows: bool = False

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("not a known encoding; examples are utf-8, cp1252, cp1251") from None
        return encoding

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise ValueError("must be one character, or the word tab or space")
        return separator

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if (self.node_column is None) != (self.value_column is None):
            raise ValueError(
                "one reading a line needs both node_column and value_column (--node-column,"
                " --value-column); with one column a sensor, choose them with columns (--columns)"
            )
        if self.node_column is None and self.round_column is not None:
            raise ValueError("round_column needs node_column and value_column")
        if self.round_column is None and self.round_step is not None:
            raise ValueError("round_step needs round_column")
        if self.transpose and self.node_column is not None:
            raise ValueError("transpose (one row a sensor) and node_column exclude each other")
        return self


class SourceSpec(Section):
    """One node's live sensor. The reading is `raw * scale + offset`."""

    stdin: bool = False
    follow: FilePath | None = None
    sysfs: FilePath | None = None
    command: str | tuple[str, ...] | None = None
    mqtt: str | None = None
    python: str | None = None
    field: Column | None = None
    missing: Texts = ()
    scale: float = 1.0
    offset: float = 0.0
    max_age_s: Annotated[float, Field(gt=0)] = 10.0
    poll_s: Annotated[float, Field(ge=0.001, le=86_400)] | None = None

    @field_validator("command")
    @classmethod
    def _split(cls, command: str | tuple[str, ...] | None) -> tuple[str, ...] | None:
        words = tuple(shlex.split(command)) if isinstance(command, str) else command
        if words is not None and not (words and words[0]):
            raise ValueError("must name a program")
        return words

    @field_validator("mqtt")
    @classmethod
    def _topic_url(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url, allow_fragments=False)
            named = parts.hostname and parts.path[1:] and parts.port != 0
            if parts.scheme not in ("mqtt", "mqtts") or not named:
                raise ValueError("must have the form mqtt://HOST[:PORT]/TOPIC, or mqtts:// for TLS")
        return url

    @field_validator("python")
    @classmethod
    def _beside_flowgraph(cls, reference: str | None, info: ValidationInfo) -> str | None:
        folder = (info.context or {}).get("folder") or Path.cwd()
        return None if reference is None else anchor(reference, folder)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [kind for kind in SOURCE_KINDS if getattr(self, kind) not in (None, False)]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"a source needs exactly one of {', '.join(SOURCE_KINDS)}{found}")
        if self.poll_s is not None and self.poll_s >= self.max_age_s:
            raise ValueError("poll_s must be less than max_age_s, or readings go stale in between")
        return self
