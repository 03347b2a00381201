"""Two nodes that answer to one name."""

import pytest

from tests.sites import assert_right, flowgraph, site_of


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
