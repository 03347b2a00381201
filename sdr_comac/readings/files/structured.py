"""JSON Lines and xlsx. Each is parsed once, into a temporary file of rows."""

import csv
import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any

from sdr_comac.errors import ComacError
from sdr_comac.readings.files import limits
from sdr_comac.readings.files.sheet import Report, Row, Sheet
from sdr_comac.readings.files.stream import Lines, check_size
from sdr_comac.readings.records import decode_json, flatten
from sdr_comac.readings.wording import listed, quoted

_NOT_A_RECORD = ("//", "#", "```")
_MAX_CELL_CHARS = 1000


def _json_lines(lines: Lines) -> Iterator[tuple[int, str]]:
    stripped = ((number, line.strip()) for number, line in lines)
    return (entry for entry in stripped if entry[1] and not entry[1].startswith(_NOT_A_RECORD))


def looks_like_json(lines: Lines) -> bool:
    """Whether the first line opens an object or a list."""
    _, first = next(_json_lines(lines), (0, ""))
    return re.match(r'\{\s*(["\'}]|$)|\[\s*([\[{"]|$|(null|NaN|[-\d.eE+]+)\s*,)', first) is not None


def json_sheet(lines: Lines, report: Report, stack: ExitStack) -> Sheet:
    """One row a record. The keys of objects name the columns; lists are plain rows."""
    columns: dict[str, int] = {}

    def rows() -> Iterator[Row]:
        for number, record in _records(lines, report):
            flat = flatten(record)
            if isinstance(record, dict):
                for key in flat:
                    columns.setdefault(key, len(columns))
                if len(columns) > limits.MAX_NODES:
                    raise report.error(f"more than the limit of {limits.MAX_NODES:,} keys")
                yield number, [flat.get(key, "") for key in columns]
            elif isinstance(record, list) and not columns:
                yield number, list(flat.values())
            else:
                report.bad("not a JSON object like the others", number)

    sheet = _spool(rows(), report, stack)
    report.notes.append("format: JSON")
    names = [key.removeprefix("readings.") for key in columns]  # as `comac readings` prints them
    return Sheet(sheet.rows, names=names or None)


def _records(lines: Lines, report: Report) -> Iterator[tuple[int, object]]:
    _, first = next(_json_lines(lines))
    if first == "{" or re.match(r"\[\s*([\[{]|$)", first):
        yield from enumerate(_document(lines, report), 1)
        return
    for (number, line), following in itertools.pairwise(
        itertools.chain(_json_lines(lines), [(0, "")])
    ):
        try:
            yield number, decode_json(line.rstrip(","))
        except ValueError as error:
            if following[0] or line.endswith(("}", "]")):
                report.bad(f"not valid JSON: {getattr(error, 'msg', error)}", number)
            else:
                report.tally("cut lines skipped", number)


def _document(lines: Lines, report: Report) -> list[object]:
    parts, size = [], 0
    for _, line in lines:
        parts.append("" if line.lstrip().startswith(_NOT_A_RECORD) else line)
        size += len(line)
        if size > limits.MAX_HELD_BYTES:
            limit = f"{limits.MAX_HELD_BYTES:,} bytes"
            raise report.error(f"a JSON document is limited to {limit}; write one record a line")
    try:
        document = decode_json("\n".join(parts))
    except ValueError as error:
        raise report.error(f"not valid JSON: {error}") from None
    if not isinstance(document, list):
        raise report.error("a JSON document must be a list of records; or write one record a line")
    return document


def workbook_sheet(file: IO[bytes], report: Report, stack: ExitStack) -> Sheet:
    """The chosen sheet of an xlsx workbook, or else the first visible one that has numbers."""
    import openpyxl

    try:
        _check_archive(file, report)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not needed
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            stack.callback(book.close)
            for page in book.worksheets:
                page.reset_dimensions()  # some writers declare a single cell
            page = _choose_page(book.worksheets, report)
            report.notes.append(f"format: xlsx, sheet {quoted(page.title)}")
            rows = (
                (number, ["" if value is None else str(value) for value in values])
                for number, values in enumerate(page.iter_rows(values_only=True), 1)
            )
            return _spool(rows, report, stack)
    except (ComacError, OSError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise report.error(f"a damaged xlsx workbook: {error}") from None


def _check_archive(file: IO[bytes], report: Report) -> None:
    members = {member.filename: member.file_size for member in zipfile.ZipFile(file).infolist()}
    if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in members):
        raise report.error("a zip archive, but not an xlsx workbook; unpack it, or save it as CSV")
    check_size(sum(members.values()), report)
    held = (size for name, size in members.items() if re.fullmatch(r"xl/[^/]*", name))
    if sum(held) > limits.MAX_HELD_BYTES:
        limit = f"{limits.MAX_HELD_BYTES:,} bytes"
        raise report.error(f"the workbook's texts pass the limit of {limit}; save it as CSV")


def _choose_page(pages: list[Any], report: Report) -> Any:
    titles = [page.title for page in pages]
    if report.spec.sheet is not None:
        wanted = str(report.spec.sheet).strip().casefold()
        numbered = {str(number): page for number, page in enumerate(pages, 1)}
        page = (numbered | {page.title.strip().casefold(): page for page in pages}).get(wanted)
        if page is None:
            raise report.error(f"--sheet {quoted(wanted)} is none of {listed(titles)}")
        return page
    filled = [page for page in pages if page.sheet_state == "visible" and _has_numbers(page)]
    if len(filled) > 1:
        report.warnings.append(
            f"sheets {listed(page.title for page in filled)} all have numbers;"
            " the first is read unless you give --sheet"
        )
    return (filled or pages)[0]


def _has_numbers(page: Any) -> bool:
    rows = itertools.islice(page.iter_rows(values_only=True), 100)
    return any(type(value) in (int, float) for row in rows for value in row)


def _spool(rows: Iterable[Row], report: Report, stack: ExitStack) -> Sheet:
    spool = stack.enter_context(
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace", newline="")  # noqa: SIM115
    )
    writer, size = csv.writer(spool), 0
    for number, cells in rows:
        size += writer.writerow([number, *(cell[:_MAX_CELL_CHARS] for cell in cells)])
        check_size(size, report)

    def read() -> Iterator[Row]:
        spool.seek(0)
        return ((int(cells[0]), cells[1:]) for cells in csv.reader(spool))

    return Sheet(read)
