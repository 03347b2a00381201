"""Opening a file of readings: format, then header, then layout. Last, the advice is tried."""

import errno
import logging
from contextlib import ExitStack
from typing import IO

import numpy as np

from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.readings.files.advice import Adviser
from sdr_comac.readings.files.body import Body
from sdr_comac.readings.files.formats import is_text, open_bytes, open_sheet
from sdr_comac.readings.files.long import Log
from sdr_comac.readings.files.preamble import data_start
from sdr_comac.readings.files.report import Advice, PastLimit, Refusal, Report
from sdr_comac.readings.files.sheet import Sheet
from sdr_comac.readings.files.stream import Lines
from sdr_comac.readings.files.survey import survey
from sdr_comac.readings.files.table import Table
from sdr_comac.readings.files.wide import read_by_column, read_by_row
from sdr_comac.readings.spec import ReadingsSpec

logger = logging.getLogger(__name__)

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_TRIED_CELLS = 200_000
"""A file that can be read should open quickly, so a warning's advice is tried on its start."""
_FORMAT_KEYS = {"sheet", "separator", "decimal", "header_line", "data_line", "skip_bad"}
"""The advice that changes how a file is split into cells."""


def open_table(spec: ReadingsSpec) -> Table:
    """Read a whole file, in flat memory. What is doubtful is logged; what is wrong is raised."""
    if spec.file is None:
        raise ConfigError("no file of readings is named: give --readings, or readings.file")
    try:
        with ExitStack() as stack:
            return _File(open_bytes(Report(spec), stack), spec, stack).open()
    except Refusal as refusal:
        raise ComacError(str(refusal)) from None
    except OSError as error:
        problem = f"cannot be read: {error.strerror or error}"
        if error.errno in _DISK_FULL:
            problem = f"no room for a working copy ({error}); set TMPDIR"
        raise ComacError(f"{spec.file}: {problem}") from None


class _File:
    """An open file, which is read once as the user asks, and again for each trial of advice."""

    def __init__(self, file: IO[bytes], spec: ReadingsSpec, stack: ExitStack) -> None:
        self._file, self._spec = file, spec
        self._report = Report(spec)
        stack.enter_context(self._report.stack)
        self._sheet: Sheet | None = None

    def open(self) -> Table:
        report = self._report
        try:
            self._sheet = open_sheet(self._file, report)
            table = _read(self._sheet, report)
        except Refusal as refusal:
            for doubt in report.doubts:  # Any of them may have caused the refusal.
                self._log(doubt.text)
            raise ComacError("; ".join([str(refusal), *self._remedies(refusal)])) from None
        adviser = Adviser(self._spec, self._try, _TRIED_CELLS)
        for doubt in report.doubts:
            table.warnings.append("; ".join([doubt.text, *adviser.clauses(doubt.advice)]))
        if report.has_odd_lines and (start := self._data_start()) > report.first_line + 2:
            for clause in adviser.clauses([_start_at(start)]):
                table.warnings.append(f"the first rows are unlike the rest; {clause}")
        for warning in table.warnings:
            self._log(warning)
        return table

    def _log(self, warning: str) -> None:
        assert self._spec.file is not None
        logger.warning("%s: %s", self._spec.file.name, warning)

    def _try(self, report: Report) -> Table:
        changed = {key for key, value in report.spec if value != getattr(self._spec, key)}
        with report.stack:
            if self._sheet is None or changed & _FORMAT_KEYS:
                return _read(open_sheet(self._file, report), report)
            return _read(self._sheet, report)

    def _remedies(self, refusal: Refusal) -> list[str]:
        """The advice that works. Any refusal may come of a preamble that was taken for data."""
        adviser = Adviser(self._spec, self._try)
        start = 0 if isinstance(refusal, PastLimit) else self._data_start()
        if start <= max(refusal.line, 1):
            return adviser.clauses(refusal.advice)
        below = [_start_at(start)]
        if 0 < self._report.first_line < start - 1:
            return adviser.clauses(below) or adviser.clauses(refusal.advice)
        return adviser.clauses(refusal.advice) or adviser.clauses(below)

    def _data_start(self) -> int:
        if not is_text(self._file):
            return 0
        from_the_top = self._spec.model_copy(update={"data_line": None, "header_line": None})
        try:
            return data_start(Lines(self._file, Report(from_the_top)))
        except Refusal:
            return 0


def _start_at(line: int) -> Advice:
    return Advice({"data_line": line}, f"if the data start on line {line}")


@np.errstate(over="ignore", invalid="ignore")  # a file may hold numbers such as 1e308
def _read(sheet: Sheet, report: Report) -> Table:
    if sheet.layout and report.spec.node_column is None:
        report.spec = report.spec.model_copy(update={**sheet.layout, "transpose": False})
    body = Body(sheet, report)
    if report.spec.node_column is not None:
        table = Log(body).read()
    elif report.spec.transpose:
        table = read_by_row(body)
    else:
        table = read_by_column(body)
    report.finish()
    survey(table, report)
    return table
