import pytest

from sdr_comac.common.textfile import read_text
from sdr_comac.errors import ComacError

TEXT = 'name = "Küche – 1"\nnodes = 3\n'
ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252"


@pytest.mark.parametrize("encoding", ENCODINGS.split())
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_ordinary_file(tmp_path, caplog, encoding, line_end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("text", ["", "1", "12", "123"])
def test_tiny_files(tmp_path, text):
    (tmp_path / "f").write_text(text)
    assert read_text(tmp_path / "f", 3) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), (b"x" * 1001, "limit of 1,000"), (bytes(range(256)), "not a text")],
)
def test_refusals_name_the_file(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "net.toml").write_bytes(content)
    with pytest.raises(ComacError, match=f"net.toml.*{cause}"):
        read_text(tmp_path / "net.toml", 1000)
