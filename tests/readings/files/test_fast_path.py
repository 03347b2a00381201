"""The fast path gives what the careful one does, however the file is cut into pieces."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_comac.errors import ComacError
from sdr_comac.readings import open_table
from sdr_comac.readings.cells import day_number, split_time
from sdr_comac.readings.files import delimited, packets, stream
from sdr_comac.readings.files.blocks import Cells
from sdr_comac.readings.files.cleaning import Cleaner
from sdr_comac.readings.files.times import seconds
from sdr_comac.readings.spec import ReadingsSpec

ODD_CELLS = [
    "",
    " ",
    "NA",
    "-999",
    "1e3",
    "x y",
    '"7.5"',
    '"a',
    'b"',
    "é",
    "+.5",
    "7 V",
    "\0",
    "1,5",
]
ODD_LINES = [
    "",
    "# note",
    "Restarted",
    "Total{0}1{0}2{0}3",
    "{0}{0}{0}",
    "t{0}node{0}v{0}w",
    "\ufeff",
]
ODD_ENDS = ["{0}", "{0}{0}", " ", ",", ";", "\t", "{0}9", "\x1a", "\r", "\ufeff"]


def messy_file(rng, separator, first, mess):
    lines = [separator.join(["t", "node", "v", "w"])]
    for index in range(120):
        cells = [
            first.format(index // 3),
            "abc"[index % 3],
            *map(str, rng.normal(20, 9, 2).round(2)),
        ]
        if separator == "  ":
            cells = [cell.rjust(8) for cell in cells]
        luck = rng.random() / mess
        if luck < 0.4:
            cells[rng.integers(4)] = ODD_CELLS[rng.integers(len(ODD_CELLS))]
        line = separator.join(cells)
        if 0.4 <= luck < 0.5:
            line = line[: rng.integers(len(line))]
        elif 0.5 <= luck < 0.75:
            line += ODD_ENDS[rng.integers(len(ODD_ENDS))].format(separator)
        elif 0.75 <= luck < 1:
            lines.append(ODD_LINES[rng.integers(len(ODD_LINES))].format(separator))
        lines.append(line)
    return lines


def outcome(spec):
    try:
        table = open_table(spec)
    except ComacError as refusal:
        return str(refusal)
    return table.names, table.notes, sorted(table.warnings), str(list(table.cells(0, 9999)))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    separator=st.sampled_from([",", ";", "\t", " ", "  ", ", "]),
    first=st.sampled_from(["{}", "10:{:02}:00", '"10:{:02}"', "r{}"]),
    mess=st.sampled_from([0.02, 0.15]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    options=st.sampled_from(
        [
            {"columns": "3,4", "keep_empty_rows": True},
            {"columns": "4", "where": "2=b", "missing": "-999"},
            {"round_column": 1, "node_column": 2, "value_column": 3},
            {"node_column": 2, "value_column": 4, "columns": "a,c"},
        ]
    ),
    piece_bytes=st.sampled_from([301, 1 << 16]),
)
def test_both_paths_agree(
    tmp_path_factory, seed, separator, first, mess, end, encoding, options, piece_bytes
):
    path = tmp_path_factory.getbasetemp() / "messy.txt"
    lines = messy_file(np.random.default_rng(seed), separator, first, mess)
    path.write_bytes(end.join(lines).encode(encoding))
    spec = ReadingsSpec(file=path, skip_bad=True, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "PIECE_BYTES", piece_bytes)
        quick = outcome(spec)
        patch.setattr(delimited, "Sieve", lambda *_: None)
        assert quick == outcome(spec)


@pytest.mark.parametrize(
    "line",
    [
        "2004-02-28 00:59:16.02 {0} 1 19.5 37.1  2.69\r\n",
        "2004-02-28 00:59:16.02   {0}\t1  19.5 \n",
        '"2004-02-28 00:59","a",{0},1,19.5,\n',
        "süd;;{0};1;19,5\n",
    ],
)
def test_clean_lines_take_the_fast_path(load, monkeypatch, line):
    careful, clean = [], Cleaner.clean

    def watched(self, rows, report):
        for row in clean(self, rows, report):
            careful.append(row[0])
            yield row

    monkeypatch.setattr(Cleaner, "clean", watched)
    lines = [line.format(index) for index in range(500)]
    lines[::2] = [each.replace("37.1  ", "37.1 45.1 ") for each in lines[::2]]
    content = "".join(lines)
    table = load(content, round_column=3, node_column=4, value_column=5)
    assert (table.num_rounds, table.figures.sums.tolist()) == (500, [500 * 19.5])
    assert set(careful) == {1, 500}


def test_plain_decimals_equal_float(rng):
    symbols, shares = list("0123456789.-+ e"), [0.085] * 10 + [0.09] + [0.015] * 4
    texts = ["".join(rng.choice(symbols, size, p=shares)) for size in rng.integers(19, size=3000)]
    texts += [f"-{text}" for text in texts]
    for text, value in zip(texts, Cells.of(texts).numbers(".").tolist(), strict=True):
        digits = text.lstrip("-+ ").replace(".", "", 1)
        if digits.isdigit() and len(digits) <= 15 and len(text) - len(text.lstrip("-+ ")) < 2:
            assert repr(value) == repr(float(text))
        else:
            assert math.isnan(value)


def test_times_equal_those_read_one_by_one():
    texts = [
        "2024-03-01T10:59:07.25+01:30",
        " 3/1/24 12:05 AM",
        "23.59.59,5",
        "[10:00:01][D]:",
        "x",
    ]
    texts += ["2024年3月1日 10:07", "20240301T101112Z", "2024-03-01", "", "1:02:03.123456789"]
    expected = []
    for text in texts:
        date, clock = split_time(text.strip()) or (None, math.nan)
        expected.append((day_number(date, "mdy") * 86400 if date else 0) + (clock or 0))
    assert seconds([Cells.of(texts)], "mdy").tolist() == pytest.approx(
        expected, rel=0, abs=1e-9, nan_ok=True
    )


def test_a_wrapping_log_in_many_pieces_and_windows(load, monkeypatch, rng):
    monkeypatch.setattr(stream, "PIECE_BYTES", 2000)
    monkeypatch.setattr(packets, "STRETCH_PACKETS", 128)
    monkeypatch.setattr(packets, "WINDOW_CELLS", 100)
    truth, lines = np.full((700, 3), np.nan), []
    for index, node in np.ndindex(truth.shape):
        for value in rng.integers(0, 10**6, rng.choice(3, p=[0.05, 0.9, 0.05]) if node else 1):
            lines.append(f"{index % 256},n{node},{value}")
            if np.isnan(truth[index, node]):
                truth[index, node] = value
    table = load("\n".join(lines), round_column=1, node_column=2, value_column=3)
    np.testing.assert_array_equal(np.concatenate(list(table.blocks())), truth)
    assert f"another value: {len(lines) - np.isfinite(truth).sum()};" in table.warnings[0]
