"""`FusionCenter` and `submit`, with the emulator and each node in a process of its own."""

import dataclasses
import queue
import time

import numpy as np
import pytest

from sdr_comac import ComacError, FusionCenter, submit
from sdr_comac.errors import RadioError
from sdr_comac.launcher import on_demand
from tests.hardware.support import soapy  # noqa: F401
from tests.inboxes import Site, assert_is_the_mean

NAMES, LENGTH, PEER_TIMEOUT_S = "abc", 4000, 2
VECTORS = {"function": "vector_mean", "length": LENGTH, "symbols": 4 * LENGTH, "range": (-9, 9)}


@pytest.fixture(scope="module")
def site():
    with Site(NAMES, f"peer_timeout_s = {PEER_TIMEOUT_S}") as running:
        yield running


def submit_all(site, number, readings):
    for name, reading in zip(NAMES, readings, strict=False):
        submit(site.inbox(name), number, reading)


def assert_near(result, truth):
    assert result.status == "ok"
    assert abs(result.value - truth) < 1.5 * (result.high - result.low) < 5  # That is 5.9σ.


def test_a_round_has_only_what_was_submitted_for_it(site):
    submit_all(site, 1, [10, 20, 60])
    with FusionCenter(site.flowgraph) as center:
        assert_near(center.compute(1), 30)
        assert_near(center.compute(1), 30)
        submit_all(site, 2, [40, 50])
        submit(site.inbox("c"), 1, 60)  # It is a round behind.
        time.sleep(1.5 * PEER_TIMEOUT_S)
        result = center.compute(2)
        assert_near(result, 45)
        assert (result.round, result.nodes, result.no_reading, result.missing) == (2, 2, 1, ["c"])
        submit_all(site, 3, [1, 2, 3])
    with pytest.raises(ComacError, match="has been closed"):
        center.compute(3)

    submit_all(site, 1, [-10, -20])
    with FusionCenter(site.flowgraph, function="mean,max") as center:
        mean, largest = center.compute_all(1)
        assert_near(mean, -15)
        assert (mean.missing, round(largest.value)) == (["c"], -10)
        for result in center.compute_all(3):
            assert (result.value, result.no_reading, result.missing) == (None, 3, [*NAMES])
        with pytest.raises(ComacError, match="use compute_all"):
            center.compute(4)
        with pytest.raises(ComacError, match="no function of this network takes"):
            center.compute_all(4, {"a": 1})


def test_nodes_know_length_and_range_once_the_fusion_center_is_open(site):
    with FusionCenter(site.flowgraph, **VECTORS):
        with pytest.raises(ComacError, match=f"length is 3, but the function's is {LENGTH}"):
            submit(site.inbox("a"), 1, [1, 2, 3])
        with pytest.raises(ComacError, match=r"is 9\.5, but the range is -9 to 9"):
            submit(site.inbox("a"), 1, np.full(LENGTH, 9.5))
    assert submit(site.inbox("a"), 99, 100.0) == "a"  # The next run may have another function.


def test_weights_change_from_round_to_round(site, rng):
    with FusionCenter(site.flowgraph, **VECTORS) as center:
        air_times_s = []
        for number, weights in enumerate([(6, 3, 1), (6, 3, 1), (1, 0, 4), (2, 5), None]):
            vectors = rng.normal(size=(len(weights or NAMES), LENGTH))
            submit_all(site, number, vectors)
            named = weights and {"c": 7} | dict(zip(NAMES, weights, strict=False))
            result = center.compute(number, named)
            assert result.status == "ok"
            assert_is_the_mean(result.value, vectors, weights)
            air_times_s.append(result.air_time_s)
        assert air_times_s[0] > air_times_s[1]  # Only the first had to invite the nodes.
        for wrong, words in [({"x": 1}, "'x'"), ({"a": np.nan}, "nan"), ({"a": -1}, "from 0")]:
            with pytest.raises(ComacError, match=words):
                center.compute(9, wrong)


def test_a_lost_radio_is_opened_again_in_the_same_run(site, monkeypatch):
    def unplugged(*_):
        raise RadioError("unplugged")

    with FusionCenter(site.flowgraph) as center:
        submit_all(site, 1, [10, 20, 60])
        monkeypatch.setattr(center._radio, "read", unplugged)
        with pytest.raises(ComacError, match="unplugged"):
            center.compute(1)
        assert_near(center.compute(1), 30)


def test_where_time_passes_nodes_are_reminded_between_rounds(site, monkeypatch):
    monkeypatch.setattr(on_demand, "REMIND_S", 0.0)
    with FusionCenter(site.flowgraph) as center:
        passes = queue.Queue()
        center._center.watchers.append(passes.put)
        time.sleep(4 * on_demand.PAUSE_S)
        assert passes.empty()  # Here the air stands still, and a seed repeats a run.
        submit_all(site, 1, [10, 20, 60])
        radio = center._radio
        monkeypatch.setattr(radio, "now", lambda: radio._cursor)
        radio.capabilities = dataclasses.replace(radio.capabilities, wall_clock=True)
        assert passes.get(timeout=60).exchange.beacon.run == center.run
        assert_near(center.compute(1), 30)


def test_a_node_that_is_killed_in_mid_round_is_left_out_whole_and_can_return(site, rng):
    length = 20_000  # This takes several passes.
    keys = VECTORS | {"length": length, "symbols": 4 * length}
    vectors = rng.normal(size=(3, length)) + np.array([[0], [0], [3]])

    def kill_after_some_data(measured):
        parts = measured.exchange.beacon.parts
        if parts and parts[0].query.symbols > length // 2 and site.nodes["c"].poll() is None:
            site.kill("c")

    with FusionCenter(site.flowgraph, **keys) as center:
        submit_all(site, 1, vectors)
        center._center.watchers.append(kill_after_some_data)
        result = center.compute(1)
        center._center.watchers.remove(kill_after_some_data)
        assert (result.status, result.reasons) == ("degraded", ["nodes_lost"])
        assert (result.nodes, result.missing) == (2, ["c"])
        assert_is_the_mean(result.value, vectors[:2])

        for state in (site.folder / "state").iterdir():
            state.unlink()  # So it has to set its gains anew.
        site.start_nodes("c")
        time.sleep(1)  # It opens its inbox just before its radio.
        submit_all(site, 2, vectors)
        result = center.compute(2)
        assert (result.status, result.missing) == ("ok", [])
        assert_is_the_mean(result.value, vectors)


@pytest.mark.usefixtures("soapy")
def test_a_virtual_board_waits_between_rounds():
    board = Site("ab", f"peer_timeout_s = {PEER_TIMEOUT_S}", '[radio]\nboard = "uhd"')
    with board, FusionCenter(board.flowgraph) as center:
        for number, pause_s in enumerate([0, 1.5 * PEER_TIMEOUT_S]):
            time.sleep(pause_s)
            submit_all(board, number, [10 + number, 20 + number])
            assert_near(center.compute(number), 15 + number)
