"""Users' names and labels: what they mean, finding them, and quoting them in messages."""

import enum
import fnmatch
import functools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence

_TIME = (
    "time|date|datetime|timestamp|tstamp|epoch|unix|unixtime|utc|gmt|elapsed|uptime|millis"
    "|yyyymmdd|horodatage|zeit|uhrzeit|zeitstempel|datum|fecha|hora|heure|tijd|czas|时间|日期|время|дата"
)
_CALENDAR = "year|yyyy|yy|month|day|dd|doy|hour|hh|minute|jahr|monat|stunde"
_INDEX = "index|idx|record|recno|row|round|seq|seqno|sequence|nr|rownames|unnamed 0"
_COUNTED = "record|row|round|seq|sequence|sample|reading|scan|line|packet|serial|index"
_DEVICE = "node|mote|sensor|device|station|stn"
_PLACE = "logger|probe|site|location|room"
_HEALTH = "err|error|errno|v?batt?|battery|rssi|snr|lqi|link ?quality|heap"
_QUALIFIER = "s|ms|us|ns|sec|seconds|min|minutes|h|hours|local|stamp|of|start|end|\\d+"
_NODE = rf"({_DEVICE}|{_PLACE}|entity) ?(id|name|no|nr|number)|{_DEVICE}|id|name"
_UNIT = re.compile(
    r"[\[(].*[\])]|°.?|deg.*|%.*|.*/.*|[ckfvaw]|[mk]?[vawm]|[hk]?pa|m?bar|pp[mbt]|lu?x|db.?|hz|m?s"
    r"|celsius|fahrenheit|kelvin|volts?|percent|units?|ts|rn|smp|avg|tot|std|utc|yyyy.*|hh:mm.*|-",
    re.IGNORECASE,
)


class Meaning(enum.Enum):
    """What a name may say of its column, as a pattern for the name's words in lower case.

    >>> [Meaning.CLOCK.fits(name) for name in ("Time (s)", "RECORD", "T", "response_time")]
    [True, True, False, False]
    """

    CLOCK = (
        rf"#|({_TIME})( ({_TIME}|{_QUALIFIER}))*|{_CALENDAR}|day of year|{_INDEX}"
        rf"|({_COUNTED}) ?(no|nr|num|number|id|index)"
    )
    """A time or an index."""
    CLOCK_IF_RISING = (
        rf"(.* )?({_TIME}|({_CALENDAR})s?|ts|seq)( .*)?|({_COUNTED})s?|t( ({_QUALIFIER}))?"
        r"|[nik]|x value|(.* )?at|seconds?|no"
    )
    """A time or an index if the column keeps rising, as for `t`."""
    SENDER = rf"{_NODE}|{_PLACE}|mac|topic|series|model|channel|(dev )?eui"
    """Which sensor a line is about, if the column is no sensor itself, as `room` may be."""
    LABEL = (
        rf"{_NODE}|(.* )?(id|uu?id|eui|serial|sn|address|version|status|flags?|qc|code|zip|type)"
        r"|channel|model|(.* )?units?|comments?|notes?|remarks?|s n|kommentar|seriennummer"
    )
    """No sensor, unless the column has fractions."""
    COORDINATE = r"((.* )?(lat|latitude|lon|lng|longitude|easting|northing)|long)( deg.*| dd)?"
    HEIGHT = r"(.* )?(alt|altitude|elev|elevation)( m| ft)?"
    """A coordinate if it stands beside others."""
    HOUSEKEEPING = rf"(.* )?({_HEALTH}|id|code|status|channel|version|ts)( .*)?"
    """What a device says about itself between readings."""

    def fits(self, name: str) -> bool:
        """Whether a name has this meaning. What it has in brackets does not count."""
        name = re.sub(r"[\[(].*?[\])]|(?<=[a-z])(?=[A-Z])", " ", name)
        words = " ".join(re.findall(r"[^\W_]+|^#$", name.casefold()))
        return re.fullmatch(self.value, words) is not None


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


@functools.lru_cache(1 << 15)
def identity(label: str) -> str:
    """One form for all spellings of a label, such as `7`, `07` and `7.0`, or `A` and `a`."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", folded(label))


def natural_order(name: str) -> str:
    """A sort key that puts `node2` before `node10`."""
    return re.sub(r"\d+", lambda number: number[0].zfill(30), name.casefold())


def conditions(entries: Iterable[str]) -> dict[str, Callable[[str], bool]]:
    """For each column in entries like `room=lab*`, a test of whether a cell has one of its values.

    >>> [conditions(["id=7", "id=1*"])["id"](cell) for cell in ("07", "12", "8")]
    [True, True, False]
    """
    pairs = [entry.split("=", 1) for entry in entries]

    def is_wanted(column: str, cell: str) -> bool:
        label, values = identity(cell), (identity(v) for name, v in pairs if name == column)
        return any(label == value or fnmatch.fnmatchcase(label, value) for value in values)

    return {column: functools.partial(is_wanted, column) for column, _ in pairs}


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
    for glob, ignored in ((wanted, ""), (wanted.replace("[", "[[]"), ""), (wanted, " _")):
        drop = str.maketrans("", "", ignored)
        fits = re.compile(fnmatch.translate(glob.translate(drop))).match
        if found := [index for index in among if fits(known[index].translate(drop))]:
            break
    return found


def quoted(text: str, limit: int = 80) -> str:
    """A user's text, shortened and made safe for a one-line message."""
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(names: Iterable[str], limit: int = 12) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(quoted(name) for name in names[:limit]) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "node"), counted(1200, "round")
    ('1 node', '1200 rounds')
    """
    return f"{count} {noun}{'' if count == 1 else 's'}"
