"""The link on a channel that moves, of which nothing in its configuration tells."""

import numpy as np
import pytest

from sdr_comac.analysis.scores import coverage, far_off, ok, rmse
from tests.networks import Sim, binomial_reach, temperatures

NODES, ROUNDS, SPREAD = 6, 40, 1.5
FADING_RMS = 0.6
"""Of a Rice power gain with K = 6 dB: √(2K + 1)/(K + 1)."""


def assert_sound(results):
    assert len(ok(results)) >= 0.9 * len(results)
    assert coverage(results) >= 0.95 - binomial_reach(0.95, len(results))
    assert len(far_off(results)) <= 1


def uninverted_rmse(readings):
    """What fading would leave with no prediction: each node's distance times its gain's error."""
    return FADING_RMS * np.sqrt(readings.var(axis=1, ddof=1).mean() / readings.shape[1])


def test_prediction_removes_most_of_the_fading(rng):
    sim, readings = Sim(NODES, "room", seed=1), temperatures(rng, ROUNDS, NODES, SPREAD)
    results = sim.run(readings)
    assert_sound(results)
    assert rmse(results) < uninverted_rmse(readings) / 3
    assert {result.nodes for result in results} == {NODES}
    report = sim.center.motion()
    assert report.doppler_hz == pytest.approx(3, rel=0.4)
    assert report.predicted_db < report.stale_db < report.fading_db
    assert report.predicting == NODES


def test_with_separate_antennas_nodes_invert_their_mean_gain(rng):
    sim = Sim(NODES, "room", seed=2, channel__antennas="separate")
    results = sim.run(readings := temperatures(rng, ROUNDS, NODES, SPREAD))
    assert_sound(results)
    assert rmse(results) < uninverted_rmse(readings) * (1 + 3 / np.sqrt(ROUNDS))
    assert "one antenna" in sim.center.motion().advice


def test_tones_are_equalised_from_their_references(rng):
    sim = Sim(NODES, "room", seed=3, sequences="tones", channel__antennas="separate")
    results = sim.run(readings := temperatures(rng, ROUNDS // 2, NODES, SPREAD))
    assert_sound(results)
    assert rmse(results) < uninverted_rmse(readings) / 20


@pytest.mark.parametrize("keys", [{"scheme": "paper"}, {"function": "max,median,std"}])
def test_other_schemes_and_functions_hold(keys, rng):
    sim = Sim(4, "room", seed=4, **keys)
    assert_sound(sim.run(temperatures(rng, 24 // len(sim.schemes), 4, SPREAD)))


def test_a_still_channel_gets_no_pilots(rng):
    sim = Sim(4, "lab", channel__host_delay_s=0.027)
    sim.center.watchers.append((seen := []).append)
    assert len(ok(sim.run(temperatures(rng, 10, 4)))) == 10
    assert not any(each.exchange.beacon.pilots or each.exchange.beacon.soundings for each in seen)


@pytest.mark.parametrize(
    ("function", "reading", "ends"),
    [("mean", 0.01, (0, 10)), ("mean", 9.99, (0, 10)), ("sum", 9.99, (0, 30))],
)
def test_no_estimate_leaves_its_functions_range(function, reading, ends):
    sim = Sim(3, "ideal", scheme="paper", function=function, range=(0, 10), symbols=16, snr_db=5)
    results = sim.run([[reading] * 3] * 60)
    assert all(ends[0] <= r.low <= r.value <= r.high <= ends[1] for r in results)
    assert any(r.value in ends for r in results)
    assert coverage(results) >= 0.95 - binomial_reach(0.95, len(results))


def turnaround_s(sim):
    return sim.passes[-1].exchange.beacon.turnaround_symbols / sim.link.schedule.symbol_rate_hz


def test_the_turnaround_grows_for_a_host_that_turns_slow_and_shrinks_when_it_recovers(rng):
    sim = Sim(2, "lab", scheme="paper")
    sim.start()
    usual = sim.radios[1]._lead
    sim.radios[1]._lead = 20_000  # 10 ms, which no profile has told of
    results = sim.run(temperatures(rng, 20, 2))
    assert [(r.status, r.nodes) for r in results[7:]] == [("ok", 2)] * 13
    assert 0.010 <= turnaround_s(sim) < 0.011
    sim.radios[1]._lead = usual
    assert len(ok(sim.run(temperatures(rng, 60, 2)))) == 60
    assert turnaround_s(sim) < 0.001


@pytest.mark.parametrize("delay_s", [0.002, 0.012, 0.3])
def test_the_turnaround_is_what_the_slowest_host_needs_from_the_first_round(delay_s, rng):
    sim = Sim(3, "lab", scheme="paper", channel__fault={"node": 1, "host_delay_s": delay_s})
    results = sim.run(temperatures(rng, 4, 3))
    assert [(r.status, r.nodes) for r in results] == [("ok", 3)] * 4
    assert delay_s < turnaround_s(sim) < 1.05 * delay_s + 0.0003
    assert sim.center.scheduler.turnaround.late_s.argmax() == 1


def test_a_host_that_is_sometimes_slow_costs_repeats_and_no_wrong_value(rng):
    sim = Sim(4, "lab", channel__host_delay_s=0.003)
    sim.start()
    radio, usual = sim.radios[2], sim.radios[2]._lead

    def stall(*burst):
        radio._lead = 10 * usual if rng.random() < 0.1 else usual
        return burst

    radio.on_send = stall
    results = sim.run(temperatures(rng, 60, 4))
    assert sum(r.status == "ok" and r.nodes == 4 for r in results) >= 59
    assert far_off(results) == []
    assert np.mean([r.air_time_s for r in results]) < 0.025


def test_guards_shrink_to_the_jitter_that_hosts_have(rng):
    sim = Sim(2, "ideal", scheme="paper", channel__untimed_s=0.004)
    sim.air._spread /= 4
    results = sim.run(temperatures(rng, 45, 2))
    assert_sound(results)
    assert results[-1].air_time_s < 0.75 * results[0].air_time_s


def test_pilots_work_where_the_band_lies_around_the_carrier(rng):
    """With no flaw of timing or frequency, a symbol is one sample, and a pilot is at 0 Hz."""
    keys = {"channel__fading": "rice", "channel__doppler_hz": 3, "turnaround_s": 0.03}
    sim = Sim(4, "ideal", **keys)
    assert sim.link.schedule.waveform.offset == 0
    results = sim.run(temperatures(rng, 30, 4))
    assert sim.center.motion().predicting == 4
    assert len(ok(results)) >= 28
    assert far_off(results) == []
