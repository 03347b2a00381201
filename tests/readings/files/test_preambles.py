"""Data below a preamble, found by the reader or marked by `--data-line`."""

import pytest
from pydantic import ValidationError

from sdr_comac.errors import ComacError

ROWS = [("10:00:00", 21.5, 19.25), ("10:10:00", 21.75, 19.5), ("10:20:00", 21.25, 19.0)]
VALUES = [[21.5, 21.75, 21.25], [19.25, 19.5, 19.0]]


def data(separator, first=0):
    return "".join(separator.join(map(str, row[first:])) + "\n" for row in ROWS)


FOUND = {
    "settings in sections": "Data file for logger\n[Canal 1]\n  Numéro de série =..00-K12  215.\n"
    "  Plage           =1750.000  cm\n  Niveau   =0    m\n[Données]\n3\n" + data("    "),
    "starred lines": "* Sonde 37, firmware 2.1\n# name 0 = t: Temperature [ITS-90, deg C]\n"
    "# span 0 = 11.2, 12.4\n*END*\n" + data("    ", first=1),
    "lines of numbers": "12, 1001\nDoe, J\n1, 1\n2024, 03, 01, 2024, 03, 02\n1\nStart, s\n2\n1, 1\n"
    "-9999, -9999\na, degC\n0\ntime, a, b\n" + data(", "),
    "another table": "Kalibrierung\nSoll,Ist\n0.0,0.12\n50.0,50.3\nMessung\nZeit,a,b\n" + data(","),
    "a key above each value": "Serial:\n2012345\nProject:\n7\nUNIT: m\nTime,a,b\n" + data(","),
    "Octave's text": "# Created by Octave\n# name: x\n# type: matrix\n# rows: 3\n# columns: 2\n"
    + data(" ", first=1),
}


@pytest.mark.parametrize("content", FOUND.values(), ids=FOUND)
def test_the_data_are_found(load, columns, content):
    table = load(content)
    assert list(columns(table).values()) == VALUES
    assert table.names[0] == "a" or table.names[0].startswith("column")
    assert table.warnings == []


LONG = "".join(f"Wert {n} = {n / 4}\n" for n in range(1100))


@pytest.mark.parametrize(
    ("content", "options", "names"),
    [
        (LONG + "Zeit;a;b\n" + data(";"), {"data_line": 1102}, ["a", "b"]),
        (LONG + "Zeit;a;b\n" + data(";"), {"data_line": 1101}, ["a", "b"]),
        (LONG + "Zeit;a;b\n" + data(";"), {"header_line": 1101}, ["a", "b"]),
        ("t;a;b\n" + LONG + data(";"), {"header_line": 1, "data_line": 1102}, ["a", "b"]),
        ("a,b\n0.5,0.25\n\n" + data(",", 1), {"header_line": 1, "data_line": 3}, ["a", "b"]),
        ("1.5,2.5\n" + data(",", 1), {"data_line": 2, "header_line": 0}, ["column1", "column2"]),
        ("1.5,2.5\n" + data(",", 1), {"data_line": 2}, ["column1", "column2"]),
        ("boot 1.2\n" * 5 + data(",", 1), {"data_line": 6}, ["column1", "column2"]),
        (
            "boot\n" * 5 + "".join(f'{{"a": {a}, "b": {b}}}\n' for _, a, b in ROWS),
            {"data_line": 6},
            ["a", "b"],
        ),
    ],
    ids=range(9),
)
def test_the_data_line_marks_them(load, columns, content, options, names):
    table = load(content, **options)
    assert columns(table) == dict(zip(names, VALUES, strict=True))
    assert table.warnings == []


def test_a_preamble_that_is_taken_for_data_draws_the_flag(load):
    table = load(LONG + "Zeit;a;b\n" + data(";") * 4)
    assert table.warnings[-1].endswith("give --data-line 1102")


def test_a_data_line_in_the_wrong_place(load):
    with pytest.raises(ComacError, match="empty from --data-line 9 on"):
        load(data(","), data_line=9)
    with pytest.raises(ValidationError, match="below header_line"):
        load(data(","), data_line=2, header_line=2)


def test_a_header_that_lacks_names(load, columns):
    table = load("Aika,a\n" + data(",").replace("\n", ",,-91\n"), columns="a")
    assert columns(table) == {"a": VALUES[0]}
    assert "2 names for 5 columns" in table.warnings[0]
    with pytest.raises(ComacError, match="--header-line 0"):  # the first may be the one it lacks
        load("a;b\n1;21.5;19.5\n2;21.6;19.4\n")
