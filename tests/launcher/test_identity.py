"""The fusion center is the one authority. Every party here starts from a flowgraph of its own."""

from dataclasses import replace

import pytest

from sdr_comac.errors import ComacError
from sdr_comac.launcher.setup import Setup
from tests.sites import Site, assert_right, flowgraph, site_of

NO_FLOWGRAPH = flowgraph([])


def test_a_node_whose_file_has_another_order_gets_its_own_weight():
    keys = {"function": "weighted_sum", "weights": [1, 1, 1, 5]}
    site = Site(flowgraph("abcd", **keys))
    for name, order in zip("abcd", ("abcd", "abcd", "abdc", "abdc"), strict=True):
        site.start(name, flowgraph(order, **keys))
    assert_right(site.run(3)[-1], 260)
    site.stop("d")
    assert site.run(1)[0].missing == ["d"]


@pytest.mark.parametrize("channel", ["lab", "room"])
def test_members_and_functions_change_while_nodes_run_on(channel):
    site = site_of("abcd", channel=channel)
    assert_right(site.run(2)[-1], 25)
    site.reload(flowgraph("acd", channel, function="mean,max"))  # b goes on running
    mean, top = site.run(1)
    assert_right(mean, 80 / 3)
    assert_right(top, 40)
    site.reload(flowgraph("eacd", channel, range=(0, 60), symbols=2000))
    site.start("e", flowgraph("e", channel))
    assert_right(site.run(5)[-1], 32.5)


def test_a_users_function_is_known_by_what_it_computes(tmp_path, caplog):
    def own(file, name, pre):
        text = (
            f"from sdr_comac import *\n{name} = Function(lambda x: {pre}, lambda t, n: t / n / 2)"
        )
        (tmp_path / file).parent.mkdir()
        (tmp_path / file).write_text(text)
        return flowgraph("abc", function=f"{tmp_path / file}:{name}")

    site = Site(graph := own("a/mine.py", "f", "2 * x"))
    site.start("a", graph)
    site.start("b", own("b/other.py", "g", "x + x"))
    site.start("c", own("c/mine.py", "f", "x * x"))
    result = site.run(2)[-1]
    assert (result.reasons, result.missing, result.nodes) == (["cannot_follow"], ["c"], 2)
    assert_right(replace(result, status="ok"), 15, "c")
    assert (
        "'c' cannot follow the fusion center: it uses a function of its operator's" in caplog.text
    )


def test_nodes_that_know_only_their_positions_serve_a_center_that_has_names():
    site = Site(flowgraph("ab"))
    for place in (0, 1):
        site.start(str(place), flowgraph([], nodes=2), reading=10.0 + place, place=place)
    assert_right(site.run(1)[0], 10.5)


def test_a_node_that_is_no_member_adds_nothing_and_is_told(caplog):
    site = site_of("ab")
    site.start("e", flowgraph("ea"))
    for result in site.run(10):
        assert_right(result, 15)
    assert "does not invite 'e'" in caplog.text


def bare_site(center, readings):
    """Its nodes have nothing but `--name` and a sensor."""
    site = Site(center)
    for name, reading in readings.items():
        site.start(name, NO_FLOWGRAPH, reading)
    return site


@pytest.mark.parametrize(
    "names", ["node1 node2 node3", "1 2 3", "2 1 0", "101 102 103", "#1 #2 ?0", r"\#1 #1 node0"]
)
def test_a_name_that_looks_like_a_position_is_a_name(names):
    center = flowgraph(names.split(), function="weighted_sum,mean", weights=[1, 2, 3])
    site = bare_site(center, dict(zip(names.split(), (10.0, 20.0, 30.0), strict=True)))
    total, mean = site.run(1)
    assert_right(total, 140)
    assert_right(mean, 20)


def test_a_node_with_a_default_name_leaves_when_it_is_taken_out():
    readings = {"node0": 10.0, "node1": 20.0, "node2": 30.0, "node3": 40.0}
    site = bare_site(flowgraph(readings), readings)
    assert_right(site.run(1)[0], 25)
    site.reload(flowgraph(["node0", "node2", "node3"]))
    for result in site.run(3):
        assert_right(result, 80 / 3)


@pytest.mark.parametrize(
    ("name", "own"),
    [("2", NO_FLOWGRAPH), ("node2", NO_FLOWGRAPH), ("node2", flowgraph([], nodes=3))],
)
def test_a_stranger_does_not_fill_a_named_members_place(name, own):
    site = bare_site(flowgraph("abc"), {"a": 10.0, "b": 20.0})
    site.start(name, own, 90.0)
    results = site.run(6)
    assert [result.missing for result in results] == [["c"]] * 6
    assert_right(results[-1], 15, "c")


def test_a_center_without_names_takes_nodes_by_number_by_default_name_and_by_their_tables():
    center = flowgraph([], nodes=3, function="weighted_sum", weights=[1, 2, 3])
    site = bare_site(center, {"0": 10.0, "node1": 20.0})
    site.start("c", flowgraph("abc"))
    assert_right(site.run(1)[0], 140)


def test_a_number_is_a_position_in_the_nodes_own_flowgraph_unless_a_member_is_called_so():
    site = Site(graph := flowgraph("abc", function="weighted_sum", weights=[1, 2, 3]))
    for name, reading in (("0", 10.0), ("b", 20.0), ("2", 30.0)):
        site.start(name, graph, reading)
    assert_right(site.run(1)[0], 140)

    site = Site(flowgraph("210", function="weighted_sum", weights=[1, 2, 3]))
    site.start("2", flowgraph("210"), 10.0)
    site.start("1", flowgraph("120"), 20.0)
    site.start("0", flowgraph([], nodes=3), 30.0)
    assert_right(site.run(1)[0], 140)


def test_a_number_that_was_a_members_name_does_not_become_anothers_position():
    with pytest.raises(ComacError, match=r"no node is called '1'.* is called '3'"):
        Site(flowgraph("23")).start("1", flowgraph("23"), 10.0)


@pytest.mark.parametrize("name", ["1", "node1"])
def test_a_name_and_a_position_that_clash_are_refused_where_nodes_start_apart(name):
    graph = flowgraph([name, None])
    with pytest.raises(ComacError, match=f"called '{name}'.*only by the position 1"):
        Setup.of_fusion(graph)
    assert len(set(Setup.of(graph).link.names)) == 2
