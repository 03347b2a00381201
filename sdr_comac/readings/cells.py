"""What one cell holds: a number in any ordinary spelling, a time, text or nothing."""

import enum
import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime

_MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "-nan", "+nan", "null", "none", "nil"}
    | {"missing", "unavailable", "unknown", "-", "--", "---", "–", "—", "?", "."}
)
_INFINITY = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
"""The commonest spelling, which is tried first."""
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
UNIT = (
    r"(?:°\s?|[*']|[dD]eg ?)?[CFK]|°|deg|%(?: ?(?i:rh))?|‰|pp[mbt]|[lL]ux|psi|(?:in|mm)Hg"
    r"|mph|rpm|kts?|dB(?:\(?[a-zA-Z]\)?)?|in|ft|gal|NTU|pH|i|(?:[nµμumcdhkMG]?(?:[mgslLVAWJNSΩ]"
    r"|[WA]h|VA|var|Pa|[bB]ar|Hz|[oO]hm|Sv|lx|mol))(?:\^?[23])?(?:/[a-zA-Z]+(?:\^?[23])?)?"
)
"""What may follow a number. `i` marks a whole number in InfluxDB's line protocol."""
_LAST_UNIT = re.compile(rf"(?<=\d) ?({UNIT})$")
_SPOILT = re.compile(
    r"[(<>~≈]\s*-?\d+([.,]\d+)?\)?|\d+([.,]\d+)?-"
    r"|([a-z.]+ )?-?\d+[.,]\d+ ?[^\d\s.,]{0,6}|-?\d+ ?°.?",
    re.IGNORECASE,
)

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
"""In each unit of time."""

_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{4}年\d\d?月\d\d?日|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-. ]*{_MONTH}[- ,]*(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d{{8}}(?=T)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?::|(?<=T\d\d)|\.(?=\d\d\.\d\d))(?P<minute>\d\d)"
    r"(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT|[CEMPW][ESD]S?T)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
TIME = re.compile(
    rf"\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?"
    rf"(?:(?(date)(?:T|_|,?\s+))(?:{_CLOCK}))?(?:\](?:\[[^\]]*\])*:?)?",
    re.IGNORECASE,
)
"""A date, a time of day or both. In brackets it may have a logger's tags after it, as `[D]`."""


class Kind(enum.IntEnum):
    """`SPOILT` is a number with something stuck to it, as in `5 V` or `<0.5`: no label."""

    MISSING = enum.auto()
    NUMBER = enum.auto()
    SPOILT = enum.auto()
    TIME = enum.auto()
    TEXT = enum.auto()


@functools.lru_cache(4096)
def split_unit(cell: str) -> tuple[str, str]:
    """A cell in plain characters without its unit, and that unit.

    >>> split_unit("−3,5 ℃"), split_unit("12 m³"), split_unit("10²")
    (('-3,5', '°C'), ('12', 'm^3'), ('10^2', ''))
    """
    if not cell.isascii():
        cell = cell.replace("º", "°")
        cell = "".join(f"^{c}" if unicodedata.category(c) == "No" else c for c in cell)
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    number, *unit = _LAST_UNIT.split(cell.strip(" \t'"))
    return number, "".join(unit)


def to_number(cell: str, mark: str) -> float | None:
    """The number in a cell whose decimal mark is `mark`, or None.

    >>> to_number("1.234,5", ","), to_number("−1 234.5", "."), to_number("21,5", ".")
    (1234.5, -1234.5, None)
    """
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = split_unit(cell)[0]
    found = _NUMBER[mark].fullmatch(cell)
    if found is None:
        return None
    return float((cell.replace(found[1], "") if found[1] else cell).replace(",", "."))


def any_number(cell: str) -> float | None:
    """The number in a cell, preferring the decimal point. For telling columns apart only."""
    value = to_number(cell, ".")
    return to_number(cell, ",") if value is None else value


@functools.lru_cache(4096)
def decimal_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: both for `7` and for `1,234`.

    >>> decimal_marks("0,125"), decimal_marks("1,234"), decimal_marks("warm")
    (',', '.,', '')
    """
    cell = split_unit(cell)[0]
    return "".join(mark for mark in ".," if _NUMBER[mark].fullmatch(cell))


def split_time(text: str) -> tuple[str | None, float | None] | None:
    """A cell's date as written, and its seconds after midnight UTC; None if it has neither.

    >>> split_time("07/20/24 09:30:00 PM"), split_time("10:00+01:00"), split_time("21.5")
    (('07/20/24', 77400.0), (None, 32400.0), None)
    """
    found = TIME.fullmatch(text) if 4 <= len(text) <= 60 else None
    if found is None or not (found["date"] or found["hour"]):
        return None
    if found["hour"] is None:
        return found["date"], None
    hour = int(found["hour"])
    if found["half"]:
        hour %= 12
        if found["half"][0] in "pP":
            hour += 12
    minutes = 60 * hour + int(found["minute"])
    if found["sign"]:
        zone = 60 * int(found["zone_hour"]) + int(found["zone_minute"] or 0)
        minutes += zone if found["sign"] == "-" else -zone
    return found["date"], 60.0 * minutes + float((found["second"] or "0").replace(",", "."))


def unix_unit(values: Sequence[float]) -> str | None:
    """The unit in which all these numbers are Unix times of our age, if there is one.

    >>> unix_unit([1740823200100]), unix_unit([21.5])
    ('ms', None)
    """
    early, late = _UNIX_SECONDS
    if not values:
        return None
    for unit in ("s", "ms", "us", "ns"):
        if early < min(values) * SECONDS[unit] <= max(values) * SECONDS[unit] < late:
            return unit
    return None


@functools.lru_cache(maxsize=1024)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970 of a date from `split_time`, or None if there is no such day.

    `order` applies only where the date does not show its own.

    >>> day_number("02/01/1970", "dmy"), day_number("2 Jan 1970", "mdy")
    (1, 1)
    """
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not (parts[0] + parts[1]).isdigit():
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    form = f"{'%Y' if len(year) > 2 else '%y'} {'%m' if month.isdigit() else '%b'} %d"
    try:
        return (datetime.strptime(f"{year} {month[:3]} {day}", form) - datetime(1970, 1, 1)).days
    except ValueError:
        return None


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
        value = math.inf if _INFINITY.fullmatch(cell.strip()) else to_number(cell, mark)
        return math.nan if value in self.numbers else value

    def kind(self, cell: str) -> Kind:
        """What a stripped cell holds. A code such as -999 is still a number."""
        if _PLAIN.fullmatch(cell):
            return Kind.NUMBER
        if decimal_marks(cell) or _INFINITY.fullmatch(cell):
            return Kind.SPOILT if split_unit(cell)[1] else Kind.NUMBER
        if cell.casefold() in self.words:
            return Kind.MISSING
        if split_time(cell):
            return Kind.TIME
        return Kind.SPOILT if _SPOILT.fullmatch(cell) else Kind.TEXT
