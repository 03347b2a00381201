"""Lines of named values, JSON and xlsx. Each is parsed once, into a temporary file of rows."""

import itertools
import json
import re
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from sdr_comac.errors import ComacError
from sdr_comac.readings.cells import decimal_marks
from sdr_comac.readings.files.sheet import Limit, Report, Row, Sheet
from sdr_comac.readings.files.stream import Lines
from sdr_comac.readings.names import listed, matches, quoted
from sdr_comac.readings.records import PAIR, children, decode_json, flatten, named_values

_NOT_A_RECORD = ("//", "#", "```")
_JSON = re.compile(r'\{\s*(["\'}]|$)|\[\s*([\[{"]|$|(null|NaN|[-\d.eE+]+)\s*,)')
_JSON_AFTER_TEXT = re.compile(r'[^{"]+\{\s*"[^"]')
_BARE_NUMBERS = re.compile(r"([,;\t]-?[\d.]+){2}(?![^,;\t])")
_SNIFFED_CHARS = 1000


def record_sheet(lines: Lines, report: Report) -> Sheet | None:
    """One row per record, with its keys as the columns' names. None if the file has plain cells."""
    sample = [line.strip() for line in lines.sample if not line.lstrip().startswith(_NOT_A_RECORD)]
    if sample and report.spec.separator is None and _JSON.match(sample[0]):
        kind = "JSON"
    elif 2 * sum(bool(_JSON_AFTER_TEXT.match(line)) for line in sample) > len(sample):
        kind = "JSON records, each after a topic or time"
    elif _has_labels(sample):
        kind = "label:value or key=value cells, as in line protocol"
    else:
        return None
    report.notes.append(f"format: {kind}")
    is_document = kind == "JSON" and _is_document(sample)
    records = _document(lines, report) if is_document else _records(lines, report)
    columns: dict[str, int] = {}

    def rows() -> Iterator[Row]:
        for number, record in records:
            flat = flatten(record)
            if isinstance(record, dict):
                for key in flat:
                    columns.setdefault(key, len(columns))
                report.check(len(columns), Limit.NODES)
                yield number, [flat.get(key, "") for key in columns]
            elif isinstance(record, list) and not columns:
                yield number, list(flat.values())
            else:
                report.bad("not a JSON object like the others", number)

    read = _spool(rows(), report)
    names = [key.removeprefix("readings.") for key in columns]  # as `comac readings` prints them
    return Sheet(read, names=names or None, format=f" (the lines have {kind})")


def _has_labels(sample: list[str]) -> bool:
    """Whether most lines label their numbers. The labels recur, unlike those of a title block."""
    texts = [line[:_SNIFFED_CHARS] for line in sample if not _BARE_NUMBERS.search(line)]
    labels = [{key for key, value in PAIR.findall(text) if decimal_marks(value)} for text in texts]
    counts, least = Counter(itertools.chain(*labels)), min(2, len(sample))
    return 2 * sum(any(counts[key] >= least for key in keys) for keys in labels) > len(sample)


def _is_document(sample: list[str]) -> bool:
    """Whether JSON is one value that holds all records, not one record per line."""
    if (first := sample[0].rstrip(",")).startswith("["):
        return re.match(r"\[\s*([\[{]|$)", first) is not None
    if len(sample) == 1:
        return first.endswith("}") and re.search(r':\s*(\[|\{\s*"\d+")', first) is not None
    return first.count("{") > first.count("}") and not sample[1].startswith('{"')


def _records(lines: Lines, report: Report) -> Iterator[tuple[int, object]]:
    stripped = ((number, line.strip().rstrip(",")) for number, line in lines)
    texts = (entry for entry in stripped if entry[1] and not entry[1].startswith(_NOT_A_RECORD))
    for (number, line), following in itertools.pairwise(itertools.chain(texts, [(0, "")])):
        try:
            if line.startswith("{") or _JSON.match(line) or re.fullmatch(r"\[[^]]*]", line):
                yield number, decode_json(line)
            elif any(map(decimal_marks, (values := named_values(line)).values())):
                yield number, values
            else:
                report.tally("lines without a labelled number skipped", number)
        except ValueError as error:
            if following[0] or line.endswith(("}", "]")):
                report.bad(f"not valid JSON: {getattr(error, 'msg', error)}", number)
            else:
                report.tally("cut lines skipped", number)


def _document(lines: Lines, report: Report) -> Iterator[tuple[int, object]]:
    """The records of the longest list in a JSON document."""
    report.check(lines.num_bytes, Limit.HELD_BYTES)
    text = "\n".join("" if line.lstrip().startswith(_NOT_A_RECORD) else line for _, line in lines)
    try:
        lists = dict(_lists(decode_json(text), ""))
    except (ValueError, RecursionError) as error:
        raise report.error(f"not valid JSON: {error}") from None
    if not lists:
        raise report.error("the JSON document has no list of records; write one record per line")
    path = max(lists, key=lambda path: len(lists[path]))
    if len(lists) > 1:
        report.warn(f"of the lists {listed(lists)} in this document, only {quoted(path)} is read")
    return enumerate(lists[path], 1)


def _lists(value: object, path: str) -> Iterator[tuple[str, list[Any]]]:
    """The lists of records in a value, by path. Lists of numbers side by side make one."""
    if isinstance(value, list) and any(map(children, value)):
        is_nested = all(isinstance(item, list) and any(map(children, item)) for item in value)
        yield path, [*itertools.chain(*value)] if is_nested else value
    elif isinstance(value, dict):
        inner = [found for k, item in children(value, path).items() for found in _lists(item, k)]
        parts = {key: children(item) for key, item in value.items()}
        plain = {key: part.values() for key, part in parts.items() if "".join(part).isdigit()}
        rows = [dict(zip(plain, r, strict=True)) for r in itertools.zip_longest(*plain.values())]
        yield from inner or [(path, rows)] * bool(rows)


def workbook_sheet(file: IO[bytes], report: Report) -> Sheet:
    """The chosen sheet of an xlsx workbook, or else the first visible one that has numbers."""
    import openpyxl

    try:
        _check_archive(file, report)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not needed
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            report.stack.callback(book.close)
            for page in book.worksheets:
                page.reset_dimensions()  # some writers declare a single cell
            page = _choose_page(book.worksheets, report)
            report.notes.append(f"format: xlsx, sheet {quoted(page.title)}")
            rows = (["" if v is None else str(v) for v in values] for values in page.values)
            return Sheet(_spool(enumerate(rows, 1), report))
    except (ComacError, OSError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise report.error(f"a damaged xlsx workbook: {error}") from None


def _check_archive(file: IO[bytes], report: Report) -> None:
    members = {member.filename: member.file_size for member in zipfile.ZipFile(file).infolist()}
    if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in members):
        raise report.error("a zip archive, but not an xlsx workbook; unpack it, or save it as CSV")
    report.check(sum(members.values()), Limit.FILE_BYTES)
    held = (size for name, size in members.items() if re.fullmatch(r"xl/[^/]*", name))
    report.check(sum(held), Limit.HELD_BYTES)


def _choose_page(pages: list[Any], report: Report) -> Any:
    titles, wanted = [page.title for page in pages], report.spec.sheet
    if wanted is not None:
        if not (found := matches(str(wanted), titles)):
            raise report.error(f"--sheet {wanted!r} is none of {listed(titles)}")
        return pages[found[0]]
    tops = {p: itertools.islice(p.values, 100) for p in pages if p.sheet_state == "visible"}
    filled = [p for p in tops if any(type(v) in (int, float) for row in tops[p] for v in row)]
    if len(filled) > 1:
        sheets = listed(page.title for page in filled)
        report.warn(f"sheets {sheets} all have numbers; the first is read unless you give --sheet")
    return (filled or pages)[0]


def _spool(rows: Iterable[Row], report: Report) -> Callable[[], Iterator[Row]]:
    spool, size = report.stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
    for row in rows:
        size += spool.write(json.dumps(row).encode() + b"\n")
        report.check(size, Limit.FILE_BYTES)

    def read() -> Iterator[Row]:
        spool.seek(0)
        return map(json.loads, spool)

    return read
