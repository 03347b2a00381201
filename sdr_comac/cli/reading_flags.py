"""The flags that choose readings from a file, and those that name a live sensor."""

from pathlib import Path

from sdr_comac.cli.flags import Table
from sdr_comac.readings.spec import ReadingsSpec, SourceSpec

_FILE, _SOURCE = Table(ReadingsSpec, "readings."), Table(SourceSpec, "source.")

READINGS_FLAG = _FILE.flag("--readings", Path, "FILE", key="file")

FILE_FLAGS = [
    _FILE.flag("--columns", list[str], "GLOB[,GLOB…]"),
    _FILE.flag("--where", list[str], "COLUMN=VALUE"),
    _FILE.flag("--transpose", bool),
    _FILE.flag("--missing", list[str], "[COLUMN=]VALUE"),
    _FILE.flag("--node-column", str, "COLUMN"),
    _FILE.flag("--value-column", str, "COLUMN"),
    _FILE.flag("--round-column", str, "COLUMN"),
    _FILE.flag("--round-step", str, "STEP"),
    _FILE.flag("--round-wrap", float, "PERIOD"),
    _FILE.flag("--date-order", str, "ORDER"),
    _FILE.flag("--encoding", str, "NAME"),
    _FILE.flag("--separator", str, "CHAR"),
    _FILE.flag("--decimal", str, "point|comma"),
    _FILE.flag("--header-line", int, "LINE"),
    _FILE.flag("--data-line", int, "LINE"),
    _FILE.flag("--sheet", str, "SHEET"),
    _FILE.flag("--skip-bad", bool),
    _FILE.flag("--keep-empty-rows", bool),
]

SOURCE_FLAGS = [
    _SOURCE.flag("--stdin", bool),
    _SOURCE.flag("--follow", Path, "FILE"),
    _SOURCE.flag("--sysfs", Path, "FILE"),
    _SOURCE.flag("--command", str, "COMMAND"),
    _SOURCE.flag("--subscribe", str, "mqtt://HOST/TOPIC", key="mqtt"),
    _SOURCE.flag("--python", str, "FILE.py:NAME"),
    _SOURCE.flag("--inbox", Path, "PATH"),
    _SOURCE.flag("--field", str, "FIELD"),
    _SOURCE.flag("--ignore", list[str], "VALUE", key="missing"),
    _SOURCE.flag("--scale", float, "FACTOR"),
    _SOURCE.flag("--offset", float, "VALUE"),
    _SOURCE.flag("--max-age", float, "SECONDS", key="max_age_s"),
    _SOURCE.flag("--poll", float, "SECONDS", key="poll_s"),
]
