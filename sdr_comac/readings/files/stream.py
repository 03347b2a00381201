"""A text file's lines, read in bounded pieces."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import IO

from sdr_comac.common.textfile import HEAD_BYTES, decoding, is_binary, is_guessed
from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.sheet import Limit, first_few

PIECE_BYTES = 1 << 19
"""How much is read at once. This sets the memory in use."""
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_SAMPLE_LINES, _SAMPLE_CHARS = 300, 1 << 16


def head_of(file: IO[bytes]) -> bytes:
    """The start of a file."""
    return os.pread(file.fileno(), HEAD_BYTES, 0)


def trimmed(line: str) -> str:
    """Files joined end to end have byte-order marks inside, and a power cut leaves zeros."""
    if "\x1b" in line:
        line = _COLOUR.sub("", line)
    return line.strip("\n\0\x1a\ufeff")


class Lines:
    """A text file's numbered lines, without their ends. Each iteration starts at the top."""

    def __init__(self, file: IO[bytes], report: Report) -> None:
        head, spec = head_of(file), report.spec
        self._file, self._report = file, report
        self.num_bytes = os.fstat(file.fileno()).st_size
        self._encoding, self._errors = decoding(head, spec.encoding)
        if is_binary(head.decode(self._encoding, "replace")):
            raise report.error("not a text file, nor in a known format; export it as CSV")
        if is_guessed(head, self._errors):
            report.notes.append("encoding: windows-1252")
            report.warn("not UTF-8, so read as Windows-1252; --encoding names another code page")
        else:
            report.notes.append(f"encoding: {self._encoding}")
        # The line above the data may have the names, which help to find the separator.
        first = spec.data_line - 1 if spec.data_line else spec.header_line or 0
        filled = (entry for entry in self if entry[0] >= first and entry[1].strip(" \t,;"))
        self.sample = first_few(filled, lambda entry: len(entry[1]), _SAMPLE_LINES, _SAMPLE_CHARS)
        """The first lines that are not empty, below any preamble that the user has marked."""
        if not self.sample:
            raise report.error(nothing_in(report))

    def __iter__(self) -> Iterator[tuple[int, str]]:
        number = 1
        for piece in self.pieces(HEAD_BYTES):
            lines = [line.decode("utf-8", "surrogatepass") for line in piece.splitlines()]
            yield from enumerate(map(trimmed, lines), number)
            number += len(lines)

    def pieces(self, num_bytes: int) -> Iterator[bytes]:
        """The text as UTF-8, in pieces of whole lines. Each line ends in LF, CR or both."""
        decoder = codecs.getincrementaldecoder(self._encoding)(self._errors)
        rest = ""
        for offset in range(0, self.num_bytes, num_bytes):
            data = os.pread(self._file.fileno(), num_bytes, offset)
            try:
                text = rest + decoder.decode(data, final=offset + num_bytes >= self.num_bytes)
            except UnicodeError:
                problem = f"not valid {self._encoding}; check --encoding"
                raise self._report.error(problem) from None
            end = text.rfind("\n") + 1
            end = max(end, text.rfind("\r", end, -1) + 1)  # a CR at the very end may await its LF
            if len(text) > Limit.LINE_CHARS[0]:  # only the first line can be that long
                self._report.check(len(re.split("[\r\n]", text, maxsplit=1)[0]), Limit.LINE_CHARS)
            rest = text[end:]
            if end:
                yield text[:end].encode("utf-8", "surrogatepass")
        if rest:
            yield rest.encode("utf-8", "surrogatepass") + b"\n"


def nothing_in(report: Report) -> str:
    """Why a file has no rows."""
    if report.spec.data_line:
        return f"the file is empty from --data-line {report.spec.data_line} on"
    if report.spec.header_line:
        return f"the file is empty from --header-line {report.spec.header_line} on"
    return "the file is empty"
