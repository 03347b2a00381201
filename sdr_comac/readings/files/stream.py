"""A file's bytes and lines, read in bounded pieces, whether it is plain, packed or a pipe."""

import functools
import gzip
import io
import os
import stat
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO

from sdr_comac.readings.files.sheet import Limit, Report, first_few
from sdr_comac.textfile import HEAD_BYTES, decoding, is_binary, is_guessed

_SAMPLE_LINES, _SAMPLE_CHARS = 300, 1 << 16
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"HOBO\x88": "a HOBO logger's own file; export it as CSV",
    b'"TOB': "a binary Campbell file; convert it to TOA5",
    b"%PDF": "a PDF, not a table",
    b"SQLite format": "a database; export its table as CSV",
}


def open_bytes(report: Report) -> IO[bytes]:
    """Open the file so that it can be read more than once. `report.stack` closes it."""
    assert report.spec.file is not None
    file: IO[bytes] = report.stack.enter_context(report.spec.file.open("rb"))
    status = os.fstat(file.fileno())
    report.check(status.st_size, Limit.FILE_BYTES)
    if not stat.S_ISREG(status.st_mode):
        file = _copy(file, report)
    if head_of(file).startswith(b"\x1f\x8b"):
        try:
            file = _copy(gzip.GzipFile(fileobj=file), report)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise report.error(f"a damaged gzip file: {error}") from None
    if magic := next(filter(head_of(file).startswith, _OTHER_FORMATS), None):
        raise report.error(f"this is {_OTHER_FORMATS[magic]}")
    return file


def head_of(file: IO[bytes]) -> bytes:
    """The start of a file, which is left rewound."""
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return head


def _copy(source: IO[bytes] | gzip.GzipFile, report: Report) -> IO[bytes]:
    copy = report.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while block := source.read(1 << 20):
        report.check(copy.tell() + len(block), Limit.FILE_BYTES)
        copy.write(block)
    return copy


class Lines:
    """A text file's numbered lines, without their ends. Each iteration starts at the top."""

    def __init__(self, file: IO[bytes], report: Report) -> None:
        head = head_of(file)
        encoding, errors = decoding(head, report.spec.encoding)
        if is_binary(head.decode(encoding, "replace")):
            raise report.error("not a text file or an xlsx workbook")
        self._report, self.num_bytes = report, os.fstat(file.fileno()).st_size
        self._text = report.stack.enter_context(io.TextIOWrapper(file, encoding, errors))
        if is_guessed(head, errors):
            encoding = "windows-1252"
            report.warn("not UTF-8, so read as Windows-1252; if names look wrong, give --encoding")
        report.notes.append(f"encoding: {encoding}")
        filled = (line for _, line in self if line.strip(" \t,;"))
        self.sample = first_few(filled, len, _SAMPLE_LINES, _SAMPLE_CHARS)
        """The first lines that are not empty."""
        if not self.sample:
            raise report.error("the file is empty")

    def __iter__(self) -> Iterator[tuple[int, str]]:
        self._text.seek(0)
        lines = iter(functools.partial(self._text.readline, Limit.LINE_CHARS[0] + 1), "")
        try:
            for number, line in enumerate(lines, 1):
                self._report.check(len(line), Limit.LINE_CHARS)
                # Files joined end to end have marks inside, and a power cut leaves zeros.
                yield number, line.strip("\n\0\x1a\ufeff")
        except UnicodeError:
            raise self._report.error(f"not valid {self._text.encoding}; check --encoding") from None
