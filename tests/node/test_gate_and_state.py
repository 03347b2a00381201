"""Whom a node obeys, and what it remembers."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from sdr_comac.channel.spec import REFERENCE_CHANNELS
from sdr_comac.config.link import node_settings, schedule_of
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ComacError
from sdr_comac.link.beacon import COUNTER_EPOCH_S, Call, Part
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.node.loop import RESERVE_MS
from sdr_comac.node.state import load_state
from sdr_comac.radio.base import Block
from tests.networks import Sim

KEY = b"a network key of enough bytes"


@pytest.fixture
def key_file(tmp_path):
    path = tmp_path / "network.key"
    path.write_bytes(KEY + b"\r\n")
    return path


def running(**keys):
    sim = Sim(1, "lab", **keys)
    assert sim.compute([20.0])[0].status == "ok"
    return sim, sim.passes[-1].exchange.beacon


def answers(sim, beacon, key=None):
    """Play a beacon straight into the node's receiver, and say whether it transmits."""
    radio, sent = sim.radios[0], []
    radio.on_send = lambda *burst: sent.append(burst)
    signal = sim.link.schedule.modem.modulate(beacon.encode(key), 0.1)
    start = radio.cursor + 50_000
    radio.cursor = start + len(signal) + 400
    sim.nodes[0].handle(Block(np.pad(signal, 200), start))
    return bool(sent)


def test_a_node_ignores_another_network():
    sim, beacon = running(name="ours")
    _, theirs = running(name="theirs")
    assert answers(sim, beacon)
    assert not answers(sim, theirs)


@pytest.mark.parametrize(
    "change",
    [
        {"parts": (Part(0, "", Query(60_000, 1_000_000, (0, 1), PowerMap.AFFINE)),)},
        {"parts": (Part(0, "", Query(2, 100, (float("nan"), 1), PowerMap.BALANCED)),)},
        {"parts": (Part(0, "", Query(2, 100, (0, 0), PowerMap.BALANCED)),)},
        {"parts": (Part(0, "", Query(1, 100, (0, 1), PowerMap.BINS)),)},
        {"parts": (Part(0, "", Query(1, 100), level_db=1e4),)},
        {"presence_symbols": 1},
        {"num_nodes": 0},
        {"pilots": (10, 20)},
        {"tone_shift": 500},
        {"nominal_db": 1e4},
        {"calls": (Call(1, 0.0, True),)},
        {"next_symbols": 2**32 - 1},
        {"recall_symbols": 2**32 - 1},
    ],
)
def test_an_impossible_beacon_is_ignored(change):
    sim, beacon = running()
    assert not answers(sim, replace(beacon, **change))
    assert answers(sim, beacon)


def test_with_a_key_an_outsider_can_neither_wake_a_node_nor_recalibrate_it(key_file):
    sim, beacon = running(security__key_file=key_file)
    before = dict(sim.nodes[0]._state.corrections_db)
    forged = replace(beacon, counter=beacon.counter + 1, calls=(Call(0, 9.0, True),))
    assert not answers(sim, forged)
    assert not answers(sim, forged, b"not the network key at all")
    assert not answers(sim, beacon, KEY), "a beacon that was heard before"
    assert sim.nodes[0]._state.corrections_db == before
    assert answers(sim, forged, KEY)
    assert sim.nodes[0]._state.corrections_db == {0: pytest.approx(9.0)}


def test_old_beacons_stay_refused_after_a_crash(key_file, tmp_path):
    sim, beacon = running(security__key_file=key_file, state_dir=tmp_path)
    sim.start_node(0)
    assert not answers(sim, beacon, KEY)
    assert answers(sim, replace(beacon, counter=beacon.counter + RESERVE_MS + 1), KEY)


def test_a_node_with_a_clock_refuses_a_stale_beacon(key_file):
    _, beacon = running(security__key_file=key_file)
    sim = Sim(1, "lab", security__key_file=key_file, security__max_beacon_age_s=60)
    now_ms = int(1000 * (time.time() - COUNTER_EPOCH_S))
    assert not answers(sim, replace(beacon, counter=now_ms - 3_600_000), KEY)
    assert answers(sim, replace(beacon, counter=now_ms), KEY)


def test_a_node_that_keeps_its_state_across_a_restart_rejoins_sooner(tmp_path):
    def passes_after_a_restart(state):
        sim, passes = Sim(3, "lab", state_dir=state, scheme="paper", sequences="tones"), []
        sim.compute([20.0, 21.0, 22.0])
        sim.start_node(1)
        sim.center.watchers.append(passes.append)
        results = sim.run([[20.0, 21.0, 22.0]] * 5)
        assert [(r.status, r.nodes) for r in results] == [("ok", 3)] * 5
        assert all(abs(r.value - 21) < r.high - r.low for r in results)
        return len(passes)

    assert passes_after_a_restart(tmp_path) < passes_after_a_restart(None)


def test_a_state_holds_for_one_reference_channel_only(tmp_path):
    def setup_on(model):
        graph = load_flowgraph(None, {"channel.model": model, "network.state_dir": tmp_path})
        return node_settings(graph, schedule_of(graph), 0, alone=True).setup

    assert len(set(map(setup_on, REFERENCE_CHANNELS))) == len(REFERENCE_CHANNELS)


VERSION_1 = {
    "format": "comac-node-state",
    "version": 1,
    "setup": "abc",
    "rx_gain_db": 40.0,
    "tx_gain_db": -3.0,
    "beacon_power": 1e-6,
    "corrections_db": {"4": -1.25},
    "counter": 17,
}


def test_a_version_1_state_opens_and_holds_only_for_its_own_radio(tmp_path):
    path = tmp_path / "state.json"
    path.write_text(json.dumps(VERSION_1))
    state = load_state(path, "abc")
    assert (state.tx_gain_db, state.corrections_db, state.counter) == (-3.0, {4: -1.25}, 17)
    other = load_state(path, "another radio")
    assert (other.beacon_power, other.corrections_db, other.counter) == (None, {}, 17)


@pytest.mark.parametrize(
    ("text", "words"),
    [(json.dumps(VERSION_1 | {"version": 2}), "newer release"), ('{"form', "remove it")],
)
def test_an_unreadable_state_is_refused_and_left_alone(text, words, tmp_path):
    path = tmp_path / "state.json"
    path.write_text(text)
    with pytest.raises(ComacError, match=words):
        load_state(path, "abc")
    assert path.read_text() == text
