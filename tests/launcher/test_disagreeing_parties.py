"""However the parties' flowgraphs and files differ, an `ok` value is right for whom it names."""

import tempfile
from pathlib import Path

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.sites import Site, assert_right, flowgraph

NAMINGS = [
    ["a", "b", "c", "d", "e"],
    ["0", "1", "2", "3", "4"],
    ["node0", "node1", "node2", "node3", "node4"],
    ["1", "node1", "#1", "?0", "101"],
]
READINGS = [10.0, 20.0, 30.0, 40.0, 50.0]
WEIGHTS = [1.0, -2.0, 1.5, 5.0, 0.5]


@st.composite
def computations(draw, count):
    function = draw(st.sampled_from(["mean", "sum", "weighted_sum", "max", "count"]))
    schemes = ["balanced", "tdma"] if function == "max" else ["balanced", "tdma", "paper"]
    keys = {
        "function": function,
        "scheme": draw(st.sampled_from(schemes)),
        "range": draw(st.sampled_from([(-55, 130), (0, 60), (5, 45)])),
        "sequences": draw(st.sampled_from(["random", "tones"])),
    }
    if function == "weighted_sum":
        keys["weights"] = draw(st.permutations(WEIGHTS))[:count]
    return keys


@st.composite
def flowgraphs(draw, readings, folder, member=None):
    """Some of the names in any order: as tables, as a file's columns, or as both."""
    names = draw(st.lists(st.sampled_from(list(readings)), min_size=1, unique=True))
    if member and member not in names:
        names.append(member)
    keys = draw(computations(len(names)))
    kind = draw(st.sampled_from(["tables", "columns", "both"]))
    if kind == "tables":
        return flowgraph(names, **keys)
    columns = names if kind == "columns" else draw(st.permutations(list(readings)))
    path = folder / f"{len(list(folder.iterdir()))}.csv"
    cells = ",".join(str(readings[name]) for name in columns)
    path.write_text(f"time,{','.join(columns)}\n10:00,{cells}\n")
    tables = [] if kind == "columns" else names
    return flowgraph(tables, file=path, nodes=len(names), **keys)


def check_rounds(site, readings, running):
    members, [scheme] = site.setup.link.names, site.setup.schemes
    results = site.run(5)
    for result in results:
        claimed = [None if name in result.missing else readings[name] for name in members]
        if result.status == "ok":
            assert result.nodes == len(members) - len(result.missing)
            assert set(members) - set(result.missing) <= running
            assert_right(result, scheme.aggregate.truth(claimed), result.missing)
    present = running.intersection(members)
    if present and all(scheme.aggregate.accepts(readings[name]) for name in present):
        assert (results[-1].status, results[-1].nodes) == ("ok", len(present))


@settings(max_examples=16, phases=[Phase.generate])
@given(st.sampled_from(NAMINGS).flatmap(st.permutations), st.data())
def test_no_ok_value_is_wrong_for_the_nodes_that_it_claims(names, data):
    readings, running = dict(zip(names, READINGS, strict=True)), set()

    def start(name):
        how = data.draw(st.sampled_from(["own copy", "no flowgraph", "off"]), name)
        if how == "off":
            site.stop(name)
            running.discard(name)
            return
        own = data.draw(flowgraphs(readings, folder, name)) if how == "own copy" else flowgraph([])
        site.start(name, own, None if own.readings.file else readings[name])
        running.add(name)

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        site = Site(data.draw(flowgraphs(readings, folder), "the fusion center's"))
        for name in names:
            start(name)
        check_rounds(site, readings, running)
        site.reload(data.draw(flowgraphs(readings, folder), "reloaded"))
        for name in data.draw(st.sets(st.sampled_from(names), max_size=2).map(sorted), "restarted"):
            start(name)
        check_rounds(site, readings, running)
