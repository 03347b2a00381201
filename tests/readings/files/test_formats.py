"""Formats are known by their first bytes: packed files, arrays, Parquet, and those not read."""

import bz2
import gzip
import io
import json
import lzma
import os
import pickle
import sys
import tarfile
import wave
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse

from sdr_comac.errors import ComacError
from sdr_comac.readings.files.sheet import Limit

TABLE = np.array([[21.5, 19.1], [21.6, np.nan], [21.4, 19.3]])
HALL, LAB = TABLE.T
NAMED = {"hall": [21.5, 21.6, 21.4], "lab": [19.1, None, 19.3]}
NUMBERED = dict(zip(["column1", "column2"], NAMED.values(), strict=True))
CSV = b"hall,lab\n21.5,19.1\n21.6,\n21.4,19.3\n"
TIMES = np.array(["2024-03-01T10:00", "2024-03-01T10:01", "2024-03-01T10:02"], "M8[ns]")


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def npy(array):
    return saved(np.save, array)


def npz(**arrays):
    return saved(np.savez_compressed, **arrays)


def mat(version="5", **variables):
    return saved(scipy.io.savemat, variables, format=version, do_compression=True)


def parquet(**columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file))


def tar(file):
    with tarfile.open(fileobj=file, mode="w") as archive:
        member = tarfile.TarInfo("a.csv")
        member.size = len(CSV)
        archive.addfile(member, io.BytesIO(CSV))


def zipped(name):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(name, CSV)

    return saved(write)


def sound(file):
    with wave.open(file, "wb") as out:
        out.setparams((1, 2, 8000, 0, "NONE", ""))


READ = {
    "bz2": (bz2.compress(CSV), NAMED),
    "xz": (lzma.compress(CSV), NAMED),
    "two xz streams": (lzma.compress(CSV[:19]) + lzma.compress(CSV[19:]), NAMED),
    "packed twice": (gzip.compress(bz2.compress(CSV)), NAMED),
    "npy": (npy(TABLE), NUMBERED),
    "packed npy": (lzma.compress(npy(TABLE)), NUMBERED),
    "npy by column": (npy(np.asfortranarray(TABLE)), NUMBERED),
    "npy of big-endian singles": (npy(TABLE.astype(">f4")), NUMBERED),
    "npy with a third axis": (npy(TABLE[:, :, None]), NUMBERED),
    "npy of one sensor": (npy(np.array([7, 5, 9], np.uint8)), {"column1": [7, 5, 9]}),
    "npy of records": (npy(np.rec.fromarrays([TIMES, HALL, LAB], names="at,hall,lab")), NAMED),
    "npy of texts": (npy(np.vstack([["hall", "lab"], TABLE])), NAMED),
    "npz": (npz(x=TABLE, rate_hz=0.5, note="roof", t=[0.0, 2.0, 4.0]), NUMBERED),
    "npz with names": (npz(x=TABLE, names=["hall", "lab"]), NAMED),
    "npz of vectors": (npz(time=TIMES, hall=HALL, lab=LAB), NAMED),
    "mat": (mat(x=TABLE, fs=10), NUMBERED),
    "mat 4": (mat("4", x=TABLE), NUMBERED),
    "mat of vectors": (mat(t=[0, 60, 120], hall=HALL, lab=LAB[:, None]), NAMED),
    "mat structure": (mat(log={"x": TABLE, "names": np.array(["hall", "lab"], object)}), NAMED),
    "parquet": (parquet(time=TIMES, hall=HALL.astype("f4"), lab=[19.1, None, 19.3]), NAMED),
    "parquet with an index": (parquet(hall=HALL, lab=LAB, __index_level_0__=[4, 7, 9]), NAMED),
    "parquet structure": (parquet(air=[{"t": 1.5}, {"t": None}]), {"air.t": [1.5, None]}),
}


@pytest.mark.parametrize(("content", "expected"), READ.values(), ids=READ)
def test_read(load, columns, content, expected):
    table = load(content)
    assert columns(table) == expected
    assert table.warnings == []


def test_arrays_take_the_flags_of_any_table(load, columns):
    assert columns(load(npz(x=TABLE.T, names=["hall", "lab"]), transpose=True)) == NAMED
    assert columns(load(npy(TABLE), columns=1, missing=21.6)) == {"column1": [21.5, None, 21.4]}
    flags = {"round_column": 1, "node_column": 2, "value_column": 3}
    log = np.array([[2, 7, 1.5], [1, 7, 2.5], [1, 8, 3.5]])
    assert columns(load(mat(log=log), **flags)) == {"7": [2.5, 1.5], "8": [3.5, None]}
    rooms = pa.array(["b", "a", "a"]).dictionary_encode()
    content = parquet(at=pa.array(TIMES[[0, 0, 1]], pa.timestamp("ns", "UTC")), room=rooms, t=HALL)
    assert columns(load(content, **flags)) == {"a": [21.6, 21.4], "b": [21.5, None]}


@pytest.mark.parametrize("order", "CF")
def test_an_array_larger_than_a_block_is_read_exactly(load, rng, order):
    values = np.asarray(rng.normal(21, 2, (3000, 4)), order=order)
    np.testing.assert_array_equal(np.concatenate(list(load(npy(values)).blocks())), values)


@pytest.mark.parametrize("save", [npz, mat])
def test_several_tables(load, columns, save):
    content = save(raw=TABLE * 2, clean=TABLE)
    with pytest.raises(ComacError, match=r"several tables.*--sheet 'raw'.*--sheet 'clean'"):
        load(content)
    assert columns(load(content, sheet="clean")) == NUMBERED
    assert "'attic'" in load(save(x=TABLE, attic=[3.5, 1.5, 2.5])).warnings[0]


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(load, tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")])
    pickles = [pickle.dumps(objects, protocol) for protocol in (0, 2, 3, 4, 5)]
    for content in [npy(objects), npz(x=objects), gzip.compress(pickles[-1]), *pickles]:
        with pytest.raises(ComacError, match=r"never (unpickled|loaded)"):
            load(content)
    assert "'extra'" in load(npz(x=TABLE, extra=np.tile(objects, 2))).warnings[0]
    assert not (tmp_path / "sprung").exists()


REFUSED = {
    "a tar archive; unpack it": [saved(tar), lzma.compress(saved(tar)), bz2.compress(saved(tar))],
    "a zip archive; unpack it": [zipped("a.csv")],
    "OpenDocument": [zipped("content.xml")],
    "PyTorch": [zipped("model/data.pkl")],
    "netCDF file": [b"CDF\x01" + bytes(28)],
    "HDF5": [b"\x89HDF\r\n\x1a\n" + bytes(99)],
    "version 7.3.*-v7": [b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n"],
    "Zstandard": [pa.compress(CSV, "zstd", asbytes=True)],
    "LZ4": [pa.compress(CSV, "lz4", asbytes=True)],
    "LZMA": [lzma.compress(CSV, lzma.FORMAT_ALONE)],
    "Arrow": [saved(lambda file: pa.ipc.new_file(file, pa.schema([("a", "f8")])).close())],
    "R data": [gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\x01")],
    "sound": [saved(sound)],
    "XML": [b'<?xml version="1.0"?>\n<a>1.5</a>\n'],
    "complex": [npy(TABLE * 1j), mat(x=TABLE * 1j)],
    r"shape \(2, 3, 4\)": [npy(np.ones((2, 3, 4))), mat(x=np.ones((2, 3, 4)))],
    "no plain matrix": [mat(x=scipy.sparse.eye(3, format="csc"))],
    "is empty": [npy(np.empty((0, 3)))],
    "no table": [npy(np.float64(3)), npz(a=1, b="text")],
    "damaged": [READ[name][0][:-30] for name in ("bz2", "xz", "npy", "npz", "mat", "parquet")],
    "layers of compression": [gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV))))],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refused_by_name(load, cause):
    for content in REFUSED[cause]:
        with pytest.raises(ComacError, match=f"readings.dat: .*{cause}") as refusal:
            load(content)
        assert str(refusal.value).isprintable()
        assert "give --" not in str(refusal.value)


@pytest.mark.parametrize("name", ["BZh", "PAR1", "PK", "CDF", "ORC", "GRIB", "RIFF", "MDF", "X"])
def test_a_name_is_not_taken_for_a_format(load, name):
    for rest in (",b\n1.5,2.5\n", "\tb\n1.5\t2.5\n", "\n1.5\n"):
        assert load(name + rest).names[0] == name


def test_parquet_names_its_extra(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ComacError, match=r"Parquet.*sdr-comac\[parquet\]"):
        load(READ["parquet"][0])


ONES = np.ones((1500, 2))


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("FILE_BYTES", bz2.compress(b"1.5\n" * 1000)),
        ("FILE_BYTES", lzma.compress(b"1.5\n" * 1000)),
        ("FILE_BYTES", npz(x=ONES)),
        ("FILE_BYTES", parquet(a=ONES[:, 0])),
        ("MATLAB_BYTES", mat(x=ONES)),
        ("CELLS", npy(ONES)),
        ("CELLS", parquet(a=ONES[:, 0], b=ONES[:, 1])),
    ],
    ids=range(7),
)
def test_limits_hold_after_unpacking(load, monkeypatch, limit, content):
    assert load(content).num_rounds >= 1000
    monkeypatch.setattr(Limit, limit, (2000, "things"))
    with pytest.raises(ComacError, match="limit of 2,000 things"):
        load(content)


def test_a_header_that_promises_too_much_is_not_believed(load):
    content = npy(TABLE).replace(b"(3, 2), }" + b" " * 10, b"(30000000000, 2), }")
    with pytest.raises(ComacError, match="shorter than its header says"):
        load(content)


def test_a_mat_file_that_crashes_its_parser(load):
    content = bytearray(saved(scipy.io.savemat, {"x": TABLE}))
    content[content.index(b"x\0\0\0\x09") + 4] = 0x7F  # the type of its numbers
    with pytest.raises(ComacError, match="a damaged MAT-file"):
        load(bytes(content))


def points(room, make):
    pairs = zip(range(1709283600, 1709283780, 60), NAMED[room], strict=True)
    return [make(time, value) for time, value in pairs]


SERIES = {
    "value first": lambda room: {"target": room, "datapoints": points(room, lambda t, v: [v, t])},
    "by time": lambda room: {"tags": {"pièce": room}, "dps": dict(points(room, lambda *p: p))},
    "objects": lambda room: {
        "名前": room,
        "n": 3,
        "値": points(room, lambda t, v: {"x": t, "y": v}),
    },
}


@pytest.mark.parametrize("series", SERIES.values(), ids=SERIES)
def test_a_series_for_each_sensor(load, columns, series):
    listed = [series(room) for room in NAMED]
    for document in (listed, {"results": [{"id": 0, "series": listed}]}):
        table = load(json.dumps(document, indent=1))
        assert (columns(table), table.warnings) == (NAMED, [])


def test_a_series_under_each_name(load, columns):
    document = {room: points(room, lambda t, v: {"ts": 1000 * t, "value": v}) for room in NAMED}
    assert columns(load(json.dumps(document))) == NAMED


@pytest.mark.parametrize("labels", [("a", "A"), ("a", "a"), ("", "7")])
def test_series_are_never_merged(load, columns, labels):
    document = [
        {"name": label, "points": points(room, lambda *pair: pair)}
        for label, room in zip(labels, NAMED, strict=True)
    ]
    assert list(columns(load(json.dumps(document))).values()) == list(NAMED.values())
