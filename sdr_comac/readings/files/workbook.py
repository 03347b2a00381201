"""One sheet of an xlsx workbook."""

import itertools
import re
import warnings
import zipfile
from typing import IO, Any

from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.sheet import Limit, Sheet
from sdr_comac.readings.files.spool import damaged_as, spooled
from sdr_comac.readings.names import listed, matches, quoted


def workbook_sheet(file: IO[bytes], archive: zipfile.ZipFile, report: Report) -> Sheet:
    """The chosen sheet, or else the first visible one that has numbers."""
    import openpyxl

    members = {member.filename: member.file_size for member in archive.infolist()}
    report.check(sum(members.values()), Limit.FILE_BYTES)
    held = (size for name, size in members.items() if re.fullmatch(r"xl/[^/]*", name))
    report.check(sum(held), Limit.HELD_BYTES)
    with damaged_as("xlsx workbook", report), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not needed
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        report.stack.callback(book.close)
        for page in book.worksheets:
            page.reset_dimensions()  # some writers declare a single cell
        page = _choose_page(book.worksheets, report)
        report.notes.append(f"format: xlsx, sheet {quoted(page.title)}")
        rows = (["" if v is None else str(v) for v in values] for values in page.values)
        return Sheet(spooled(enumerate(rows, 1), report))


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
        others = [Advice({"sheet": page.title}, "for another") for page in filled[1:4]]
        report.warn(f"sheets {sheets} all have numbers, and the first is read", *others)
    return (filled or pages)[0]
