"""Lines of named values, and JSON. Each is parsed once, into a temporary file of rows."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from sdr_comac.readings.cells import decimal_marks
from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.sheet import Limit, Row, Sheet
from sdr_comac.readings.files.spool import spooled
from sdr_comac.readings.files.stream import Lines
from sdr_comac.readings.files.timeseries import series_sheet
from sdr_comac.readings.names import listed, quoted
from sdr_comac.readings.records import PAIR, children, decode_json, flatten, named_values

_NOT_A_RECORD = ("//", "#", "```")
_JSON = re.compile(r'\{\s*(["\'}]|$)|\[\s*([\[{"]|$|(null|NaN|[-\d.eE+]+)\s*,)')
_JSON_AFTER_TEXT = re.compile(r'[^{"]+\{\s*"[^"]')
_BARE_NUMBERS = re.compile(r"([,;\t]-?[\d.]+){2}(?![^,;\t])")
_SNIFFED_CHARS = 1000


def record_sheet(lines: Lines, report: Report) -> Sheet | None:
    """One row per record, with its keys as the columns' names. None if the file has plain cells."""
    sample = [line for _, line in _filled(lines.sample, report)]
    if sample and report.spec.separator is None and _JSON.match(sample[0]):
        kind = "JSON"
    elif 2 * sum(bool(_JSON_AFTER_TEXT.match(line)) for line in sample) > len(sample):
        kind = "JSON records, each after a topic or time"
    elif _has_labels(sample):
        kind = "label:value or key=value cells, as in line protocol"
    else:
        return None
    report.notes.append(f"format: {kind}")
    if kind == "JSON" and _is_document(sample):
        report.check(lines.num_bytes, Limit.HELD_BYTES)
        try:
            document = decode_json(_without_remarks(lines, report))
            if sheet := series_sheet(document, report):
                return sheet
            records = _longest_list(document, report)
        except (ValueError, RecursionError) as error:
            raise report.error(f"not valid JSON: {error}") from None
    else:
        records = _records(lines, report)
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

    read = spooled(rows(), report)
    names = [key.removeprefix("readings.") for key in columns]  # as `comac readings` prints them
    return Sheet(read, names=names or None, format=f" (the lines have {kind})")


def _filled(lines: Iterable[tuple[int, str]], report: Report) -> Iterator[tuple[int, str]]:
    """The lines below any preamble that are neither empty nor remarks, stripped."""
    for number, line in lines:
        text = line.strip()
        if number >= (report.spec.data_line or 0) and text and not text.startswith(_NOT_A_RECORD):
            yield number, text


def _without_remarks(lines: Lines, report: Report) -> str:
    """The whole text. Its lines keep their numbers, for the parser's messages."""
    texts: list[str] = []
    for number, text in _filled(lines, report):
        texts += [""] * (number - 1 - len(texts))
        texts.append(text)
    return "\n".join(texts)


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
    stripped = ((number, line.rstrip(",")) for number, line in _filled(lines, report))
    texts = (entry for entry in stripped if entry[1])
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


def _longest_list(document: object, report: Report) -> Iterator[tuple[int, object]]:
    """The records of the longest list in a JSON document."""
    lists = dict(_lists(document, ""))
    if not lists:
        raise report.error("the JSON document has no list of records; write one record per line")
    path = max(lists, key=lambda path: len(lists[path]))
    if len(lists) > 1:
        report.warn(f"of the lists {listed(lists)} in this document, only {quoted(path)} is read")
    return enumerate(lists[path], report.spec.data_line or 1)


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
        if inner:
            yield from inner
        elif rows:
            yield path, rows
