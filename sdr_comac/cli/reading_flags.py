"""The flags that choose readings from a file, and those that name a live sensor."""

from pathlib import Path

from sdr_comac.cli.flags import Flag


def _file(name: str, kind: object, help: str, metavar: str | None = None) -> Flag:
    return Flag(name, f"readings.{name[2:].replace('-', '_')}", kind, help, metavar)


FILE_FLAGS = [
    _file("--columns", list[str], "The sensors, by name, glob or number.", "GLOB[,GLOB…]"),
    _file("--where", list[str], "Keep only such lines or messages. Repeatable.", "COLUMN=VALUE"),
    _file("--transpose", bool, "The file has one row per sensor."),
    _file("--missing", list[str], "A code for no reading. Repeatable.", "[COLUMN=]VALUE"),
    _file("--node-column", str, "One reading per line: the column naming the node.", "COLUMN"),
    _file("--value-column", str, "One reading per line: the column of readings.", "COLUMN"),
    _file("--round-column", str, "One reading per line: the sequence number or time.", "COLUMN"),
    _file("--round-step", str, "Group the round column in steps, such as 60s.", "STEP"),
    _file("--round-wrap", float, "Where the round column starts again; 0 for never.", "PERIOD"),
    _file("--date-order", str, "How to read 01/02/2024 in the round column.", "dmy|mdy|ymd"),
    _file("--encoding", str, "The file's encoding, such as cp1251.", "NAME"),
    _file("--separator", str, "What separates cells: a character, tab or space.", "CHAR"),
    _file("--decimal", str, "The decimal mark.", "point|comma"),
    _file("--header-line", int, "The line with the column names; 0 for none.", "LINE"),
    _file("--data-line", int, "The line at which the data start, below any preamble.", "LINE"),
    _file("--sheet", str, "A workbook's sheet, or an array of an npz or MAT-file.", "SHEET"),
    _file("--skip-bad", bool, "Count unreadable cells and lines as missing, and go on."),
    _file("--keep-empty-rows", bool, "A row of empty cells is a round without readings."),
]

SOURCE_FLAGS = [
    Flag("--stdin", "source.stdin", bool, "Take a reading per line from standard input."),
    Flag("--follow", "source.follow", Path, "Take a reading per line from a growing file.", "FILE"),
    Flag("--sysfs", "source.sysfs", Path, "Poll a sysfs or 1-Wire file.", "FILE"),
    Flag("--command", "source.command", str, "Run a program that prints readings.", "COMMAND"),
    Flag("--subscribe", "source.mqtt", str, "Follow an MQTT topic.", "mqtt://HOST/TOPIC"),
    Flag("--python", "source.python", str, "Poll a Python callable.", "FILE.py:NAME"),
    Flag("--field", "source.field", str, "The key or position of the reading in a line.", "FIELD"),
    Flag("--ignore", "source.missing", list[str], "A raw value that marks no reading.", "VALUE"),
    Flag("--scale", "source.scale", float, "Multiply raw values by this.", "FACTOR"),
    Flag("--offset", "source.offset", float, "Then add this.", "VALUE"),
    Flag("--max-age", "source.max_age_s", float, "Older readings count as missing.", "SECONDS"),
    Flag("--poll", "source.poll_s", float, "The pause between two polls.", "SECONDS"),
]
