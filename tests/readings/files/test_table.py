"""What a table promises its users, and its limits."""

import errno
import gzip
import os
import subprocess
import sys

import numpy as np
import pytest

from sdr_comac.errors import ComacError
from sdr_comac.readings import GeneratedReadings, Table, open_table
from sdr_comac.readings.files.sheet import Limit
from sdr_comac.readings.spec import ReadingsSpec

FORKING = """
import os, random, sys
from sdr_comac.readings.spec import ReadingsSpec
from sdr_comac.readings import open_table

table = open_table(ReadingsSpec(file=sys.argv[1]))
for node in range(4):
    if os.fork() == 0:
        source, rounds = table.source(node), random.Random(node).choices(range(5000), k=5000)
        os._exit(any(source.read(index) != index * 7 % 5000 + node for index in rounds))
sys.exit(any([os.wait()[1] for _ in range(4)]))
"""


def test_rounds_repeat_and_missing_is_none(load):
    table = load("a,b\n1,2\n3,\n")
    assert [table.source(1).read(index) for index in range(4)] == [2, None, 2, None]
    table.row(0)[0] = 99
    assert table.row(2).tolist() == [1, 2]


def test_forked_processes_read_at_once(tmp_path):
    rows = (",".join(str(index * 7 % 5000 + node) for node in range(4)) for index in range(5000))
    (tmp_path / "t.csv").write_text("a,b,c,d\n" + "\n".join(rows))
    subprocess.run([sys.executable, "-c", FORKING, tmp_path / "t.csv"], check=True)


def test_a_pipe_is_read_like_a_file(columns):
    reader, writer = os.pipe()
    os.write(writer, b"a;b\n1,5;2\n")
    os.close(writer)
    try:
        assert columns(open_table(ReadingsSpec(file=f"/dev/fd/{reader}"))) == {"a": [1.5], "b": [2]}
    finally:
        os.close(reader)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(Limit.FILE_BYTES[0] + 1)
    with pytest.raises(ComacError, match="larger than the limit"):
        open_table(ReadingsSpec(file=tmp_path / "huge.csv"))


@pytest.mark.parametrize(
    ("limit", "content", "options"),
    [
        ("FILE_BYTES", gzip.compress(b"1.5\n" * 1000, mtime=0), {}),
        ("LINE_CHARS", "1," * 100, {}),
        ("COLUMNS", "1.5," * 200, {}),
        ("NODES", "1.5," * 200, {}),
        ("NODES", "1.5,2.5\n" * 200, {"transpose": True}),
        (
            "NODES",
            "".join(f"n{n},1\n" for n in range(200)),
            {"node_column": 1, "value_column": 2},
        ),
        ("CELLS", "1.5,2.5\n" * 200, {}),
        ("ROUNDS", "a,1.5\n" * 200, {"node_column": 1, "value_column": 2}),
        ("HELD_BYTES", "[\n" + '{"a": 1},\n' * 200 + "{}]", {}),
    ],
    ids=range(9),
)
def test_limits(load, monkeypatch, limit, content, options):
    assert load(content, **options).num_rounds > 0
    monkeypatch.setattr(Limit, limit, (100, "things"))
    with pytest.raises(ComacError, match="limit of 100 things"):
        load(content, **options)


def test_a_full_disk_names_the_remedy(load, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Table, "append", full)
    with pytest.raises(ComacError, match="TMPDIR"):
        load("a\n1\n")


@pytest.mark.parametrize(("name", "cause"), [("absent.csv", "No such file"), (".", "directory")])
def test_a_path_that_is_no_file(tmp_path, name, cause):
    with pytest.raises(ComacError, match=cause):
        open_table(ReadingsSpec(file=tmp_path / name))


def test_generated_rooms():
    field = GeneratedReadings(4000, seed=3, low=-55, high=130)
    means = [field.row(index).mean() for index in range(240)]
    assert np.mean(means) == pytest.approx(21, abs=4 * 2 / np.sqrt(4000))
    assert field.row(0).std() == pytest.approx(2, rel=0.1)
    assert np.ptp(means) > 2
    assert np.abs(np.diff(means)).max() < 0.1


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-10, 10), (-9, -1), (900, 1100), (1e-9, 2e-9)])
def test_generated_readings_stay_well_inside_their_range(low, high):
    field = GeneratedReadings(500, seed=1, low=low, high=high)
    values = np.array([field.row(index) for index in range(0, 2400, 7)])
    assert values.min() > low + (high - low) / 10
    assert values.max() < high - (high - low) / 10
    assert high < 0 or values.min() > 0


def test_generated_readings_depend_on_seed_node_and_round_alone():
    few, many, other = (GeneratedReadings(n, seed, 0, 1) for n, seed in [(3, 1), (9, 1), (3, 2)])
    assert few.source(2).read(10**7) == pytest.approx(many.row(10**7)[2], abs=1e-12)
    assert few.row(5).tolist() != other.row(5).tolist()
