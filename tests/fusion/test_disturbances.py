"""Whatever goes wrong, no wrong number is `ok`, and results recover within five rounds."""

from dataclasses import replace

import numpy as np
import pytest

from sdr_comac.analysis.scores import errors, far_off, ok
from sdr_comac.link.beacon import ROUND_MODULUS
from tests.networks import Sim, temperatures

KINDS = [("lab", 12, {}), ("lab", 12, {"sequences": "tones"}), ("cheap", 6, {})]
RECORDINGS = ["g001_433.92M_250k.cu8", "g001_868.3M_250k.cu8", "dmr_tier3_control_48k.sigmf-meta"]


def assert_recovers(results, from_round):
    assert far_off(results) == []
    later = [r for r in results if r.round >= from_round]
    assert len(ok(later)) >= len(later) - 1 > 0


@pytest.mark.parametrize(("channel", "nodes", "keys"), [*KINDS, ("lab", 50, {})])
@pytest.mark.parametrize("jump", ["all by 40", "one to 122"])
def test_a_jump_is_absorbed(jump, channel, nodes, keys, rng):
    readings = temperatures(rng, 16, nodes, spread=0.5)
    if jump == "all by 40":
        readings[7:] += 40
    else:
        readings[7:, 2] = 122
    results = Sim(nodes, channel, **keys).run(readings)
    assert_recovers(results, from_round=7 + 5)
    # The intervals are as tight again as the readings' new spread allows.
    deviation = np.abs(readings[-1] - readings[-1].mean()).mean()
    assert results[-1].high - results[-1].low < 0.3 * deviation


def test_other_functions_follow_a_jump(rng):
    readings = temperatures(rng, 12, 6)
    readings[5:] += 40
    results = Sim(6, "lab", function="max,median,std,geomean", symbols=4000).run(readings)
    assert_recovers(results, from_round=5 + 5)
    assert np.abs(errors(results[-4:])).max() < 0.2


@pytest.mark.parametrize(("channel", "nodes", "keys"), KINDS)
def test_nodes_die_and_others_join(channel, nodes, keys, rng):
    sim = Sim(nodes, channel, **keys)
    readings = temperatures(rng, 22, nodes)
    third = range(nodes // 3)
    results = sim.run(readings[:5])
    for k in third:
        del sim.nodes[k]
    results += sim.run(readings[5:14])
    assert results[5].reasons == ["nodes_lost"]
    assert results[-1].nodes == nodes - len(third)
    assert_recovers(results, from_round=5 + 5)
    for k in third:
        sim.start_node(k)
    results += sim.run(readings[14:])
    assert results[-1].nodes == nodes
    assert_recovers(results, from_round=14 + 5)


def test_a_node_that_was_absent_at_the_start_is_calibrated_when_it_comes(rng):
    sim, readings = Sim(4, "lab", scheme="paper", sequences="tones"), temperatures(rng, 16, 4)
    del sim.nodes[2]
    results = sim.run(readings[:6])
    sim.start_node(2)
    results += sim.run(readings[6:])
    assert [results[k].nodes for k in (5, -1)] == [3, 4]
    assert_recovers(results, from_round=6 + 5)


def test_a_node_whose_gain_jumps_is_allowed_for_and_calibrated_again(rng):
    sim, readings = Sim(4, "lab", scheme="paper", sequences="tones"), temperatures(rng, 14, 4)
    results = sim.run(readings[:5])
    sim.radios[1].on_send = lambda samples, at: (0.7 * samples, at)
    results += sim.run(readings[5:])
    assert_recovers(results, from_round=5)
    assert sim.passes[-1].presence.gains[:, 1] == pytest.approx(1, abs=0.1)


def test_a_reading_outside_the_range_shows():
    [result] = Sim(4, "lab").compute([20.0, 21.0, 131.0, 22.0])
    assert (result.status, result.reasons, result.nodes) == ("degraded", ["out_of_range"], 3)
    assert result.value == pytest.approx(21, abs=result.high - result.low)


def test_a_round_without_readings_has_no_mean_and_a_count_of_none():
    sim = Sim(3, "lab", function="mean,count,max,std")
    mean, count, top, std = sim.compute([None] * 3)
    for result in (mean, top, std):
        assert (result.value, result.reasons, result.no_reading) == (None, ["no_readings"], 3)
    assert (count.value, count.status) == (0, "ok")
    assert len(ok(sim.compute([1.0, None, 3.0]))) == 4


@pytest.mark.parametrize("channel", ["ideal", "lab", "cheap"])
def test_noise_alone_gives_no_result(channel):
    sim = Sim(3, channel, function="mean,count,alarm", threshold=0)
    for k in range(3):
        del sim.nodes[k]
    for result in sim.run([[20.0] * 3] * 8):
        assert (result.status, result.value, result.reasons) == ("failed", None, ["no_nodes"])


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.parametrize(
    ("power_db", "sequences"), [(-15, "tones"), (-10, "random"), (20, "random")]
)
def test_a_real_interferer_is_noticed(name, power_db, sequences, shared_data, tmp_path, rng):
    path = shared_data / "iq" / name
    if path.suffix == ".cu8":  # Mostly silence, and longer than this run: take its loudest 65 ms.
        pieces = np.fromfile(path, np.uint8).reshape(-1, 1 << 15)
        pieces[pieces.std(axis=1).argmax()].tofile(path := tmp_path / name)
    interferer = {"file": path, "power_db": power_db, "first_round": 4, "last_round": 18}
    sim = Sim(6, "lab", sequences=sequences, channel__interferer=interferer)
    sim.center.watchers.append((seen := []).append)
    results = sim.run(temperatures(rng, 27, 6))
    assert len(ok(results[:4])) == 4
    noticed = {measured.exchange.beacon.round for measured in seen if measured.disturbed}
    assert noticed
    assert noticed <= set(range(4, 20))
    assert power_db < 0 or any("interference" in measured.faults for measured in seen)
    assert not any("duplicate_node" in result.reasons for result in results)
    assert_recovers(results, from_round=19 + 5)


@pytest.mark.parametrize("sequences", ["random", "tones"])
@pytest.mark.parametrize("kind", ["carrier", "pulse"])
def test_an_interferer_that_hits_only_a_data_slot_is_noticed(kind, sequences, rng):
    sim = Sim(6, "fading", scheme="paper", sequences=sequences)
    assert sim.compute([21.0] * 6)[0].status == "ok"
    [measured] = sim.passes
    [window] = [window for window in measured.windows if window.label == "data"]
    amplitude = np.sqrt(measured.exchange.sample_power(measured.exchange.beacon.parts[0].level_db))
    count = 3600 if kind == "carrier" else 200
    foreign = np.exp(2j * np.pi * 0.2617 * np.arange(count)) * amplitude * 0.7
    if kind == "pulse":
        foreign = rng.normal(size=(count, 2)) @ [1, 1j] * amplitude * 5

    def add(block):
        block.samples[window.start + 200 :][:count] += foreign
        return block

    sim.radio.on_read = add
    assert sim.compute([21.0] * 6)[0].reasons == ["interference"]


def test_lost_samples_that_the_radio_reports_fail_the_round():
    # github.com/gnuradio/gnuradio/issues/6192: a message is dropped inside the window.
    sim = Sim(4, "fading", scheme="paper")
    sim.start()

    def drop(block):
        block.samples[len(block.samples) // 2 :][:1000] = 0
        return replace(block, lost=reported)

    sim.radio.on_read, reported = drop, True
    [result] = sim.compute([21.0] * 4)
    assert (result.status, result.reasons) == ("failed", ["lost_samples"])
    reported = False
    assert far_off(sim.compute([21.0] * 4)), "unreported, the same gap gives a wrong number"


@pytest.mark.parametrize("count", [357, 4096, 65_536])
def test_samples_lost_silently_on_an_untimed_network_fail_the_round(count):
    sim = Sim(4, "cheap", scheme="paper")
    sim.start()

    def drop(block):
        middle = len(block.samples) // 2
        rest = [block.samples[:middle], block.samples[middle + count :], block.samples[:count]]
        return replace(block, samples=np.concatenate(rest))

    sim.radio.on_read = drop
    assert not ok(sim.run([[21.0] * 4] * 4))


def test_clipped_samples_are_never_ok():
    sim = Sim(4, "lab")
    sim.start()

    def spike(block):
        block.samples[-3] = -1
        return block

    sim.radio.on_read = spike
    assert sim.compute([21.0] * 4)[0].reasons == ["clipped"]


def test_a_delay_that_all_share_is_found_by_coarse_sync(rng):
    sim = Sim(4, "fading", guard_s=200e-6)
    for radio in sim.radios.values():
        radio.on_send = lambda samples, at: (samples, at - 80)
    results = sim.run(temperatures(rng, 10, 4))
    assert len(ok(results)) == 10
    assert far_off(results) == []


def test_guards_grow_to_the_jitter_that_is_measured(rng):
    sim = Sim(4, "fading", sequences="tones")
    results, planned = sim.run(temperatures(rng, 2, 4)), sim.center.scheduler.guard.symbols
    sim.radios[2].on_send = lambda samples, at: (samples, at + 130)
    results += sim.run(temperatures(rng, 14, 4))
    assert results[2].air_time_s > 2 * results[1].air_time_s, "its passes were spoilt, and repeated"
    assert sim.center.scheduler.guard.symbols > planned
    assert_recovers(results, from_round=2 + 2)


@pytest.mark.parametrize("boundary", [1 << 31, 1 << 32, 1 << 46])
def test_sample_times_and_round_numbers_pass_their_wrap_arounds(boundary, rng):
    sim = Sim(3, "lab")
    sim.radio.cursor = boundary - 1_200_000
    for index in range(3):
        sim.start_node(index)
    sim.round = ROUND_MODULUS - 10
    sim.start()
    assert sim.radio.cursor < boundary
    results = sim.run(temperatures(rng, 25, 3))
    assert sim.radio.cursor > boundary
    assert [r.round for r in results] == list(range(ROUND_MODULUS - 10, ROUND_MODULUS + 15))
    assert_recovers(results, from_round=0)


def test_a_pass_that_a_node_misses_is_repeated(rng):
    sim, readings = Sim(6, "lab", sequences="tones"), temperatures(rng, 5, 6)
    sim.run(readings[:4])
    drops = iter([True])
    sim.radios[0].on_send = lambda *burst: None if next(drops, False) else burst
    [result] = sim.compute(readings[4])
    assert (result.status, result.nodes) == ("ok", 6)
    assert far_off([result]) == []


@pytest.mark.parametrize("power_db", [-20, 10])
def test_a_network_that_starts_under_an_interferer_is_sound_after_it(power_db, tmp_path, rng):
    path = tmp_path / "carrier_250k.cf32"
    np.exp(1j * np.cumsum(rng.normal(0, 0.05, 20_000))).astype(np.complex64).tofile(path)
    interferer = {"file": path, "power_db": power_db, "offset_hz": 30e3, "last_round": 5}
    sim = Sim(20, "lab", sequences="tones", channel__interferer=interferer)
    sim.start()
    assert len(sim.passes) < 50, "start-up has to end, even if no node settles"
    results = sim.run(temperatures(rng, 16, 20))
    assert all("interference" in r.reasons or power_db < 0 for r in results[:6])
    assert power_db > 0 or np.abs(errors(results[:6])).max() < 0.5
    assert_recovers(results, from_round=6 + 5)
    assert results[-1].high - results[-1].low < 0.05


def test_a_wideband_interferer_is_noticed_in_the_quiet_window(tmp_path, rng):
    path = tmp_path / "hiss_2000k.cf32"
    rng.normal(size=100_000).astype(np.float32).tofile(path)
    interferer = {"file": path, "power_db": -10, "first_round": 3, "last_round": 5}
    results = Sim(4, "lab", channel__interferer=interferer).run(temperatures(rng, 13, 4))
    assert [result.reasons for result in results[2:5]] == [[], ["interference"], ["interference"]]
    assert_recovers(results, from_round=6 + 5)


def test_a_node_that_became_too_weak_to_hear_is_found_again(rng):
    sim = Sim(3, "lab", symbols=200, seed=1)
    sim.run(temperatures(rng, 2, 3))
    strongest = min(sim.nodes, key=lambda k: sim.radios[k].tx_gain_db)
    sim.radios[strongest].tx_gain_db -= 30  # as if an amplifier had failed
    sim.radios[strongest].set_tx_gain = lambda gain_db, radio=sim.radios[strongest]: (
        type(radio).set_tx_gain(radio, gain_db - 30) + 30
    )
    results = sim.run(temperatures(rng, 70, 3))
    assert [results[k].nodes for k in (10, -1)] == [2, 3]
    assert results[-1].status == "ok"


@pytest.mark.parametrize("channel", ["ideal", "lab", "room"])
@pytest.mark.parametrize(("spread", "step", "calm"), [(0, 1, 6), (1, 30, 1), (0.1, -60, 20)])
def test_a_step_of_all_readings_costs_no_round(spread, step, calm, channel):
    readings = 20 + spread * np.arange(4.0)
    *_, result = Sim(4, channel).run([readings] * calm + [readings + step])
    assert result.status == "ok"
    assert far_off([result]) == []
    assert result.high - result.low < max(spread, 0.1), "the centre has followed"


@pytest.mark.parametrize("pre", ["-1.0 * (20.01 < x < 20.1)", "{}[0] if 20.01 < x < 20.1 else x"])
def test_a_reading_that_a_users_function_cannot_carry_shows(pre, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(f"import sdr_comac\nf = sdr_comac.Function(lambda x: {pre}, lambda t, n: t)")
    [result] = Sim(2, "ideal", scheme="paper", function=f"{path}:f").compute([20.05, 30.0])
    assert (result.status, result.reasons) == ("degraded", ["out_of_range"])


@pytest.mark.parametrize("seed", range(4))
def test_clipping_by_the_nodes_themselves_is_not_taken_for_an_interferer(seed):
    readings = temperatures(np.random.default_rng(seed), 6, 12, spread=0.5)
    readings[4:] += 40
    results = Sim(12, "lab", seed=seed, sequences="tones").run(readings)
    assert len(ok(results[4:])) == 2
    assert np.abs(errors(results[4:])).max() < 0.05


def test_a_step_after_equal_readings_costs_no_round():
    results = Sim(4, "ideal").run([[20.0] * 4] * 6 + [[21.0] * 4])
    assert results[-1].status == "ok"
    assert results[-1].value == pytest.approx(21, abs=0.01)
