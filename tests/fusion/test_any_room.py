"""Rooms and boards off the reference channels. benchmarks/anywhere.py runs hundreds of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_comac import simulate
from sdr_comac.analysis.scores import coverage, errors, far_off, ok, rmse
from sdr_comac.fusion.computation import EXTRA_PASSES
from tests.networks import Sim, binomial_reach, temperatures

SCHEMES = [{}, {"sequences": "tones"}, {"scheme": "paper"}, {"scheme": "tdma"}]
STILL_ECHOES = {"model": "room", "doppler_hz": 0, "fading": "rayleigh", "delay_spread_s": 130e-9}


def assert_works(results, share=0.85):
    assert sum(not result.missing for result in ok(results)) >= share * len(results)
    assert far_off(results) == []


def air_s(sim, rows):
    """Return all the air that some rounds take, from the first one's start to the next after."""
    sim.start()
    before = sim.radio.cursor
    sim.run(rows)
    return (sim.radio.cursor - before) / sim.link.schedule.sample_rate_hz


@pytest.mark.parametrize("seed", range(4))
def test_a_draw_of_anywhere_works(seed, rng):
    assert_works(simulate(temperatures(rng, 10, 4), channel="anywhere", seed=seed, **SCHEMES[seed]))


@pytest.mark.parametrize("seed", range(6))
def test_a_still_room_without_a_direct_path_works(seed, rng):
    assert_works(simulate(temperatures(rng, 5, 6), channel=STILL_ECHOES, seed=seed), share=1)


@pytest.mark.parametrize("keys", SCHEMES[:3])
@pytest.mark.parametrize("offset_hz", [-150e3, 0.0, 125.2e3])  # on the nodes' own tones
def test_a_steady_spur_is_subtracted(keys, offset_hz, rng):
    readings, spur = temperatures(rng, 10, 2), {"spur_db": 10, "spur_offset_hz": offset_hz}
    with_spur, without = (simulate(readings, channel=more, **keys) for more in (spur, {}))
    assert_works(with_spur, share=1)
    widths = [np.mean([r.high - r.low for r in results[2:]]) for results in (with_spur, without)]
    assert widths[0] < 1.3 * widths[1]


def test_a_line_that_comes_on_later_is_learnt(tmp_path, rng):
    np.ones(25_000, np.complex64).tofile(path := tmp_path / "line_250k.cf32")
    line = {"file": path, "power_db": -12, "offset_hz": 41e3, "first_round": 3}
    results = simulate(temperatures(rng, 14, 2), channel={"interferer": line})
    assert far_off(results) == []
    assert len(ok(results[6:])) == 8


@pytest.mark.parametrize("offset_hz", [-200e3, -800e3])
def test_a_carrier_outside_the_band_silences_no_node(offset_hz, rng):
    blocker = {"blocker_db": 20, "blocker_offset_hz": offset_hz}
    assert_works(simulate(temperatures(rng, 8, 4), channel=blocker))


@pytest.mark.parametrize("nodes", [1, 2, 3, 4])
@pytest.mark.parametrize("snr_db", [0, 20, 60])
def test_on_a_flawless_channel_no_pass_is_spoilt(nodes, snr_db, rng):
    sim, causes = Sim(nodes, "ideal", scheme="paper", snr_db=snr_db), []
    sim.center.watchers.append(lambda measured: causes.append(measured.cause.name))
    sim.run(temperatures(rng, 30, nodes))
    assert set(causes) == {"SOUND"}


@pytest.mark.parametrize("channel", ["lab", "room"])
def test_a_member_that_is_switched_off_costs_little_air(channel, caplog):
    rows = [[19.0, 20.0, 22.0]] * 40
    whole, stopped, never = (Sim(3, channel, scheme="paper") for _ in range(3))
    stopped.start()
    del stopped.nodes[1], never.nodes[1]
    usual_s = air_s(whole, rows)
    never.start()
    assert never.radio.cursor / 2e6 < 3
    assert max(air_s(stopped, rows), air_s(never, rows)) < 1.1 * usual_s
    assert "'node1' has never answered" in caplog.text
    assert "'node1' has been silent for 3 rounds" in caplog.text


@pytest.mark.parametrize(("loss_db", "fate"), [(15, "the level is lowered"), (45, "left out")])
def test_a_weak_node_is_kept_where_a_level_is_within_its_reach(loss_db, fate, caplog, rng):
    keys = {"channel__fading": "none", "channel__path_loss_spread_db": 0, "snr_db": 20}
    sim = Sim(4, "lab", channel__hidden_gain_db=0, **keys)
    sim.radios[2].on_send = lambda samples, at: (samples * 10 ** (-loss_db / 20), at)
    results = sim.run(temperatures(rng, 8, 4))
    if fate == "left out":
        assert all(result.missing == ["node2"] for result in results)
        assert "'node2' has never answered" in caplog.text
    else:
        assert_works(results, share=1)
        assert f"it lacks {loss_db - 10} dB for the nominal level, so {fate}" in caplog.text


def test_on_a_moving_channel_a_tolerance_is_met_by_further_passes(rng):
    results = simulate(rng.normal(22, 3, (12, 8)), channel="room", tolerance=0.1)
    assert len(ok(results)) >= 11
    assert np.median([result.symbols for result in results]) < 30_000
    assert rmse(results) < 0.05 * (1 + 3 / np.sqrt(24))


@pytest.mark.parametrize("keys", SCHEMES[:3])
def test_on_a_moving_channel_more_symbols_make_the_error_smaller(keys, rng):
    readings = temperatures(rng, 8, 4)
    few, many = (simulate(readings, channel="room", symbols=n, **keys)[1:] for n in (1000, 30_000))
    assert_works(many)
    assert rmse(many) < rmse(few)


def test_long_tones_see_no_interferer(rng):
    channel = {"sample_clock": "crystal", "oscillator_ppm": 25}
    results = simulate(temperatures(rng, 2, 3), channel=channel, sequences="tones", symbols=100_000)
    assert_works(results, share=1)


@pytest.mark.parametrize("delay_s", [0.0, 0.003])
def test_a_quick_host_on_a_moving_channel_gives_no_fault(delay_s, rng):
    channel = {"model": "room", "host_delay_s": delay_s}
    assert_works(simulate(temperatures(rng, 20, 4), channel=channel), share=1)


def test_gains_that_drift_by_a_fiftieth_of_a_decibel_a_round_give_no_fault(rng):
    results = simulate(temperatures(rng, 80, 4), channel={"gain_drift_db": 20})
    assert len(ok(results)) >= 79
    assert coverage(results) >= 0.95 - binomial_reach(0.95, 80)


def test_a_count_takes_one_pass():
    sim = Sim(3, "lab", function="count")
    [result] = sim.compute([20.0, None, 22.0])
    assert (result.status, result.value, len(sim.passes)) == ("ok", 2, 1)


def test_an_extreme_reading_is_not_lost_in_a_fade(rng):
    readings = rng.normal(22, 3, (12, 6))
    readings[:, 3] = 40
    channel = {"model": "room", "antennas": "separate", "fading": "rayleigh"}
    results = simulate(readings, channel=channel, function="alarm,max", threshold=35)
    alarms, maxima = ([r for r in ok(results[k::2]) if not r.missing] for k in (0, 1))
    assert min(len(alarms), len(maxima)) >= 9
    assert {(r.low, r.value, r.high) for r in alarms} == {(1, 1, 1)}
    assert coverage(maxima) == 1
    assert np.abs(errors(maxima[1:])).max() < 3


@pytest.mark.parametrize(
    ("channel", "keys", "limit_ms"),
    [
        ("room", {}, 40),
        ("room", {"channel__host_delay_s": 0.003}, 15),
        ("room", {"function": "mean,min,max,std"}, 130),
        ("lab", {"function": "mean,min,max,std"}, 30),
    ],
)
def test_a_round_of_steady_readings_takes_little_air(channel, keys, limit_ms, rng):
    sim, rows = Sim(8, channel, **keys), np.tile(rng.normal(22, 2, 8), (6, 1))
    sim.run(rows)
    before = sim.radio.cursor
    results = sim.run(rows)
    whole_s = (sim.radio.cursor - before) / 2e6
    assert 1000 * whole_s / len(rows) < limit_ms
    assert sum(result.air_time_s for result in results) == pytest.approx(whole_s, rel=0.02)


def test_after_a_pause_a_pilot_leads_the_pass_in_and_counts_as_air(rng):
    sim, results = Sim(4, "room", scheme="paper"), []
    [usual] = sim.compute([20.0] * 4)
    for _ in range(12):
        sim.radio.read(1, sim.radio.cursor + 400_000)
        results += sim.compute([20.0] * 4)
        gains = sim.passes[-1].presence.gains.mean(axis=0)
        assert np.median(np.abs(gains - 1)) < 0.2
    assert_works(results)
    assert 0.015 < np.median([r.air_time_s for r in results]) - usual.air_time_s < 0.025


FUNCTIONS = ["mean", "sum", "geomean", "count", "max", "median", "std", "alarm", "mean,min,std"]


@settings(max_examples=25)
@given(
    function=st.sampled_from(FUNCTIONS),
    scheme=st.sampled_from(SCHEMES),
    symbols=st.sampled_from([300, 1000, 9000]),
    tolerance=st.sampled_from([None, None, 0.3, 3.0]),
    channel=st.sampled_from(["ideal", "fading", "lab", "room", "anywhere"]),
    seed=st.integers(0, 1 << 16),
)
def test_any_setting_is_right_within_its_budget_and_ok(
    function, scheme, symbols, tolerance, channel, seed
):
    keys = {"function": function, "symbols": symbols, "max_symbols": 12_000} | scheme
    keys |= {"threshold": 21.0} if function == "alarm" else {}
    keys |= {"tolerance": tolerance} if tolerance else {}
    sim, results = Sim(3, channel, seed=seed, **keys), []
    for readings in temperatures(np.random.default_rng(seed), 4, 3):
        results += sim.compute(readings)
        with_data = sum(bool(measured.looks) for measured in sim.passes)
        assert with_data <= len(sim.schemes) * (16 + EXTRA_PASSES)
    for result in results:
        assert result.symbols <= (12_000 if tolerance else symbols)
        if result.status == "ok" and not result.missing:  # 5σ, or a whole interval beyond it
            assert abs(result.value - result.truth) <= 1.3 * (result.high - result.low) + 1e-9
    for k in range(len(sim.schemes)):
        assert any(set(r.reasons) <= {"tolerance_missed"} for r in results[k :: len(sim.schemes)])
