"""What a column's name says about it, and choosing columns and nodes by name."""

import fnmatch
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

_TIME = (
    "time|date|datetime|timestamp|tstamp|epoch|unix|unixtime|utc|gmt|elapsed|uptime|millis"
    "|zeit|uhrzeit|zeitstempel|datum|fecha|hora|heure|tijd|czas|时间|日期|время|дата"
)
_CALENDAR = "year|yyyy|yy|month|day|dd|doy|hour|hh|minute|jahr|monat|stunde"
_INDEX = "index|idx|record|recno|row|round|seq|seqno|sequence|nr|rownames|unnamed 0"
_COUNTED = "record|row|round|seq|sequence|sample|reading|scan|line|packet|serial|index"
_DEVICE = "node|mote|sensor|device|station"
_PLACE = "logger|probe|site|location|room"
_QUALIFIER = "s|ms|us|ns|sec|seconds|min|minutes|h|hours|local|stamp|of|start|end|\\d+"

_CLOCK_NAME = re.compile(
    rf"#|({_TIME})( ({_TIME}|{_QUALIFIER}))*|{_CALENDAR}|day of year|{_INDEX}"
    rf"|({_COUNTED}) ?(no|nr|num|number|id|index)"
)
_CLOCK_HINT = re.compile(
    rf"(.* )?({_TIME}|({_CALENDAR}|{_INDEX}|{_COUNTED})s?)( .*)?|t( ({_QUALIFIER}))?|ts"
    r"|[nik]|temps|tid|seconds?|no|num|number|step|tick|counter|frame|s|ms|secs?|mins?"
)
_NODE_NAME = re.compile(rf"({_DEVICE}|{_PLACE}|entity) ?(id|name|no|nr|number)|{_DEVICE}|id|name")
_NODE_HINT = re.compile(rf"{_PLACE}|mac|topic")
_UNIT = re.compile(
    r"[\[(].*[\])]|°.?|deg.*|%.*|.*/.*|[ckfvaw]|[mk]?[vawm]|[hk]?pa|m?bar|pp[mbt]|lu?x|db.?|hz|m?s"
    r"|celsius|fahrenheit|kelvin|volts?|percent|units?|ts|rn|smp|avg|tot|std|utc|yyyy.*|hh:mm.*|-",
    re.IGNORECASE,
)
_UNSPACED = str.maketrans("", "", " _")


def _plain(name: str) -> str:
    """`Time_ms (UTC)` as `time ms`."""
    name = re.sub(r"[\[(].*?[\])]", " ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|^#$", name.casefold()))


def names_a_clock(name: str) -> bool:
    """Whether a name means a time or an index, whatever its column holds.

    >>> [names_a_clock(name) for name in ("Time (s)", "RECORD", "T", "response_time")]
    [True, True, False, False]
    """
    return _CLOCK_NAME.fullmatch(_plain(name)) is not None


def hints_at_a_clock(name: str) -> bool:
    """Whether a name means a time or an index if its column keeps rising, as `t` does."""
    return _CLOCK_HINT.fullmatch(_plain(name)) is not None


def names_a_node(name: str) -> bool:
    """Whether a name, such as `mote_id`, suits a column that says which sensor a line is about."""
    return _NODE_NAME.fullmatch(_plain(name)) is not None


def hints_at_a_node(name: str) -> bool:
    """Whether a name says so of a column of text. Over numbers, `room` is itself a sensor."""
    return names_a_node(name) or _NODE_HINT.fullmatch(_plain(name)) is not None


def is_unit(cell: str) -> bool:
    """Whether a cell under a name gives its unit."""
    return _UNIT.fullmatch(cell) is not None


def folded(name: str) -> str:
    """A name without the differences of letter case, spacing and Unicode form."""
    return tidied(unicodedata.normalize("NFKC", name).casefold())


def tidied(name: str) -> str:
    """A name as it is shown: single spaces, composed accents, and no colour codes or zeros."""
    name = re.sub(r"\x1b\[[\d;]*m|[\0\ufeff\u200b]", "", unicodedata.normalize("NFC", name))
    return " ".join(name.split())


def unique(names: Iterable[str]) -> list[str]:
    """Number the repeats among names.

    >>> unique(["T", "RH", "T"])
    ['T', 'RH', 'T (2)']
    """
    seen: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in seen:
            seen[name] += 1
            candidate = f"{name} ({seen[name]})"
        seen[candidate] = 1
    return list(seen)


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts `node2` before `node10`."""
    parts = re.findall(r"\d+|\D+", name.casefold())
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (999, part)
        for part in parts
    ]


def matches(
    pattern: str, names: Sequence[str], globbed: Collection[int] | None = None, numbers: bool = True
) -> list[int]:
    """The positions that a name, a number from 1 or a glob picks, tried in that order.

    Letter case matters only between names that differ in nothing else. A glob picks among the
    positions `globbed` alone.
    """
    pattern = pattern.strip()
    if pattern in names:
        return [names.index(pattern)]
    wanted, known = folded(pattern), [folded(name) for name in names]
    if wanted in known:
        return [index for index, name in enumerate(known) if name == wanted]
    if numbers and re.fullmatch(r"[0-9]{1,9}", pattern):
        return [int(pattern) - 1] if 1 <= int(pattern) <= len(names) else []
    among = range(len(names)) if globbed is None else sorted(globbed)
    # Brackets may be a unit's, as in `T* [C]`; and `mote_id` may have become `Mote Id`.
    for glob in (wanted, wanted.replace("[", "[[]")):
        if found := [index for index in among if fnmatch.fnmatchcase(known[index], glob)]:
            return found
    glob = wanted.translate(_UNSPACED)
    return [
        index for index in among if fnmatch.fnmatchcase(known[index].translate(_UNSPACED), glob)
    ]
