"""One column a sensor, however it is saved."""

import codecs
import csv
import gzip
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.errors import ComacError
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec

CLEAN = "north,süd\n21.5,1020.25\n-3.25,\n22,998.5\n"
EXPECTED = {"north": [21.5, -3.25, 22], "süd": [1020.25, None, 998.5]}
ROWS = "21.5,1020.25\n-3.25,\n22,998.5\n"
TIMED = "10:00,21.5,1020.25\n10:01,-3.25,\n10:02,22,998.5\n"

SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")},
    "marked big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final line end": CLEAN.strip(),
    "zeros after a power cut": CLEAN + "\0" * 4000,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "aligned": "north      süd\n 21.5  1020.25\n-3.25\n   22    998.5\n",
    "quoted decimal commas": 'north,süd\n"21,5","1020,25"\n"-3,25",""\n"22","998,5"\n',
    "thousands commas": CLEAN.replace("1020.25", '"1,020.25"'),
    "thousands points": "north;süd\n21,5;1.020,25\n-3,25;\n22;998,5\n",
    "thousands spaces": "north;süd\n21,5;1\u202f020,25\n-3,25;\n22;998,5\n",
    "thousands apostrophes": CLEAN.replace("1020", "1'020"),
    "exponents": "north,süd\n2.15E+01,1.02025e3\n-325e-2,\n+22,998.5\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "degrees": CLEAN.replace("21.5", "21.5 °C"),
    **{word: CLEAN.replace(",\n", f",{word}\n") for word in ("NA", "nan", '"NAN"', "#N/A", "null")},
    "padding": " north , süd \n 21.5 , 1020.25 \n -3.25 , \n 22 , 998.5 \n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "foreign trailing separators": CLEAN.replace("\n", ";;;\n"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Roof, winter 2024\n\n" + CLEAN,
    "title of the same width": "Site,Roof\n" + CLEAN,
    "details with numbers": "Serial,1234\nInterval,0.5\nStart,2024-01-02\n" + CLEAN,
    "many details": "".join(f"key{n},{n}\n" for n in range(40)) + "time,north,süd\n" + TIMED,
    "comments": "# by hand\n" + CLEAN.replace("22,", "# door open, 3 min\n22,"),
    "commented header": "# " + CLEAN,
    "units": "north,süd\n°C,hPa\n" + ROWS,
    "bracketed units": "north,süd\n[furlong],[cubit]\n" + ROWS,
    "dashes for units": "north,süd\n-,-\n" + ROWS,
    "group names": ",Air,\ntime,north,süd\n" + TIMED,
    "totals": CLEAN + "Total,2018.75\n",
    "remark": CLEAN.replace("22,", "Logger restarted\n22,"),
    "two files joined": "north,süd\n21.5,1020.25\n\ufeffnorth,süd\n-3.25,\n22,998.5\n",
    "name over two lines": CLEAN.replace("north", '"north\n"'),
    "note over two lines": 'note,north,süd\n"a\nb",21.5,1020.25\n,-3.25,\n5" pipe,22,998.5\n',
    "pandas index": ",north,süd\n0,21.5,1020.25\n1,-3.25,\n2,22,998.5\n",
    "R row numbers": '"north" "süd"\n"1" 21.5 1020.25\n"2" -3.25 NA\n"3" 22 998.5\n',
    "named index": "No.,north,süd\n1,21.5,1020.25\n2,-3.25,\n3,22,998.5\n",
    "seconds": "Time (s),north,süd\n0.5,21.5,1020.25\n1.1,-3.25,\n1.5,22,998.5\n",
    "unix time": "at,north,süd\n1700000000,21.5,1020.25\n1700000061,-3.25,\n1700000120,22,998.5\n",
    "calendar": "Year,Month,north,süd\n2024,1,21.5,1020.25\n2024,1,-3.25,\n2024,2,22,998.5\n",
    "one name over date and time": (
        "time north süd\n2024-01-02 10:00 21.5 1020.25\n"
        "2024-01-02 10:01 -3.25 NA\n2024-01-02 10:02 22 998.5\n"
    ),
    "TOA5 narrower than its station line": (
        '"TOA5","st","CR1000","1","Std.16","CPU:x.CR1","65241","Table"\n'
        '"TIMESTAMP","RECORD","north","süd"\n"TS","RN","Deg C","arb"\n"","","Avg","Smp"\n'
        '"2024-01-02 10:00:00",7,21.5,1020.25\n"2024-01-02 11:00:00",8,-3.25,"NAN"\n'
        '"2024-01-02 12:00:00",9,22,998.5\n'
    ),
    "HOBO with ragged events": (
        '"Plot Title: 1234"\n'
        '"#","Date Time, GMT-07:00","north","süd","Coupler Detached","Stopped"\n'
        "1,11/03/23 02:30:00 AM,21.5,1020.25,Logged,\n2,11/03/23 03:00:00 AM,-3.25,\n"
        "3,11/03/23 03:30:00 AM,22,998.5,,Logged\n"
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_as_the_clean_file(load, columns, content):
    assert columns(load(content)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (ROWS, {"column1": EXPECTED["north"], "column2": EXPECTED["süd"]}),
        ("My log\n" + TIMED, {"column2": EXPECTED["north"], "column3": EXPECTED["süd"]}),
        ("1,20.5\n2,19.5\n3,22.5\n", {"column2": [20.5, 19.5, 22.5]}),
        ("1,2\n2,3\n3,4\n", {"column1": [1, 2, 3], "column2": [2, 3, 4]}),
        ("time,5,25\n10:00,1,2\n10:01,3,4\n", {"5": [1, 3], "25": [2, 4]}),
        ("date,0.5,1.5\n2024-01-02,1.5,2.5\n", {"0.5": [1.5], "1.5": [2.5]}),
        ("round,1,2\n0,20.5,21\n1,19,18\n", {"1": [20.5, 19], "2": [21, 18]}),
        ("0,1,2\n1.5,2.5,3.5\n", {"0": [1.5], "1": [2.5], "2": [3.5]}),
        ("a,b\n1,2\n", {"a": [1], "b": [2]}),
        ("a,b\nNA,NA\n1,2\n", {"a": [None, 1], "b": [None, 2]}),
        ("a,b,c\n1,,3\n4,,6\n", {"a": [1, 4], "b": [None, None], "c": [3, 6]}),
        ("a,b,c\n,,3\n4,5,6\n", {"a": [None, 4], "b": [None, 5], "c": [3, 6]}),
        ("T,T\n1,2\n", {"T": [1], "T (2)": [2]}),
        ("T,RH\n20,5\n21,4\n22,7\n", {"T": [20, 21, 22], "RH": [5, 4, 7]}),
        ("response_time,b\n3,5\n1,4\n2,7\n", {"response_time": [3, 1, 2], "b": [5, 4, 7]}),
        ("sensor1,sensor 2\n3,5\n3,4\n2,7\n", {"sensor1": [3, 3, 2], "sensor 2": [5, 4, 7]}),
        ("node0,node1\n3,5\n3,4\n2,7\n", {"node0": [3, 3, 2], "node1": [5, 4, 7]}),
        ("room,probe\n3,5\n3,4\n2,7\n", {"room": [3, 3, 2], "probe": [5, 4, 7]}),
        ("first,second\n1,2\n3,4\n", {"first": [1, 3], "second": [2, 4]}),
        ("#YY MM DD hh mm T\n#yr mo dy hr mn degC\n24 01 02 10 00 5.5\n", {"T": [5.5]}),
        (
            "Air A   Air B\n 21.5    22.5\n 20.5    23\n",
            {"Air A": [21.5, 20.5], "Air B": [22.5, 23]},
        ),
        ("Reading# in out\n1\t2.5\t3\n2\t1.5\t4\n", {"in": [2.5, 1.5], "out": [3, 4]}),
        ("t,a\n100,1.5\n110,2.5\n120,1\n", {"a": [1.5, 2.5, 1]}),
        ("Room air\n21,5\n22\n", {"Room air": [21.5, 22]}),
        ('t\n21.5\n""\n20\n', {"t": [21.5, None, 20]}),
        ("21.5\n20\n", {"column1": [21.5, 20]}),
        (
            "a b c\n1.5  3.5\n 2.5 3\n1 2 3\n",
            {"a": [1.5, None, 1], "b": [None, 2.5, 2], "c": [3.5, 3, 3]},
        ),
        (
            "   a    b    c\n 1.5  2.5  3.5\n 1.5       3.5\n",
            {"a": [1.5] * 2, "b": [2.5, None], "c": [3.5] * 2},
        ),
        ("a;b\n1.234;0,5\n", {"a": [1234], "b": [0.5]}),
        ("a,b\n1.234,2.345\n", {"a": [1.234], "b": [2.345]}),
    ],
)
def test_tells_names_and_indices_from_readings(load, columns, content, expected):
    assert columns(load(content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,oops\n4,5\n", r"line 3, column 2 \('b'\): 'oops'.*--missing 'oops'"),
        ("a,b\n1,oops\n3,4\n4,5\n", r"line 2, column 2"),
        ("1.5,oops\n3.5,4\n4.5,5\n", r"line 1, column 2"),
        ("a,b\n1,1_0\n3,4\n", "'1_0' is not a number"),
        ("a,b\n1,10²\n3,4\n", "'10²' is not a number"),
        ("a,b\n1,<0.5\n3,<0.5\n", "'<0.5' is not a number"),
        ("a;b\n1.5;2.5\n3.5;4,5\n", "line 3.*decimal point"),
        ('a,b\n"1,234",5\n', "line 2.*1234 or 1.234.*--decimal"),
        ("a;b\n1.234;5\n987;6\n", "--decimal"),
        ("a,b\n21,5,22,5\n21,6,22,4\n", "line 2: 4 cells.*quote"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3: 3 cells"),
        ("hall 21,5\nlab 22,5\n", "--separator"),
        ("mote_id,value\n1,20.5\n2,21.5\n1,20\n", "--node-column 'mote_id'"),
        ("sensor,r0,r1\nhall,20.5,21\nlab,21.5,22\n", "--transpose"),
        ("", "empty"),
        ("a,b\n", "a header, but no rows"),
        ("time,index\n10:00,1\n", "looks like a sensor"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as xlsx"),
        (bytes(range(256)) * 9, "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_refuses_with_the_cause(load, content, message):
    with pytest.raises(ComacError, match=f"readings.dat.*{message}"):
        load(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('a,b\n"1,234",5\n', {"decimal": "point"}, {"a": [1234], "b": [5]}),
        ('a,b\n"1,234",5\n', {"decimal": "comma"}, {"a": [1.234], "b": [5]}),
        ("21,5\n22,5\n", {"decimal": "comma"}, {"column1": [21.5, 22.5]}),
        ("a:b\n1:2\n", {"separator": ":"}, {"a": [1], "b": [2]}),
        ("11,12\n1.5,2.5\n", {"header_line": 1}, {"11": [1.5], "12": [2.5]}),
        ("0,1,2\n.5,.5,.5\n", {"header_line": 0, "columns": 2}, {"column2": [1, 0.5]}),
        ("цех\n1\n".encode("cp1251"), {"encoding": "cp1251"}, {"цех": [1]}),
        ("a,b\n1,ERR\n2,3\n", {"missing": "err"}, {"a": [1, 2], "b": [None, 3]}),
        ("a;b\n-200;1,5\n2;-200,0\n", {"missing": -200}, {"a": [None, 2], "b": [1.5, None]}),
        ("a,b\n1,x\n2,3\n4,5,6\n", {"skip_bad": True}, {"a": [1, 2, None], "b": [None, 3, None]}),
        ("Time,T1,T2,RH\n10:00,1,2,3\n", {"columns": "t*"}, {"T1": [1], "T2": [2]}),
        ("t,T,RH\n1,2,3\n", {"columns": "rh, T"}, {"RH": [3], "T": [2]}),
        (
            '"Temp, °C",T [K],c\n1,2,3\n',
            {"columns": ["Temp, °C", "T [K]"]},
            {"Temp, °C": [1], "T [K]": [2]},
        ),
        ("Air Temp,b\n1,2\n", {"columns": "air_temp"}, {"Air Temp": [1]}),
        ("index,b\n1,2\n", {"columns": "index"}, {"index": [1]}),
    ],
)
def test_options_settle_it(load, columns, content, options, expected):
    assert columns(load(content, **options)) == expected


def test_a_pattern_that_matches_nothing_lists_the_sensors(load):
    with pytest.raises(ComacError, match=r"'west' matches no sensor among 'north', 'süd'"):
        load(CLEAN, columns="north,west")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("a,b\n-999,1\n20,2\n", "-999 .* 1 cell of 'a'.*--missing -999"),
        ("a,b\n-200,1\n-200,2\n", "--missing -200"),
        ("a,b\n85,1\n20,2\n21,1\n", "--missing 85"),
        ("a,b\n1,INF\n20,2\n", "infinite.*line 2"),
        ("a;b\n21,125;22,250\n", "read as 21.125.*--decimal point"),
        ("21,5\n22,5\n", "--decimal comma"),
        ("11,12,15\n1.5,2.5,3.5\n", "--header-line 1"),
        ("a,b\nERR,ERR\n1,2\n", "line 2 is skipped as units"),
        ("a,b\n1,\n2,\n", "no readings from 'b'"),
        (CLEAN.encode("cp1252"), "--encoding"),
        ("5,6,7,8,9,1,2\n" * 3, "--transpose"),
    ],
)
def test_doubts_are_logged(load, caplog, content, warning):
    load(content)
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n21.5,20.25\n-3.25,\n22,8.5\n",
        "p\n998\n999\n1003\n",
        "rh\n70\n85\n",
        "z\n-900\n-200\n3\n",
    ],
)
def test_ordinary_files_draw_no_warning(load, content):
    assert load(content).warnings == []


@pytest.mark.parametrize(
    ("last_line", "last_round"),
    [
        ('"10:09",2', [None, None, None]),
        ('"10:09",21.5,-', [21.5, None, None]),
        ('"10:09",21.5,-12.5', [21.5, -12.5, None]),
    ],
)
def test_a_cut_line_gives_no_part_of_a_number(load, columns, last_line, last_round):
    table = load("time,a,b,c\n" + '"10:00",21.5,-12.5,3.5\n' * 3 + last_line)
    assert [values[-1] for values in columns(table).values()] == last_round
    assert "short lines" in table.warnings[0]


def test_a_quote_left_open_swallows_nothing(load, columns):
    table = load('time,a\n"10:00",1.5\n"10:0\n"10:02",2.5\n"10:03",3.5\n')
    assert [value for value in columns(table)["a"] if value] == [1.5, 2.5, 3.5]


def test_what_shows_only_late_in_a_file_counts(load, columns):
    table = load("a;late;event\n" + "7;;\n" * 30_000 + "1.234;0,5;Logged\n")
    assert table.names == ["a", "late"]
    assert table.row(-1).tolist() == [1234, 0.5]


@given(
    rows=st.lists(
        st.lists(st.none() | st.integers(-(10**8), 10**8), min_size=3, max_size=3), max_size=8
    ),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    grouped=st.booleans(),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-16", "utf-16-be"]),
)
def test_any_dialect_round_trips(
    tmp_path_factory, rows, separator, mark, grouped, quoting, encoding
):
    rows = [[1, 2, 3], *rows]
    spelling = str.maketrans(".,", ".," if mark == "." else ",.")
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerow(["when", "a", "b", "c"])
    for row in rows:
        cells = ("" if n is None else f"{n / 100:{',' * grouped}.2f}" for n in row)
        writer.writerow(["2024-01-02 10:00:00", *(cell.translate(spelling) for cell in cells)])
    path = tmp_path_factory.mktemp("dialect") / "table.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    table = open_table(ReadingsSpec(file=path))
    assert table.num_rounds == len(rows)
    for index, row in enumerate(rows):
        expected = [float("nan") if n is None else n / 100 for n in row]
        assert table.row(index).tolist() == pytest.approx(expected, nan_ok=True, abs=1e-9)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1.5,2.5,3\n4.5,,6\n", ["row1", "row2"]),
        ("hall,1.5,2.5,3\nlab,4.5,,6\n", ["hall", "lab"]),
        ("sensor,1,2,3\nhall,1.5,2.5,3\nlab,4.5,,6\n", ["hall", "lab"]),
        (",0,1,2\nhall,1.5,2.5,3\nlab,4.5,,6\n", ["hall", "lab"]),
        ("time,0,30,60\nhall,1.5,2.5,3\nlab,4.5,,6\n", ["hall", "lab"]),
        ("Title\n,10:00,10:30,11:00\nhall,1.5,2.5,3\nlab,4.5,,6\n", ["hall", "lab"]),
        ("id,unit,lat,t0,t1,t2\n17,C,52.5,1.5,2.5,3\n4,C,52.6,4.5,,6\n", ["17", "4"]),
        ("hall;1,5;2,5;3;;\nlab;4,5;;6;;\n", ["hall", "lab"]),
    ],
)
def test_one_row_a_sensor(load, columns, content, names):
    expected = dict(zip(names, [[1.5, 2.5, 3], [4.5, None, 6]], strict=True))
    assert columns(load(content, transpose=True)) == expected


def test_rows_are_chosen_like_columns(load, columns):
    table = load("hall,1.5,2\nlab,3.5,4\nloft,5.5,6\n", transpose=True, columns="loft,h*")
    assert list(columns(table).items()) == [("loft", [5.5, 6]), ("hall", [1.5, 2])]
