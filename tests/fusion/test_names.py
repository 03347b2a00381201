"""Nodes that do not belong: a name's second owner, a stranger, and one of another release."""

import zlib

import numpy as np
import pytest

from sdr_comac.radio.base import Block
from tests.networks import Sim, temperatures
from tests.sites import Site, assert_right, flowgraph, site_of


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


@pytest.mark.parametrize("channel", ["lab", "room"])
def test_a_second_owner_is_found_though_it_is_20_decibels_weaker(channel):
    site = site_of("abc", channel=channel)
    site.start("b", flowgraph("abc", channel), reading=45.0, place=4)
    radio = site.sim.radios[4]
    radio.send = lambda samples, at, send=radio.send: send(0.1 * samples, at)
    assert all("duplicate_node" in result.reasons for result in site.run(3))


def test_a_stranger_degrades_nothing_while_a_member_is_off(caplog):
    site = Site(graph := flowgraph("abc", "lab"))
    site.start("a", graph)
    site.start("b", graph)
    site.start("e", flowgraph("ea", "lab"))
    for result in site.run(20)[3:]:
        assert_right(result, 15, missing="c")
    assert "does not invite 'e'" in caplog.text


@pytest.mark.parametrize("version", [1, 2, 4])
def test_a_node_says_that_it_does_not_answer_another_versions_beacons(version, caplog):
    site = site_of("a", channel="lab")
    radio, sent, head = site.sim.radios[0], [], bytes([version, 60, 0])
    radio.send = lambda *burst: sent.append(burst)
    frame = head + bytes([zlib.crc32(head) & 0xFF]) + bytes(52)
    beacon = site.sim.link.schedule.modem.modulate(frame + zlib.crc32(frame).to_bytes(4, "little"))
    site.sim.nodes[0].handle(Block(np.tile(np.pad(0.1 * beacon, 1000), 4), 0))
    assert sent == []
    assert f"they are of version {version}, and this node reads version 3" in caplog.text


def test_a_narrow_interferer_is_no_second_owner_of_a_name(tmp_path, rng):
    white = rng.standard_normal(2 << 16).view(complex)
    white.astype(np.complex64).tofile(path := tmp_path / "narrow_12k.cf32")
    interferer = {"file": path, "power_db": -10, "first_round": 1}
    sim = Sim(8, "lab", channel__interferer=interferer)
    sim.run(temperatures(rng, 2, 8))
    for _ in range(4):
        for index in range(8):
            sim.start_node(index)  # Each is then invited, and picks.
        sim.run(temperatures(rng, 2, 8))
        assert not sim.center.table.duplicated.any()
