"""The fusion center is the one authority. Every party here starts from a flowgraph of its own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.simulation import Simulation

READINGS = {"a": 10.0, "b": 20.0, "c": 30.0, "d": 40.0, "e": 50.0}
WEIGHTS = {"a": 1.0, "b": -2.0, "c": 1.0, "d": 5.0, "e": 0.5}


def flowgraph(names, channel="ideal", **network):
    tables = {"channel": {"model": channel}, "node": [{"name": name} for name in names]}
    return Flowgraph.model_validate(tables | {"network": network})


class Site:
    """A fusion center, with no node until one is started."""

    def __init__(self, graph):
        self.sim, self.round = Simulation(graph), 0
        self.sim.nodes.clear()

    def start(self, name, graph, reading=None, place=None):
        setup = Setup.of(graph, with_readings=False)
        members = [setup.member(setup.find_node(name), lambda _: reading or READINGS[name])]
        place = list(READINGS).index(name) if place is None else place
        self.sim.place_node(place, lambda radio: setup.node(radio, members))

    def reload(self, graph):
        setup = Setup.of(graph, with_readings=False)
        self.sim.center.reconfigure(setup.link, setup.schemes)

    def run(self, rounds):
        self.sim.start()
        first, self.round = self.round, self.round + rounds
        return [r for index in range(first, self.round) for r in self.sim.center.compute(index)]


def site_of(names, **keys):
    site = Site(graph := flowgraph(names, **keys))
    for name in names:
        site.start(name, graph)
    return site


def assert_right(result, truth, missing=()):
    assert (result.status, result.missing) == ("ok", list(missing))
    assert abs(result.value - truth) <= 1.5 * (result.high - result.low) + 1e-4


def test_a_node_whose_file_has_another_order_gets_its_own_weight():
    keys = {"function": "weighted_sum", "weights": [1, 1, 1, 5]}
    site = Site(flowgraph("abcd", **keys))
    for name, order in zip("abcd", ("abcd", "abcd", "abdc", "abdc"), strict=True):
        site.start(name, flowgraph(order, **keys))
    assert_right(site.run(3)[-1], 260)
    del site.sim.nodes[3]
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


@pytest.mark.parametrize(
    ("channel", "keys"),
    [("ideal", {}), ("lab", {"sequences": "tones"}), ("lab", {"scheme": "tdma"}), ("room", {})],
)
@pytest.mark.parametrize("late", [False, True])
def test_two_nodes_of_one_name_are_found(channel, keys, late, caplog):
    site = site_of("abc", channel=channel, **keys)
    if late:
        site.run(1)
    site.start("b", flowgraph("abc", channel, **keys), reading=45.0, place=4)
    results = site.run(12 if late else 3)
    for result in results:
        if result.status == "ok":
            assert_right(result, 20)
    assert "duplicate_node" in results[-1].reasons
    assert "two nodes answer to the name 'b'" in caplog.text
    del site.sim.nodes[4]
    assert_right(site.run(6)[-1], 20)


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


def test_a_column_of_readings_names_its_node_in_any_order(tmp_path):
    def from_file(header):
        (path := tmp_path / f"{header}.csv").write_text(f"{header}\n1.5,2.5,3.5\n")
        keys = {"function": "weighted_sum", "weights": [1, 1, 5]}
        tables = {"channel": {"model": "ideal"}, "readings": {"file": str(path)}, "network": keys}
        return Flowgraph.model_validate(tables)

    site = Site(flowgraph("abc"))
    site.sim.start()
    site.reload(from_file("a,b,c"))
    for name, header in zip("abc", ("a,b,c", "a,c,b", "a,c,b"), strict=True):
        site.start(name, from_file(header))
    assert_right(site.run(6)[-1], 180)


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


@st.composite
def flowgraphs(draw, member=None):
    names = draw(st.lists(st.sampled_from(list(READINGS)), min_size=1, unique=True))
    names += [member] * (member not in (None, *names))
    function = draw(st.sampled_from(["mean", "sum", "weighted_sum", "max", "count"]))
    keys = {
        "function": function,
        "scheme": draw(st.sampled_from(["balanced", "tdma"] + ["paper"] * (function != "max"))),
        "range": draw(st.sampled_from([(-55, 130), (0, 60), (5, 45)])),
        "sequences": draw(st.sampled_from(["random", "tones"])),
    }
    if function == "weighted_sum":
        keys["weights"] = draw(st.permutations(list(WEIGHTS.values())))[: len(names)]
    return flowgraph(names, **keys)


@settings(max_examples=25)
@given(flowgraphs(), st.tuples(*(st.none() | flowgraphs(name) for name in READINGS)))
def test_no_ok_value_is_wrong_for_the_nodes_that_it_claims(center, copies):
    site, members = Site(center), [node.name for node in center.node]
    running = {name: copy for name, copy in zip(READINGS, copies, strict=True) if copy}
    for name, copy in running.items():
        site.start(name, copy)
    results, [scheme] = site.run(5), site.sim.schemes
    for result in results:
        claimed = [None if name in result.missing else READINGS[name] for name in members]
        if result.status == "ok":
            assert result.nodes == np.count_nonzero(claimed)
            assert_right(result, scheme.aggregate.truth(claimed), result.missing)
    present = [name for name in members if name in running]
    if present and all(scheme.aggregate.accepts(READINGS[name]) for name in present):
        assert (results[-1].status, results[-1].nodes) == ("ok", len(present))
