"""Each node sends its own readings: not another's, and none that were made up unnoticed."""

import pytest

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ComacError
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.sources import check_sources
from sdr_comac.readings.spec import SourceSpec
from tests.commands import run_results
from tests.sites import READINGS, Site, assert_right, flowgraph

LIVE = {"source": {"command": "echo 80"}}


@pytest.fixture
def csv(tmp_path):
    """Write a file whose columns come in this order, each with its name's reading."""

    def write(names):
        path = tmp_path / f"{''.join(names)}.csv"
        path.write_text(f"{','.join(names)}\n{','.join(str(READINGS[n]) for n in names)}\n")
        return path

    return write


def checked(tables, file=None, **network):
    tables = [each if isinstance(each, dict) else {"name": each} for each in tables]
    readings = {"file": str(file)} if file else {}
    setup = Setup.of(
        Flowgraph.model_validate({"node": tables, "readings": readings, "network": network})
    )
    check_sources(setup, range(setup.flowgraph.num_nodes))
    return setup


@pytest.mark.parametrize(
    ("tables", "nodes", "expected"),
    [
        ([], None, {"a": 10, "b": 20, "c": 30}),
        ([], 2, {"a": 10, "b": 20}),
        ("cab", None, {"c": 30, "a": 10, "b": 20}),
        ("CAB", None, {"C": 30, "A": 10, "B": 20}),
        ("ac", None, {"a": 10, "c": 30, "b": 20}),
        ("ac", 2, {"a": 10, "c": 30}),
        ([None, "a"], None, {"b": 20, "a": 10, "c": 30}),
        ("xyz", None, {"x": 10, "y": 20, "z": 30}),
        ("axc", None, {"a": 10, "x": 20, "c": 30}),
        ([LIVE | {"name": "x"}], None, {"x": None, "b": 20, "c": 30}),
        ([LIVE | {"name": "x"}, "a"], None, {"x": None, "a": 10, "b": 20, "c": 30}),
        (["c", LIVE | {"name": "a"}], None, {"c": 30, "a": None, "b": 20}),
    ],
)
def test_tables_and_columns_are_paired_by_name_and_else_by_position(csv, tables, nodes, expected):
    setup = checked(tables, csv("abc"), nodes=nodes)
    assert setup.link.names == tuple(expected)
    for index, reading in enumerate(expected.values()):
        if reading:
            assert setup.open_source(index).read(0) == setup.readings.row(0)[index] == reading


def test_a_guess_by_position_and_a_member_without_a_table_are_logged(csv, caplog):
    checked("cab", csv("abc"))
    assert caplog.text == ""
    checked("ax", csv("abc"))
    assert "no column called 'x', so the order of the [[node]] tables decides: 'b'" in caplog.text
    assert "members too: 'c'. To leave them out, set network.nodes = 2" in caplog.text


@pytest.mark.parametrize(
    ("tables", "nodes", "words"),
    [
        ("bax", None, "no column for 'x', only 'a', 'b', 'c'"),
        ("xa", None, "no column for 'x'"),
        ("abcd", None, "no column for 'd'"),
        ([], 4, "has 3 sensors, for 4 nodes"),
    ],
)
def test_a_node_that_has_no_column_of_its_own_is_refused(csv, tables, nodes, words):
    with pytest.raises(ComacError, match=words):
        checked(tables, csv("abc"), nodes=nodes)


def test_nodes_keep_their_columns_when_a_table_is_taken_out(csv):
    keys = {"file": csv("abcd"), "function": "mean,max"}
    site = Site(graph := flowgraph("abcd", **keys))
    for name in "abcd":
        site.start(name, graph)
    assert_right(site.run(1)[0], 25)
    site.reload(graph := flowgraph("acd", **keys))
    site.stop("b")
    for name in "cd":
        site.start(name, graph)
    mean, top = site.run(6)[-2:]
    assert_right(mean, 80 / 3, "b")
    assert_right(top, 40, "b")


@pytest.mark.parametrize(("tables", "nodes"), [("abcd", None), ("", None), ("", 4)])
def test_a_copy_of_the_readings_may_have_another_order(csv, tables, nodes):
    keys = {"function": "weighted_sum", "weights": [1, 1, 1, 5], "nodes": nodes}
    site = Site(flowgraph(tables, file=csv("abcd"), **keys))
    for name, order in zip("abcd", ("abcd", "abcd", "abdc", "abdc"), strict=True):
        site.start(name, flowgraph(tables, file=csv(order), **keys))
    assert_right(site.run(1)[0], 260)


def test_a_fusion_center_that_is_told_the_count_needs_no_file(tmp_path, caplog):
    setup = Setup.of_fusion(flowgraph("a", file=tmp_path / "elsewhere.csv", nodes=2))
    assert setup.link.names == ("a", "node1")
    assert "elsewhere.csv is not there" in caplog.text


def test_a_run_and_its_truth_weigh_each_column_by_its_table(csv, tmp_path):
    path = tmp_path / "net.toml"
    path.write_text('node = [{name = "c"}, {name = "a"}, {name = "b"}]\n')
    flags = ("--function", "weighted_sum", "--weights", "5,1,2", "--channel", "ideal")
    [result] = run_results(path, "--readings", csv("abc"), *flags)
    assert result.truth == 200
    assert_right(result, 200)


def test_a_forgotten_source_is_refused_together_and_alone():
    tables = [LIVE | {"name": "a"}, LIVE | {"name": "b"}, {"name": "c"}]
    with pytest.raises(ComacError, match="no `source` for 'c', though there is one for 'a', 'b'"):
        checked(tables)
    setup = Setup.of(Flowgraph.model_validate({"node": tables}))
    with pytest.raises(ComacError, match="no `source` for 'c'"):
        check_sources(setup.as_node("c", None)[0], [2])
    check_sources(setup.as_node("a", None)[0], [0])
    check_sources(setup.as_node("c", SourceSpec(stdin=True))[0], [2])


def test_generated_readings_are_announced_wherever_others_may_be_live(caplog):
    checked("abc")
    assert caplog.text == ""
    checked([LIVE], nodes=3)
    assert "the readings of 'node1', 'node2' are generated" in caplog.text
    check_sources(Setup.of(flowgraph("abc")).as_node("c", None)[0], [2])
    assert "the readings of 'c' are generated" in caplog.text


def test_a_file_that_nobody_reads_is_logged(csv, caplog):
    checked([LIVE, LIVE], csv("ab"))
    assert "every node has a `source`, so none reads" in caplog.text


def test_two_nodes_cannot_share_standard_input():
    with pytest.raises(ComacError, match="each other's lines"):
        checked([{"source": {"stdin": True}}] * 2)
