"""What one cell holds: a number in any ordinary spelling, a time, text or nothing."""

import enum
import math
import re
import unicodedata
from collections.abc import Iterable

from sdr_comac.readings.times import split_time

_MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "+nan", "null", "none", "nil"}
    | {"missing", "-", "--", "---", "–", "—", "?", "."}
)
_INFINITY = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_UNIT = re.compile(r"(?<=\d) ?(°C|%)$")
_SPOILT = re.compile(
    r"[(<>~≈]\s*-?\d+([.,]\d+)?\)?|\d+([.,]\d+)?-"
    r"|([a-z.]+ )?-?\d+[.,]\d+ ?[^\d\s.,]{0,6}|-?\d+ ?°.?",
    re.IGNORECASE,
)


class Kind(enum.Enum):
    """`SPOILT` is a number with something stuck to it, such as `<0.5`: an error, not a label."""

    MISSING = enum.auto()
    NUMBER = enum.auto()
    SPOILT = enum.auto()
    TIME = enum.auto()
    TEXT = enum.auto()


def _tidy(cell: str) -> str:
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return cell  # normalising would turn 10² into 102
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return _UNIT.sub("", cell.strip(" \t'"))


def to_number(cell: str, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, or None.

    >>> to_number("1.234,5", ","), to_number("−1 234.5", "."), to_number("21,5", ".")
    (1234.5, -1234.5, None)
    """
    cell = _tidy(cell)
    found = _NUMBER[mark].fullmatch(cell)
    if found is None:
        return None
    return float((cell.replace(found[1], "") if found[1] else cell).replace(",", "."))


def any_number(cell: str) -> float | None:
    """The number in a cell, preferring the decimal point. For telling columns apart only."""
    value = to_number(cell, ".")
    return to_number(cell, ",") if value is None else value


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: both for `7` and for `1,234`.

    >>> decimal_marks("0,125"), decimal_marks("1,234"), decimal_marks("warm")
    (',', '.,', '')
    """
    cell = _tidy(cell)
    return "".join(mark for mark in ".," if _NUMBER[mark].fullmatch(cell))


def is_infinite(cell: str) -> bool:
    """Whether a cell spells infinity, as loggers do for a reading off the scale."""
    return _INFINITY.fullmatch(cell.strip()) is not None


class Missing:
    """The values that stand for no reading: the usual words, and those that the user declared."""

    def __init__(self, declared: Iterable[str] = ()) -> None:
        declared = [value.strip() for value in declared]
        self.words = _MISSING_WORDS | {value.casefold() for value in declared}
        numbers = (any_number(value) for value in declared)
        self.numbers = [number for number in numbers if number is not None]

    def parse(self, cell: str, mark: str) -> float | None:
        """A cell's number, NaN if it is missing, or None if it is neither."""
        if cell.strip().casefold() in self.words:
            return math.nan
        value = math.inf if is_infinite(cell) else to_number(cell, mark)
        return math.nan if value in self.numbers else value

    def kind(self, cell: str) -> Kind:
        """What a stripped cell holds. A sentinel such as -999 is still a number."""
        if decimal_marks(cell) or is_infinite(cell):
            return Kind.NUMBER
        if cell.casefold() in self.words:
            return Kind.MISSING
        if split_time(cell):
            return Kind.TIME
        return Kind.SPOILT if _SPOILT.fullmatch(cell) else Kind.TEXT
