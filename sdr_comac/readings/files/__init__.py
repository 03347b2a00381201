"""Opening a file of readings: format, then header, then layout."""

import errno
import logging
import tempfile
from contextlib import ExitStack

from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.delimited import delimited_sheet
from sdr_comac.readings.files.long import read_by_line
from sdr_comac.readings.files.sheet import Report, Sheet
from sdr_comac.readings.files.stream import Lines, head_of, open_bytes
from sdr_comac.readings.files.structured import json_sheet, looks_like_json, workbook_sheet
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.files.wide import read_by_column, read_by_row
from sdr_comac.readings.spec import ReadingsSpec

logger = logging.getLogger(__name__)


def open_table(spec: ReadingsSpec) -> Table:
    """Read a whole file, in flat memory. What is doubtful is logged; what is wrong is raised."""
    if spec.file is None:
        raise ConfigError("no file of readings is named: give --readings, or readings.file")
    report = Report(spec)
    try:
        table = _read(report)
    except ComacError:
        _log(report)  # a doubt about the sheet or the encoding may be the cause
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            folder = tempfile.gettempdir()
            raise report.error(f"no room for a working copy in {folder}; set TMPDIR") from None
        raise report.error(f"cannot be read: {error.strerror or error}") from None
    _log(report)
    return table


def _log(report: Report) -> None:
    assert report.spec.file is not None
    for warning in report.warnings:
        logger.warning("%s: %s", report.spec.file.name, warning)


def _read(report: Report) -> Table:
    with ExitStack() as stack:
        body = Body(_open_sheet(report, stack), report)
        if report.spec.node_column is not None:
            names, grid = read_by_line(body)
        else:
            names, grid = read_by_row(body) if report.spec.transpose else read_by_column(body)
    report.finish()
    table = Table(names, grid, report)
    if not table.figures.counts.any():
        raise report.error("every reading is missing; check --columns and --missing")
    return table


def _open_sheet(report: Report, stack: ExitStack) -> Sheet:
    """Go by what the file holds, whatever it is called."""
    file = open_bytes(report, stack)
    if head_of(file).startswith(b"PK\x03\x04"):
        return workbook_sheet(file, report, stack)
    lines = Lines(file, report, stack)
    if report.spec.separator is None and looks_like_json(lines):
        return json_sheet(lines, report, stack)
    return delimited_sheet(lines, report)
