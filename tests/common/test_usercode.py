import sys

import pytest

from sdr_comac.common.usercode import anchor, load_object
from sdr_comac.errors import ComacError


@pytest.fixture(autouse=True)
def own_search_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_a_file_runs_once_and_can_import_its_neighbours(tmp_path):
    (tmp_path / "comac_test_neighbour.py").write_text("SIZE = 3")
    (tmp_path / "json.py").write_text("from comac_test_neighbour import SIZE\nstate = [SIZE]")
    reference = anchor("json.py:state", tmp_path)
    assert load_object(reference) == [3]
    assert load_object(reference) is load_object(reference)
    assert load_object("json:loads")("1") == 1


@pytest.mark.parametrize(
    ("reference", "code", "message"),
    [
        ("mine.py", "", "module:name"),
        ("other.py:f", "", "no such Python file"),
        ("no_such_package.sub:f", "", "no module 'no_such_package.sub'"),
        ("mine.py:f", "g = 1", "has no 'f'; it has: g"),
        ("mine.py:f", "\n1 / 0", "line 2: ZeroDivisionError"),
        ("mine.py:f", "import no_such_package", "line 1: ModuleNotFoundError"),
        ("mine.py:f", "def f(:", "SyntaxError.*line 1"),
        ("mine.py:f", "raise SystemExit", "SystemExit"),
    ],
)
def test_failures_name_the_cause(tmp_path, reference, code, message):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(ComacError, match=message):
        load_object(anchor(reference, tmp_path))
