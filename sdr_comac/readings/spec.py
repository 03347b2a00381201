"""Where readings come from: the `[readings]` table, and a node's `source`."""

import contextlib
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, StrictInt, ValidationInfo
from pydantic.functional_validators import AfterValidator, BeforeValidator, model_validator

from sdr_comac.common.section import FilePath, Section
from sdr_comac.common.usercode import anchor
from sdr_comac.readings.cells import SECONDS

Column = StrictInt | Annotated[str, Field(min_length=1)]
"""A column's name, or its number from 1."""

SOURCE_KINDS = ("stdin", "follow", "sysfs", "command", "mqtt", "python", "inbox")

_ONE = re.compile('[^"\r\n]')
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_CHARACTERS = SEPARATORS | {"\\t": "\t", "point": ".", "dot": "."}


def _as_texts(value: object) -> object:
    """Let a single value stand for a list of one, and a number for its text."""
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) in (int, float) else item for item in items]


def _as_character(value: object) -> object:
    return _CHARACTERS.get(value.lower(), value) if isinstance(value, str) else value


def _as_words(value: object) -> object:
    return shlex.split(value) if isinstance(value, str) else value


def _must(rule: str, test: Callable[[Any], object]) -> AfterValidator:
    """A check that a value keeps a rule. A test that cannot make sense of the value fails it."""

    def check(value: object) -> object:
        with contextlib.suppress(LookupError, ValueError):
            if test(value):
                return value
        raise ValueError(f"must {rule}")

    return AfterValidator(check)


def _names_a_topic(url: str) -> bool:
    parts = urlsplit(url, allow_fragments=False)
    return all([parts.scheme in ("mqtt", "mqtts"), parts.hostname, parts.path[1:], parts.port != 0])


def _beside_flowgraph(reference: str, info: ValidationInfo) -> str:
    return anchor(reference, (info.context or {}).get("folder") or Path.cwd())


def split_step(step: float | str) -> tuple[float, str]:
    """A step's number, and its unit of time if it has one."""
    found = re.fullmatch(rf"(\d*\.?\d+(?:e[-+]?\d\d?)?) ?({'|'.join(SECONDS)}|)", str(step))
    if found is None or float(found[1]) < 1e-9:
        raise ValueError(f"must be a positive number, alone or with one of {', '.join(SECONDS)}")
    return float(found[1]), found[2]


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Conditions = Annotated[Texts, _must("be COLUMN=VALUE", lambda v: all(e.index("=") for e in v))]
_Step = Annotated[float | str, AfterValidator(lambda v: v if split_step(v)[1] else float(v))]
_Encoding = Annotated[str, _must("be an encoding, such as utf-8 or cp1251", "a".encode)]
_Separator = Annotated[str, _must("be one character, tab or space", _ONE.fullmatch)]
_Command = Annotated[tuple[str, ...], _must("name a program", lambda words: words[0])]
_Topic = Annotated[str, _must("be mqtt://HOST[:PORT]/TOPIC, or mqtts:// for TLS", _names_a_topic)]


class ReadingsSpec(Section):
    """A file of readings for the whole network, and how to read it. What is not set is detected.

    Attributes:
        file: A file of readings.
        columns: The sensors, by name, glob or number.
        where: Keep only such lines or messages.
        transpose: The file has one row per sensor.
        missing: A code for no reading.
        node_column: With one reading per line: the column that names the node.
        value_column: With one reading per line: the column of readings.
        round_column: With one reading per line: the sequence number or time.
        round_step: Group the round column in steps, such as 60s.
        round_wrap: Where the round column starts again; 0 for never.
        date_order: How to read 01/02/2024 in the round column.
        encoding: The file's encoding, such as cp1251.
        separator: What separates cells: a character, tab or space.
        decimal: The decimal mark.
        header_line: The line with the column names; 0 for none.
        data_line: The line at which the data start, below any preamble.
        sheet: A workbook's sheet, or an array of an npz or MAT-file.
        skip_bad: Count unreadable cells and lines as missing, and go on.
        keep_empty_rows: A row of empty cells is a round without readings.
    """

    file: FilePath | None = None
    columns: Texts = ()
    where: Conditions = ()
    transpose: bool = False
    missing: Texts = ()
    node_column: Column | None = None
    value_column: Column | None = None
    round_column: Column | None = None
    round_step: _Step | None = None
    round_wrap: Annotated[float, Field(ge=0)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: _Encoding | None = None
    separator: Annotated[_Separator | None, BeforeValidator(_as_character)] = None
    decimal: Annotated[Literal[".", ","] | None, BeforeValidator(_as_character)] = None
    header_line: Annotated[int, Field(ge=0)] | None = None
    data_line: Annotated[int, Field(ge=1)] | None = None
    sheet: Column | None = None
    skip_bad: bool = False
    keep_empty_rows: bool = False

    @property
    def codes(self) -> list[tuple[str, str]]:
        """Each entry of `missing` as a column and a value, and as one word for the column ""."""
        split = [entry.partition("=")[::2] for entry in self.missing if entry.find("=") > 0]
        return split + [("", entry) for entry in self.missing]

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if (self.node_column is None) != (self.value_column is None):
            raise ValueError("--node-column and --value-column go together; or give --columns")
        if self.node_column is None and self.round_column is not None:
            raise ValueError("round_column needs node_column and value_column")
        if self.round_column is None and (self.round_step, self.round_wrap) != (None, None):
            raise ValueError("round_step and round_wrap need round_column")
        if self.transpose and self.node_column is not None:
            raise ValueError("transpose (one row per sensor) and node_column exclude each other")
        if self.data_line and self.header_line and self.data_line <= self.header_line:
            raise ValueError("data_line must be below header_line")
        return self


class SourceSpec(Section):
    """One node's live sensor. The reading is `raw * scale + offset`.

    Attributes:
        stdin: Take a reading per line from standard input.
        follow: Take a reading per line from a growing file.
        sysfs: Poll a sysfs or 1-Wire file.
        command: Run a program that prints readings.
        mqtt: Follow an MQTT topic.
        python: Poll a Python callable.
        inbox: Take readings from `sdr_comac.submit`.
        field: The key or position of the reading in a line.
        where: Keep only such lines or messages.
        missing: A raw value that marks no reading.
        scale: Multiply raw values by this.
        offset: Add this to the scaled values.
        max_age_s: Older readings count as missing.
        poll_s: The pause between two polls.
    """

    stdin: bool = False
    follow: FilePath | None = None
    sysfs: FilePath | None = None
    command: Annotated[_Command | None, BeforeValidator(_as_words)] = None
    mqtt: _Topic | None = None
    python: Annotated[str, AfterValidator(_beside_flowgraph)] | None = None
    inbox: FilePath | None = None
    field: Column | None = None
    where: Conditions = ()
    missing: Texts = ()
    scale: float = 1.0
    offset: float = 0.0
    max_age_s: Annotated[float, Field(gt=0)] = 10.0
    poll_s: Annotated[float, Field(ge=0.001, le=86_400)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [kind for kind in SOURCE_KINDS if getattr(self, kind) not in (None, False)]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"a source needs exactly one of {', '.join(SOURCE_KINDS)}{found}")
        if self.inbox and (others := self.model_dump(exclude_defaults=True).keys() - {"inbox"}):
            raise ValueError(f"an inbox takes readings as they are, and so has no {min(others)}")
        if self.poll_s is not None and self.poll_s >= self.max_age_s:
            raise ValueError("poll_s must be less than max_age_s, or readings go stale in between")
        return self
