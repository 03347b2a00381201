"""Dates and times of day, as loggers and spreadsheets write them."""

import functools
import re
from datetime import date

DATE_ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-. ]*{_MONTH}[- ,]*(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d{{8}}(?=T)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?::|(?<=T\d\d)|\.(?=\d\d\.\d\d))(?P<minute>\d\d)"
    r"(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_TIME = re.compile(
    rf"\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?"
    rf"(?:(?(date)(?:T|_|,?\s+))(?:{_CLOCK}))?\]?",
    re.IGNORECASE,
)


def split_time(text: str) -> tuple[str | None, float | None] | None:
    """A cell's date as written, and its seconds after midnight UTC; None if it has neither.

    >>> split_time("07/20/24 09:30:00 PM"), split_time("10:00+01:00"), split_time("21.5")
    (('07/20/24', 77400.0), (None, 32400.0), None)
    """
    found = _TIME.fullmatch(text) if 4 <= len(text) <= 60 else None
    if found is None or not (found["date"] or found["hour"]):
        return None
    if found["hour"] is None:
        return found["date"], None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"][0] in "pP")
    minutes = 60 * hour + int(found["minute"])
    if found["sign"]:
        zone = 60 * int(found["zone_hour"]) + int(found["zone_minute"] or 0)
        minutes += zone if found["sign"] == "-" else -zone
    return found["date"], 60.0 * minutes + float((found["second"] or "0").replace(",", "."))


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
    elif len(parts[2]) == 4 and order == "ymd":
        return None
    numbers = [int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1 for part in parts]
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    if year < 100:
        year += 1900 if year >= 69 else 2000
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days
    except ValueError:
        return None
