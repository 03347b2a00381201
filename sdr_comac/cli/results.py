"""`comac results`: prints or exports a store."""

import io
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sdr_comac.cli.flags import JsonFlag
from sdr_comac.errors import ComacError, ConfigError

if TYPE_CHECKING:
    from sdr_comac.service.records import Entry, NodeRecord

NODE_COLUMNS = ("index", "name", "correction_db", "last_round", "last_contact")


def _filter(name: str, meaning: str, metavar: str) -> Any:
    return typer.Option(name, help=meaning, metavar=metavar, rich_help_panel="Filters")


def command(
    store: Annotated[Path, typer.Argument(metavar="FILE", help="Made by --store.")],
    as_json: JsonFlag = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    with_time: Annotated[bool, typer.Option("--time", help="Add `time` to --json.")] = False,
    nodes: Annotated[
        bool, typer.Option("--nodes", help="Print each node's calibration and last contact.")
    ] = False,
    function: Annotated[str | None, _filter("--function", "Only this one.", "LABEL")] = None,
    status: Annotated[str | None, _filter("--status", "ok, degraded or failed.", "STATUS")] = None,
    from_round: Annotated[int | None, _filter("--from-round", "The first round.", "N")] = None,
    to_round: Annotated[int | None, _filter("--to-round", "The last round.", "N")] = None,
    since: Annotated[str | None, _filter("--since", "ISO 8601; UTC by default.", "TIME")] = None,
    until: Annotated[str | None, _filter("--until", "Likewise.", "TIME")] = None,
    last: Annotated[int | None, _filter("--last", "Only the newest that match.", "N")] = None,
) -> None:
    """Print or export a store, also while its fusion center runs."""
    from sdr_comac.service.records import Selection, parse_time
    from sdr_comac.service.store import StoreReader

    wanted = Selection(
        function=function,
        status=status,
        from_round=from_round,
        to_round=to_round,
        since_s=parse_time(since),
        until_s=parse_time(until),
        last=last,
    )
    if as_json and as_csv:
        raise ConfigError("choose one of --json and --csv")
    if nodes and wanted != Selection():
        raise ConfigError("the filters choose results, so they do not go with --nodes")
    with closing(StoreReader(store)) as reader, exporting("utf-8" if as_csv else None):
        if nodes:
            _print_nodes(reader.nodes(), as_json, as_csv)
        else:
            _print_results(reader.entries(wanted), as_json, as_csv, with_time)


@contextmanager
def exporting(encoding: str | None = None) -> Iterator[None]:
    """Let standard output take any name, and explain it if the output cannot be written."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ComacError(f"cannot write the results: {error.strerror}") from None


def _print_results(entries: Iterable["Entry"], as_json: bool, as_csv: bool, timed: bool) -> None:
    from sdr_comac.cli.table import HEADINGS, cells, line
    from sdr_comac.result import iso_time
    from sdr_comac.service.records import RESULT_COLUMNS, write_csv

    if as_csv:
        write_csv(sys.stdout, RESULT_COLUMNS, (row for entry in entries for row in entry.rows()))
    elif as_json:
        for entry in entries:
            print(entry.to_json(timed))
    else:
        print(f"{'time':<24}  {line(HEADINGS)}")
        for result, time_s in entries:
            print(f"{iso_time(time_s)}  {line(cells(result))}")


def _print_nodes(records: Iterable["NodeRecord"], as_json: bool, as_csv: bool) -> None:
    from sdr_comac.result import iso_time
    from sdr_comac.service.records import write_csv

    rows = [
        (node, name, correction_db, last_round, iso_time(last_time_s))
        for node, name, correction_db, last_round, last_time_s in records
    ]
    if as_csv:
        write_csv(sys.stdout, NODE_COLUMNS, rows)
    elif as_json:
        for row in rows:
            print(json.dumps(dict(zip(NODE_COLUMNS, row, strict=True))))
    else:
        print(f"index  correction dB  last round  {'last contact':<24}  name")
        for node, name, correction_db, last_round, contact in rows:
            correction = "-" if correction_db is None else f"{correction_db:+.2f}"
            heard = "-" if last_round is None else last_round
            label = name if name.isprintable() else repr(name)
            print(f"{node:>5}  {correction:>13}  {heard:>10}  {contact or '-':<24}  {label}")
