"""A file's bytes and lines, read in bounded pieces, whether it is plain, packed or a pipe."""

import codecs
import gzip
import io
import os
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

from sdr_comac.readings.files import limits
from sdr_comac.readings.files.sheet import Report
from sdr_comac.textfile import HEAD_BYTES, decoding, is_binary

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    b"HOBO\x88": "a HOBO logger's own file; export it as CSV",
    b'"TOB': "a binary Campbell file; convert it to TOA5",
    b"%PDF": "a PDF, not a table",
    b"SQLite format": "a database; export its table as CSV",
}


def open_bytes(report: Report, stack: ExitStack) -> IO[bytes]:
    """Open the file so that it can be read more than once. `stack` closes it."""
    assert report.spec.file is not None
    try:
        file: IO[bytes] = stack.enter_context(report.spec.file.open("rb"))
    except OSError as error:
        raise report.error(f"cannot be read: {error.strerror}") from None
    status = os.fstat(file.fileno())
    check_size(status.st_size, report)
    if not stat.S_ISREG(status.st_mode):
        file = _copy(file, report, stack)
    if head_of(file).startswith(b"\x1f\x8b"):
        try:
            file = _copy(gzip.GzipFile(fileobj=file), report, stack)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise report.error(f"a damaged gzip file: {error}") from None
    head = head_of(file)
    for magic, problem in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise report.error(f"this is {problem}")
    return file


def check_size(num_bytes: int, report: Report) -> None:
    """Refuse a file past the limit."""
    if num_bytes > limits.MAX_FILE_BYTES:
        raise report.error(f"larger than the limit of {limits.MAX_FILE_BYTES:,} bytes; split it")


def head_of(file: IO[bytes]) -> bytes:
    """The start of a file, which is left rewound."""
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return head


def _copy(source: IO[bytes] | gzip.GzipFile, report: Report, stack: ExitStack) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while block := source.read(1 << 20):
        check_size(copy.tell() + len(block), report)
        copy.write(block)
    return copy


class Lines:
    """A text file's numbered lines, without their ends. Each iteration starts at the top."""

    def __init__(self, file: IO[bytes], report: Report, stack: ExitStack) -> None:
        head = head_of(file)
        encoding, errors = decoding(head, report.spec.encoding)
        if is_binary(head.decode(encoding, "replace")):
            raise report.error("not a text file or an xlsx workbook")
        self._report = report
        self._text = stack.enter_context(io.TextIOWrapper(file, encoding, errors))
        try:
            codecs.getincrementaldecoder(encoding)().decode(head)
        except UnicodeError:
            if encoding == "utf-8" and report.spec.encoding is None:
                encoding = "windows-1252"
                report.warnings.append(
                    "not UTF-8, so read as Windows-1252; if names look wrong, give --encoding"
                )
        report.notes.append(f"encoding: {encoding}")

    def __iter__(self) -> Iterator[tuple[int, str]]:
        self._text.seek(0)
        readline, limit, number = self._text.readline, limits.MAX_LINE_CHARS, 0
        try:
            while line := readline(limit + 1):
                number += 1
                if len(line) > limit:
                    message = f"longer than the limit of {limit:,} characters"
                    raise self._report.error(message, f"line {number}")
                # Files joined end to end have marks inside, and a power cut leaves zeros.
                yield number, line.strip("\n\0\x1a\ufeff")
        except UnicodeError:
            message = f"not valid {self._text.encoding}; give another --encoding, or none"
            raise self._report.error(message) from None
