"""Opening a file of readings: format, then header, then layout."""

import errno
import sqlite3

from sdr_comac.errors import ConfigError
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.delimited import delimited_sheet
from sdr_comac.readings.files.long import Log
from sdr_comac.readings.files.sheet import Report, Sheet
from sdr_comac.readings.files.stream import Lines, head_of, open_bytes
from sdr_comac.readings.files.structured import record_sheet, workbook_sheet
from sdr_comac.readings.files.survey import survey
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.files.wide import read_by_column, read_by_row
from sdr_comac.readings.spec import ReadingsSpec

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def open_table(spec: ReadingsSpec) -> Table:
    """Read a whole file, in flat memory. What is doubtful is logged; what is wrong is raised."""
    if spec.file is None:
        raise ConfigError("no file of readings is named: give --readings, or readings.file")
    report = Report(spec)
    read = read_by_row if spec.transpose else read_by_column
    try:
        with report.stack:
            body = Body(_open_sheet(report), report)
            table = read(body) if spec.node_column is None else Log(body).read()
    except (OSError, sqlite3.OperationalError) as error:
        if isinstance(error, OSError) and error.errno not in _DISK_FULL:
            raise report.error(f"cannot be read: {error.strerror or error}") from None
        raise report.error(f"no room for a working copy ({error}); set TMPDIR") from None
    report.finish()
    survey(table, report)
    return table


def _open_sheet(report: Report) -> Sheet:
    """Go by what the file holds, whatever it is called."""
    file = open_bytes(report)
    if head_of(file).startswith(b"PK\x03\x04"):
        return workbook_sheet(file, report)
    lines = Lines(file, report)
    return record_sheet(lines, report) or delimited_sheet(lines, report)
