"""Text files as people save them: any ordinary encoding, byte-order mark and line end."""

import codecs
import io
import logging
from pathlib import Path

from sdr_comac.errors import ComacError

logger = logging.getLogger(__name__)

HEAD_BYTES = 1 << 16
"""How much of a file's start `marked_encoding` needs."""

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_FALLBACK = "comac-windows-1252"


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _decode_as_windows)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's start shows, by a byte-order mark or by where its zeros fall.

    >>> marked_encoding("a = 1".encode("utf-16-be")), marked_encoding(b"a = 1")
    ('utf-16-be', None)
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    length = len(head.rstrip(b"\0"))  # a logger that lost power pads its file with zeros
    head = head[: length + -length % 4]
    if len(head) < 4 or 0 not in head[:length]:
        return None
    zeros = [part.count(0) / len(part) for part in (head[i::4] for i in range(4))]
    mostly_zero = tuple(share > 0.5 for share in zeros)
    if mostly_zero[1:] == (True, True, True) and zeros[0] < 0.1:
        return "utf-32-le"
    if mostly_zero[:3] == (True, True, True) and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if odd - even > 0.3:
        return "utf-16-le"
    return "utf-16-be" if even - odd > 0.3 else None


def decoding(head: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The codec and error handler for a file that starts with `head`.

    Unless the caller or the file says otherwise, it is UTF-8, and bytes that are not valid UTF-8
    are Windows-1252. Digits and punctuation are the same in every ordinary code page, so a wrong
    guess can garble a name but never a number.
    """
    marked = marked_encoding(head)
    if encoding is None:
        return marked or "utf-8", _FALLBACK if marked in (None, "utf-8") else "replace"
    named = codecs.lookup(encoding).name
    return marked if marked and marked.startswith(named) else named, "strict"


def is_guessed(head: bytes, errors: str) -> bool:
    """Whether the error handler from `decoding` reads some of these bytes as Windows-1252."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return errors == _FALLBACK
    return False


def is_binary(text: str) -> bool:
    """Whether decoded text has too many control characters to have been text."""
    text = text.replace("\0", "")
    controls = sum(text.count(chr(code)) for code in (*range(1, 8), *range(14, 26)))
    return controls > 2 + len(text) // 100


def read_text(path: Path, max_bytes: int) -> str:
    """Read a whole text file of at most `max_bytes`. Lines end in LF, and no mark is left."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise ComacError(f"{path}: cannot be read: {error.strerror or error}") from None
    if len(data) > max_bytes:
        raise ComacError(f"{path}: larger than the limit of {max_bytes:,} bytes")
    encoding, errors = decoding(data[:HEAD_BYTES])
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors).read()
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if is_binary(text) or "\0" in text:
        raise ComacError(f"{path}: not a text file")
    if is_guessed(data + b"\n", errors):
        logger.warning("%s is not UTF-8, so it is read as Windows-1252", path)
    return text
