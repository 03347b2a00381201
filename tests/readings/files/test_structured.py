"""JSON Lines and xlsx."""

import datetime
import io

import openpyxl
import pytest

from sdr_comac.errors import ComacError

EXPECTED = {"a": [1.234, 2], "b": [None, -4.5]}
JSON = {
    "objects": '{"time": "2024-01-02", "a": 1.234, "b": null}\n{"b": -4.5, "a": 2}\n',
    "a key that comes late": '{"a": 1.234}\n\n{"a": 2, "b": -4.5}',
    "numbers as text": '// export\n{"a": "1.234", "b": NaN}\n{"a": "2", "b": "-4.5"}\n',
    "our own output": '{"round": 0, "readings": {"a": 1.234, "b": null}}\n'
    '{"round": 1, "readings": {"a": 2, "b": -4.5}}\n',
    "lists": '["a", "b"]\n[1.234, null]\n[2, -4.5]\n',
    "one document": '[\n {\n  "a": 1.234\n },\n {"a": 2, "b": -4.5}\n]',
    "a cut last line": '{"a": 1.234}\n{"a": 2, "b": -4.5}\n{"a": 3',
    "utf-16": '{"a": 1.234}\r\n{"a": 2, "b": -4.5}\r\n'.encode("utf-16"),
}


@pytest.mark.parametrize("content", JSON.values(), ids=JSON)
def test_json(load, columns, content):
    assert columns(load(content)) == EXPECTED


def test_nested_keys_in_a_log(load, columns):
    content = '{"id": "x", "n": 2, "air": {"t": 3.5}}\n{"id": "x", "n": 1, "air": {"t": 1.5}}\n'
    table = load(content, node_column="id", value_column="air.t", round_column="n")
    assert columns(table) == {"x": [1.5, 3.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1}\n{"a": }\n{"a": 2}\n', "line 2: not valid JSON"),
        ('{"a": 1}\n{"a": "x"}\n{"a": 2}\n', r"line 2, column 1 \('a'\)"),
        ('{"a": 1}\n[1]\n', "line 2: not a JSON object"),
        ('{"a": ' + "[" * 100_000 + "]\n", "nested too deeply"),
        ("{}\n", "empty"),
    ],
    ids=range(5),
)
def test_bad_json(load, content, message):
    with pytest.raises(ComacError, match=message):
        load(content)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


NOON = datetime.datetime(2024, 1, 2, 12)
DATA = [["Roof"], [], ["When", "a", "b"], [None, "°C", "°C"], [NOON, 1.234], [NOON, "2", -4.5]]


def test_workbook_skips_its_cover_title_and_units(load, columns):
    assert columns(load(workbook(Cover=[["About"]], Data=DATA))) == EXPECTED


def test_several_sheets(load, columns):
    content = workbook(First=[["c"], [1]], Data=DATA)
    assert "--sheet" in load(content).warnings[0]
    assert columns(load(content, sheet="data")) == columns(load(content, sheet=2)) == EXPECTED
    with pytest.raises(ComacError, match="none of 'First', 'Data'"):
        load(content, sheet="3")


def test_bad_workbooks(load):
    with pytest.raises(ComacError, match=r"line 7, column 3 \('b'\): '#DIV/0!'"):
        load(workbook(Data=[*DATA, [NOON, 1, "#DIV/0!"]]))
    with pytest.raises(ComacError, match="damaged xlsx"):
        load(workbook(Data=DATA)[:-200])
