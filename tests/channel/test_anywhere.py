"""What `anywhere` draws, who learns of it, and the faults that can be planted."""

import logging
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sdr_comac import ComacError, Network, simulate
from sdr_comac.channel.air import Air
from sdr_comac.channel.anywhere import draw
from sdr_comac.channel.draws import FUSION, RadioId, Role
from sdr_comac.config.link import air_for, node_settings
from sdr_comac.config.load import load_flowgraph
from sdr_comac.launcher.setup import Setup
from sdr_comac.phy.dsp import phasor
from tests.channel.test_air import NODE, make_air
from tests.networks import Sim

DRAWS = 2000


def flowgraph(seed=0, model="anywhere", keys=None, **channel):
    channel = {f"channel.{key}": value for key, value in {"model": model, **channel}.items()}
    return load_flowgraph(None, {"network.nodes": 3, "network.seed": seed} | channel | (keys or {}))


@pytest.fixture(scope="module")
def drawn():
    draws = [draw(seed, 2e6) for seed in range(DRAWS)]
    return {key: [each[key] for each in draws] for key in draws[0]}


@pytest.mark.parametrize(
    ("key", "low", "high"),
    [
        ("rice_k_db", 0, 10),
        ("delay_spread_s", 10e-9, 150e-9),
        ("doppler_hz", 0.3, 8),
        ("path_loss_spread_db", 10, 40),
        ("oscillator_ppm", 1, 20),
        ("warm_up_hz_per_s", 0, 10),
        ("warm_up_db_per_s", 0, 0.1),
        ("droop_db", 0, 0.5),
        ("spur_db", -10, 10),
        ("spur_offset_hz", -400e3, 400e3),
        ("blocker_db", 0, 20),
        ("blocker_offset_hz", -800e3, -200e3),
        ("host_delay_s", 0.002, 0.027),
    ],
)
def test_a_draw_fills_its_range(key, low, high, drawn):
    values = [value for value in drawn[key] if value not in ("off", 0)]
    law = stats.loguniform(low, high) if key == "doppler_hz" else stats.uniform(low, high - low)
    assert low <= min(values) < max(values) <= high
    assert stats.kstest(values, law.cdf).pvalue > 1e-4


def test_each_choice_has_its_chance_whatever_the_others(drawn):
    choices = {
        ("fading", "rayleigh"): 1 / 3,
        ("doppler_hz", 0): 1 / 2,
        ("antennas", "separate"): 1 / 3,
        ("spur_db", "off"): 1 / 2,
        ("blocker_db", "off"): 1 / 2,
    }
    chosen = np.array([[each == value for each in drawn[key]] for key, value in choices])
    np.testing.assert_allclose(chosen.mean(axis=1), list(choices.values()), atol=2 / DRAWS**0.5)
    np.testing.assert_allclose(np.corrcoef(chosen), np.eye(5), atol=4 / DRAWS**0.5)


def test_all_else_is_room_and_a_key_changes_its_own_draw_alone():
    room, first = (air_for(flowgraph(7, model)).impairments for model in ("room", "anywhere"))
    assert first == room.model_copy(update=draw(7, 2e6))
    for key, value in {**draw(8, 2e6), "fading": "none", "doppler_hz": "off", "bits": 8}.items():
        changed = air_for(flowgraph(7, **{key: value})).impairments
        assert dict(changed) == dict(first) | {key: value}


@pytest.mark.parametrize("rate_hz", [250e3, 2e6, 61.44e6])
def test_no_draw_is_refused_or_warned_about(rate_hz, drawn, caplog):
    latest_echo = np.argmax(np.multiply(drawn["delay_spread_s"], drawn["rice_k_db"]))
    for seed in (*range(20), int(latest_echo)):
        Air(air_for(flowgraph(seed, keys={"network.sample_rate_hz": rate_hz})))
    assert [record for record in caplog.records if record.levelno > logging.INFO] == []


@pytest.mark.parametrize("keys", [{}, {"radio.board": "uhd"}, {"channel.realtime": True}])
def test_the_parties_are_set_up_as_for_room(keys, tmp_path):
    def told(graph):
        link = Setup.of(graph, with_readings=False).link
        settings = node_settings(graph, link.schedule, 1, alone=True)
        return link, replace(settings, setup="")  # That hash only keeps stored states apart.

    keys = keys | {"network.state_dir": tmp_path}
    fault = {"node": 1, "loss_db": 9, "offset_ppm": 50, "host_delay_s": 0.2}
    for seed in range(3):
        assert told(flowgraph(seed, keys=keys, fault=fault)) == told(flowgraph(seed, "room", keys))


def test_the_log_gives_the_draw_once_and_exactly(caplog):
    caplog.set_level("INFO", "sdr_comac")
    simulate(np.zeros((0, 2)), channel={"model": "anywhere", "droop_db": 0.25}, seed=5)
    [line] = [message for message in caplog.messages if "anywhere" in message]
    logged = tomllib.loads(line.partition(" has ")[2].replace(", ", "\n"))
    assert logged.items() <= (draw(5, 2e6) | {"droop_db": 0.25}).items()
    assert {"droop_db", "host_delay_s", "spur_db", "blocker_db"} <= logged.keys()


def test_a_sweeps_folder_finds_no_key_that_its_release_did_not_have():
    dumped = flowgraph(model="room", spur_db=3).channel.impairments().model_dump(mode="json")
    assert (len(dumped), dumped["spur_db"]) == (22 + 1, 3)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_what_is_heard_does_not_depend_on_how_reads_are_cut(seed, rng):
    keys = {"spur_db": 10, "blocker_db": 10, "warm_up_hz_per_s": 500, "oscillator_ppm": 100}
    air, at = make_air("anywhere", 2, seed=seed, bits=0, **keys), 4_100_000
    burst = phasor(0.3, 40_000)
    burst[5000:25_000] = 0
    for radio in (FUSION, NODE, RadioId(Role.NODE, 1)):
        air.transmit(radio, burst, at, 0.0)
    for radio in (FUSION, NODE):
        whole = air.receive(radio, at - 2000, 44_000, 30.0)
        edges = np.unique([0, 1, 44_000, *rng.integers(44_000, size=30)]).tolist()
        spans = zip(edges, np.diff(edges).tolist(), strict=False)
        parts = [air.receive(radio, at - 2000 + first, count, 30.0) for first, count in spans]
        np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-5 * abs(whole).max())


def test_processes_give_what_simulate_gives():
    # Clocks that are far apart, in a room in which any fusion center works.
    channel = {"model": "anywhere", "doppler_hz": 1, "fading": "rice", "rice_k_db": 10}
    channel |= {"oscillator_ppm": 20, "spur_db": -20, "blocker_db": -10, "antennas": "shared"}
    rows = [[20.0, 21.0, 25.0]] * 3
    expected = simulate(rows, channel=channel, seed=3)
    with Network(channel=channel, seed=3, nodes=3) as network:
        found = [network.compute(row) for row in rows]
    assert [replace(each, truth=0) for each in found] == [replace(e, truth=0) for e in expected]
    assert expected[-1].value == pytest.approx(22, abs=1)


@pytest.mark.parametrize("node", [1, "b"])
def test_a_fault_is_planted_in_one_node_alone(node):
    keys = {"node": [{"name": "a"}, {"name": "b"}]}
    fault = {"node": node, "loss_db": 20, "offset_ppm": 30, "host_delay_s": 0.1}
    sound, faulty = (Air(air_for(flowgraph(keys=keys, fault=each))) for each in ([], [fault]))

    def state(air, index):
        radio, draws = RadioId(Role.NODE, index), air.draws
        return np.array(
            [
                -20 * np.log10(draws.path_amplitude(index)),
                draws.flaws(radio).offset * 2e6 / 915,
                draws.sample_clock(radio).error * 1e6,
                air.lead_samples(radio) / 2e6,
            ]
        )

    changes = [state(faulty, index) - state(sound, index) for index in range(3)]
    slower_s = 0.1 - draw(0, 2e6)["host_delay_s"]
    np.testing.assert_allclose(changes, [[0] * 4, [20, 30, 30, slower_s], [0] * 4], atol=1e-6)


def test_only_the_node_with_the_slow_host_is_late():
    sim = Sim(2, "lab", channel__fault={"node": 1, "host_delay_s": 0.01})
    for radio in sim.radios.values():
        radio.send(phasor(0.255, 100), 19_000)
    assert [radio.read(10).late for radio in sim.radios.values()] == [False, True]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fault": {"node": 3}}, "position from 0 to 2"),
        ({"fault": {"node": "attic"}}, "'attic': must be the name"),
        ({"fault": [{"node": 1}, {"node": 1}]}, "two tables"),
        ({"fault": {"node": 1, "loss": 3}}, "did you mean loss_db"),
        ({"spur_db": 0, "spur_offset_hz": 600e3}, "-1510000 to 490000"),
        ({"sample_clock": True}, "sample_clock"),
    ],
)
def test_a_bad_key_is_refused_by_its_cause(keys, words):
    with pytest.raises(ComacError, match=words):
        Air(air_for(flowgraph(**keys)))
