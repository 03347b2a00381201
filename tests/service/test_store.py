import csv
import io
import json
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.cli.main import main
from sdr_comac.service.records import Entry, NodeRecord, Selection, write_csv
from sdr_comac.service.store import PAGE_ROWS, Store, StoreError, StoreReader
from tests.service.harness import result, rig

ROUNDS = PAGE_ROWS + 100
STATUSES = ("ok", "degraded", "failed")
ENTRIES = [
    Entry(result(index, function=name, status=STATUSES[index % 3]), 1000.0 + index)
    for index in range(ROUNDS)
    for name in ("mean", "max")
]

VERSION_1 = """
CREATE TABLE results (round INTEGER NOT NULL, position INTEGER NOT NULL, time_s REAL NOT NULL,
    function TEXT NOT NULL, status TEXT NOT NULL, json TEXT NOT NULL, crc32 INTEGER NOT NULL,
    PRIMARY KEY (round, position)) WITHOUT ROWID;
CREATE TABLE nodes (node INTEGER PRIMARY KEY, name TEXT NOT NULL, correction_db REAL,
    last_round INTEGER, last_time_s REAL);
CREATE TABLE state (next_round INTEGER NOT NULL, beacon_counter INTEGER NOT NULL);
INSERT INTO state VALUES (8, 99);
INSERT INTO nodes VALUES (0, 'roof', -1.5, 7, 1000.0);
INSERT INTO results VALUES (7, 0, 1000.0, 'mean', 'ok', '{"round": 7, "function": "mean", '
    || '"value": 20.5, "low": 20.0, "high": 21.0, "nodes": 3, "status": "ok", "reasons": [], '
    || '"air_time_s": 0.01}', 4016307577);
PRAGMA application_id = 1131367777;
PRAGMA user_version = 1;
"""


def read(path, **wanted):
    with closing(StoreReader(path)) as reader:
        return list(reader.entries(Selection(**wanted)))


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "a ?#%20 name.db"
    with closing(Store(path)) as store:
        for first in range(0, len(ENTRIES), 2):
            store.add(ENTRIES[first : first + 2], 0)
    return path


@pytest.fixture
def path(filled, tmp_path):
    (tmp_path / "copy.db").write_bytes(filled.read_bytes())
    return tmp_path / "copy.db"


def test_a_closed_store_is_one_file_with_every_result(filled):
    assert read(filled) == ENTRIES
    assert list(filled.parent.iterdir()) == [filled]


def test_a_version_1_store_opens(tmp_path):
    execute(tmp_path / "old.db", VERSION_1)
    with closing(Store(tmp_path / "old.db")) as store:
        assert (store.next_round, store.beacon_counter) == (8, 99)
        assert store.nodes == [NodeRecord(0, "roof", -1.5, 7, 1000.0)]
    assert read(tmp_path / "old.db") == [Entry(result(7), 1000.0)]


rounds, times = st.none() | st.integers(0, ROUNDS + 5), st.none() | st.floats(990, 1700)


@given(
    st.builds(
        Selection,
        function=st.sampled_from([None, None, "max", "' OR 1=1 --"]),
        status=st.sampled_from([None, *STATUSES]),
        from_round=rounds,
        to_round=rounds,
        since_s=times,
        until_s=times,
        last=st.none() | st.integers(0, 3 * ROUNDS),
    )
)
def test_sql_selects_what_python_does(filled, wanted):
    assert read(filled, **vars(wanted)) == wanted.pick(ENTRIES)


def test_a_paused_reader_holds_up_no_writer_and_ends_where_it_began(path):
    with closing(StoreReader(path)) as reader:
        entries = reader.entries(Selection())
        first = next(entries)
        with closing(Store(path)) as store:
            store.add([Entry(result(ROUNDS), 0.0)], 0)
            assert [first, *entries] == ENTRIES
            assert read(path, last=1)[0].result.round == ROUNDS


def test_a_second_writer_is_refused_under_any_name(path):
    link = path.with_name("link.db")
    link.symlink_to(path)
    with closing(Store(path)) as first:
        for name in (path, link):
            with pytest.raises(StoreError, match="another fusion center"):
                Store(name)
        first.add([Entry(result(ROUNDS), 0.0)], 0)
    with closing(Store(link)) as second:
        assert second.next_round == ROUNDS + 1


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: execute(path, "PRAGMA user_version = 3"), "version 3 is from a newer"),
        (lambda path: execute(path, "PRAGMA application_id = 0"), "no comac store"),
        (lambda path: path.write_text("round,value\n" * 100), "no comac store"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (lambda path: overwrite(path, 20 * 4096, b"\xff" * 4096), "damaged"),
        (lambda path: execute(path, "DROP TABLE state"), "damaged"),
        (lambda path: execute(path, "DELETE FROM state"), "damaged"),
    ],
)
def test_a_bad_store_is_named_and_left_as_it_is(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    for use in (Store, read):
        with pytest.raises(StoreError, match=message):
            use(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_flipped_digit_is_never_exported(path, capsys):
    data = path.read_bytes()
    line = ENTRIES[200].result.to_json().encode()
    path.write_bytes(data.replace(line, line.replace(b"20.5", b"28.5")))
    assert main(["results", str(path), "--json"]) == 2
    out, err = capsys.readouterr()
    assert out.splitlines() == [entry.to_json() for entry in ENTRIES[:200]]
    assert "damaged (round 100" in err
    assert read(path, from_round=101) == ENTRIES[202:]


def test_numbering_calibration_and_the_counter_outlast_a_restart(tmp_path):
    (tmp_path / "key").write_text("0123456789abcdef")
    keys = {"service__store": tmp_path / "s.db", "security__key_file": tmp_path / "key"}
    with rig(3, "lab", **keys) as first:
        first.run(3)
        center = first.daemon.center
    with rig(3, "lab", **keys) as second:
        assert len(center.corrections_db()) == 3
        assert second.daemon.center.corrections_db() == pytest.approx(center.corrections_db())
        assert [view.last_round for view in second.daemon.monitor.nodes()] == [2, 2, 2]
        assert [(r.round, r.status) for r in second.run(2)] == [(3, "ok"), (4, "ok")]
        assert second.daemon.monitor.passes[0].exchange.beacon.counter > center.counter
    assert [entry.result for entry in read(tmp_path / "s.db")] == first.results + second.results


def test_the_calibration_of_other_radios_is_measured_again(tmp_path):
    for seed in (1, 2):
        with rig(4, "lab", seed=seed, service__store=tmp_path / "s.db") as network:
            for found in network.run(3):
                assert (found.status, found.nodes) == ("ok", 4)
                assert abs(found.value - found.truth) < found.high - found.low  # 3.9 sigma


def test_round_numbers_pass_32_bits(path):
    execute(path, f"UPDATE state SET next_round = {2**32 - 2}")
    with rig(service__store=path) as network:
        network.run(4)
        assert {view.last_round for view in network.daemon.monitor.nodes()} == {2**32 + 1}
    found = [(r.round - 2**32, r.status) for r, _ in read(path, last=4)]
    assert found == [(-2, "ok"), (-1, "ok"), (0, "ok"), (1, "ok")]


def test_the_command_filters(filled, capsys):
    flags = ["--function", "max", "--status", "failed", "--since", "1970-01-01T01:16:45+01:00"]
    assert main(["results", str(filled), "--json", "--time", "--to-round", "11", *flags]) == 0
    found = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(r["round"], r["function"]) for r in found] == [(5, "max"), (8, "max"), (11, "max")]
    assert found[0]["time"] == "1970-01-01T00:16:45.000Z"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--status", "fine"], "allowed: ok"),
        (["--since", "yesterday"], "no time"),
        (["--last", "-1"], "from 0"),
        (["--to-round", "9" * 30], "from 0"),
        (["--csv", "--json"], "one of"),
    ],
)
def test_the_command_refuses_bad_flags(filled, capsys, flags, message):
    assert main(["results", str(filled), *flags]) == 2
    assert message in capsys.readouterr().err


def test_reading_creates_no_store(tmp_path, capsys):
    assert main(["results", str(tmp_path / "none.db")]) == 2
    assert "no such store" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_csv_keeps_names_text_and_numbers_numbers(tmp_path, capsys):
    path, lists = tmp_path / "s.db", {"value": [1.0, 2.0], "low": [0.5, 1.5], "high": [2.0, 3.0]}
    results = [
        result(0, function="=1+1", value=-3.5, truth=-3.0, has_truth=True, missing=["=c"]),
        result(0, function="histogram", missing=["door", "room 2"], **lists),
        result(0, value=None, low=None, high=None, status="failed", reasons=["a", "b"]),
    ]
    nodes = [NodeRecord(k, name, -1.0, 0, 0.0) for k, name in enumerate(["=1+1", "<script>"])]
    with closing(Store(path)) as store:
        store.add([Entry(each, 0.0) for each in results], 0, nodes)

    def table(columns, *flags):
        assert main(["results", str(path), "--csv", *flags]) == 0
        rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
        return [tuple(row[column] for column in columns.split()) for row in rows]

    assert table("function component value truth reasons") == [
        ("'=1+1", "", "-3.5", "-3.0", ""),
        ("histogram", "0", "1.0", "", ""),
        ("histogram", "1", "2.0", "", ""),
        ("mean", "", "", "", "a b"),
    ]
    assert table("missing") == [("'=c",), ('door "room 2"',), ('door "room 2"',), ("",)]
    assert table("name correction_db", "--nodes") == [("'=1+1", "-1.0"), ("<script>", "-1.0")]


@given(st.text("=+-@a ;,\t\r\n\"'", max_size=8), st.sampled_from(",;\t"))
def test_no_cell_is_a_formula_with_any_separator(name, separator):
    file = io.StringIO(newline="")
    write_csv(file, ["index", "name"], [[0, name]])
    file.seek(0)
    rows = list(csv.reader(file, delimiter=separator))
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))]
