"""One reading a line."""

import numpy as np
import pytest

from sdr_comac.errors import ComacError

NAMED = {"node_column": "node", "value_column": "value", "round_column": "at"}
INTEL = {"node_column": "4", "value_column": "5", "round_column": "3"}


def log(*lines):
    return "\n".join(["at,node,value", *lines])


def test_lost_and_repeated_packets_are_counted(load, columns):
    table = load(log("2,n10,4", "1,n2,1", "1,n10,2", "1,n2,1", "3,n2,5", "3,n2,6"), **NAMED)
    assert list(columns(table).items()) == [("n2", [1, None, 5]), ("n10", [2, 4, None])]
    assert "packets: 6 received, 2 lost, 2 repeated" in table.notes
    assert "repeated packets with another value: 1" in table.warnings[0]


def test_a_shuffled_log_larger_than_any_buffer(load, rng):
    truth = rng.integers(0, 1000, (9000, 10)).astype(float)
    truth[1:][rng.random((8999, 10)) < 0.1] = np.nan
    cells = rng.permutation(np.argwhere(~np.isnan(truth)))
    cells = np.concatenate([cells, cells[:500]])
    table = load(log(*(f"{at},{node},{truth[at, node]}" for at, node in cells.tolist())), **NAMED)
    np.testing.assert_array_equal([table.row(index) for index in range(9000)], truth)
    assert (
        f"packets: {len(cells)} received, {np.isnan(truth).sum()} lost, 500 repeated" in table.notes
    )


def test_a_raw_mote_log_with_short_and_cut_lines(load, columns):
    lines = [
        "2004-03-31 03:38:15.75 2 1 122.153 -3.9 11.04 2.03",
        "2004-02-28 00:59:16.02 3 1 19.9884 37.09 45.08 2.69",
        "2004-02-28 00:59:46 4 1    ",  # every value empty
        "2004-02-28 01:00:16.1 5 1 19.3024 38.46  2.68",  # no light
        "2004-02-28 01:00:46.5 6 1  38.46 45.08 2.68",  # no temperature
        "2004-02-28 00:58:46.3 2 12 20.1111 37.09 45.08",
        "2004-02-28 00:59:16.3 3 12 20.2222",
        "2004-02-28 00:59:46.3 4 12 2",  # cut in the value
        "2004-02-28 01:00:16.3 5 12 20.4444 37.09 45.08 2.69",
        "2004-02-28 01:00:46.3 6 1",  # cut in the node
        "2004-02-28 01:00:46.3 6     ",  # no node
        "2004-02-28 01:0",
        "2004-02-2",
        "2004-02-28 01:00:46.3 6 12 20.5555 37.09 45.08 2.69",
    ]
    table = load("\r\n".join(lines), **INTEL)
    assert columns(table) == {
        "1": [122.153, 19.9884, None, 19.3024, None],
        "12": [20.1111, 20.2222, None, 20.4444, 20.5555],
    }
    assert any("--missing 122.153" in warning for warning in table.warnings)


def test_mostly_short_lines_do_not_make_the_full_ones_wrong(load, columns):
    lines = [f"2004-02-28 01:00:00 {n} 1 19.5" + " 38.4 45.1" * (n % 4 == 3) for n in range(12)]
    assert columns(load("\n".join(lines), **INTEL)) == {"1": [19.5] * 12}


@pytest.mark.parametrize(
    "rounds",
    [
        ("9", "10", "100"),
        ("0.5", "1.0", "1e1"),
        ("2023-12-31T23:59:59Z", "2024-01-01T01:00:00+01:00", "2023-12-31T19:00:01-0500"),
        ("31/12/2023", "01/01/2024", "02/01/2024"),
        ("12/31/23 11:00 PM", "1/1/24 12:00 AM", "1/1/24 12:00 PM"),
        ("30 Nov 2023", "1 Dec 2023", '"Jan 2, 2024"'),
        ("01.02.2024 09.00.00", "01.02.2024 10.00.00", "01.02.2024 10.00.01"),
    ],
)
def test_rounds_are_put_in_order(load, columns, rounds):
    lines = (f"{rounds[index]},a,{index}" for index in (2, 0, 1))
    assert columns(load(log(*lines), **NAMED)) == {"a": [0, 1, 2]}


def test_ambiguous_dates_need_an_order(load, columns):
    content = log("01/02/2024,a,1", "02/01/2024,a,2")
    with pytest.raises(ComacError, match=r"line 2.*'01/02/2024'.*order dmy.*order mdy"):
        load(content, **NAMED)
    assert columns(load(content, **NAMED, date_order="dmy")) == {"a": [2, 1]}
    assert columns(load(content, **NAMED, date_order="mdy")) == {"a": [1, 2]}


def test_a_time_of_day_takes_the_date_before_it(load, columns):
    content = "2024-01-02 00:00:10 a 2.5\n2024-01-01 23:59:50 a 1.5\n"
    table = load(content, round_column=2, node_column=3, value_column=4)
    assert columns(table) == {"a": [1.5, 2.5]}


def test_arrival_times_are_grouped_by_a_step(load, columns):
    content = log("10:00:01,a,1", "10:00:07,b,2", "10:01:02,a,3", "10:01:08,b,4")
    assert "--round-step" in load(content, **NAMED).warnings[0]
    assert columns(load(content, **NAMED, round_step=60)) == {"a": [1, 3], "b": [2, 4]}


def test_labels_are_rounds_in_order_of_appearance(load, columns):
    table = load(log("noon,a,1", "noon,b,2", "dusk,b,4", "dusk,a,3"), **NAMED)
    assert columns(table) == {"a": [1, 3], "b": [2, 4]}


def test_without_a_round_column_lines_are_counted_off(load, columns):
    table = load("hall;1,5\nlab;2,5\nhall;3,5\n", node_column=1, value_column=2)
    assert columns(table) == {"hall": [1.5, 3.5], "lab": [2.5, None]}
    assert "--round-column" in table.warnings[0]


def test_one_node_spelt_in_several_ways(load, columns):
    table = load(log("1,7,1", "2,07,2", "3,7.0,3", "1,Hall,4", "2,HALL ,5", "3,hall,6"), **NAMED)
    assert columns(table) == {"7": [1, 2, 3], "Hall": [4, 5, 6]}


def test_one_chosen_node_keeps_the_rounds_of_all(load, columns):
    table = load(log("1,5,1", "2,1,2", "2,5,3"), **NAMED, columns="1")
    assert columns(table) == {"1": [None, 2]}


def test_a_gap_in_the_sequence_is_reported(load):
    table = load(log("1,a,1", "2,a,1", "3,a,1", "7,a,1"), **NAMED)
    assert "skips 3 rounds" in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (log(*(f"{n % 20},a,{n}" for n in range(64))), NAMED, "starts again"),
        (log("1,a,1", "x,a,2", "3,a,2"), NAMED, r"line 3, column 1 \('at'\)"),
        ("hall,1\nhall,2\nhall,ERR\nhall,3\n", {"node_column": 1, "value_column": 2}, "line 3"),
        (log("1,a,1"), NAMED | {"node_column": "mote"}, "--node-column 'mote'.*'at', 'node'"),
        (log("1,a,1"), NAMED | {"value_column": "4"}, "--value-column '4'.*from 1 to 3"),
        (log("1,a,1"), NAMED | {"value_column": "node"}, "must all differ"),
        ("1,a,1\n", NAMED, "no header was found"),
    ],
)
def test_refuses_with_the_cause(load, content, options, message):
    with pytest.raises(ComacError, match=message):
        load(content, **options)
