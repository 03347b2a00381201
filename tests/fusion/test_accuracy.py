"""Errors and intervals on the reference channels. benchmarks/accuracy.py runs these at length."""

import numpy as np
import pytest

from sdr_comac.channel.air import HUB
from sdr_comac.channel.draws import RX, TX, RadioId, Role
from tests.bench import Bench, binomial_reach, coverage, errors, far_off, ok, rmse, room


@pytest.fixture(scope="module")
def intel_lab(shared_data):
    return np.loadtxt(shared_data / "sensors" / "intel_lab.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    ("keys", "limit"), [({}, 0.08), ({"sequences": "tones"}, 0.01), ({"scheme": "paper"}, 3.2)]
)
def test_the_mean_of_the_intel_lab(keys, limit, intel_lab):
    results = Bench(50, "lab", seed=1, **keys).run(intel_lab)[3:]
    assert rmse(results) <= limit
    assert len(ok(results)) >= 0.95 * len(results)
    assert coverage(results) >= 0.95 - binomial_reach(0.95, len(results))
    assert max(result.symbols for result in results) <= 1000


def test_order_statistics_and_spread_of_the_intel_lab(intel_lab):
    bench = Bench(50, "lab", seed=2, symbols=4000, function="max,min,median,std")
    results = bench.run(intel_lab[20:44])[12:]
    top, bottom, median, std = (results[k::4] for k in range(4))
    assert np.mean(np.abs(errors(top + bottom)) <= 0.2) >= 0.95
    assert rmse(median) <= 0.25
    assert np.mean([abs(r.value / r.truth - 1) <= 0.1 for r in std]) >= 0.95
    assert max(result.symbols for result in results) <= 4000


@pytest.mark.parametrize(
    ("channel", "rounds", "keys"),
    [
        ("ideal", 400, {}),
        ("ideal", 300, {"sequences": "tones"}),
        ("fading", 300, {}),
        ("lab", 300, {}),
        ("lab", 200, {"sequences": "tones"}),
        ("lab", 200, {"scheme": "paper", "snr_db": 10}),
        ("cheap", 100, {}),
    ],
)
def test_intervals_of_the_mean_are_neither_too_narrow_nor_too_wide(channel, rounds, keys, rng):
    results = Bench(8, channel, seed=3, **keys).run(room(rng, rounds, 8))
    good = ok(results)
    assert len(good) >= 0.95 * rounds
    assert coverage(results) >= 0.95 - binomial_reach(0.95, rounds)
    scores = errors(good) / [(r.high - r.low) / 2 / 1.96 for r in good]
    # 99 % coverage would be an rms of 0.76; the rms itself is known to 1/√(2n).
    assert 0.76 - 3 / np.sqrt(2 * rounds) < np.sqrt(np.mean(scores**2)) < 1 + 3 / np.sqrt(rounds)


@pytest.mark.parametrize("scheme", ["paper", "balanced"])
def test_intervals_of_every_other_function_hold(scheme, rng):
    names = "sum,weighted_sum,geomean,count,norm,max"
    keys = {"weights": [1, 2, -1, 0.5, 0, 1]}
    if scheme == "balanced":
        names += ",norm_max,min,median,quantile,std,variance,histogram,count_above,alarm,vote"
        keys |= {"quantile": 0.8, "threshold": 21.5, "limits": (15, 30)}
    bench, rounds = Bench(6, "lab", scheme=scheme, function=names, symbols=2000, **keys), 40
    results = bench.run(room(rng, rounds, 6))
    for k, task in enumerate(bench.tasks):
        own = results[k :: len(bench.tasks)]
        assert {r.function for r in own} == {task.label}
        assert len(ok(own)) >= 0.9 * rounds, task.label
        assert coverage(own) >= 0.95 - binomial_reach(0.95, rounds), task.label
    assert coverage([r for r in results if r.function != "histogram"]) >= 0.92


@pytest.mark.parametrize(("offset", "spread"), [(101_325, 30.0), (-0.004, 1e-4)])
def test_the_error_follows_the_spread_whatever_the_unit(offset, spread, rng):
    # Each side sums K·E|x − c|/2 and errs by that over √(M/2), so the mean errs by E|x − c|/√M.
    readings = offset + room(rng, 80, 12, spread) - 21
    span = (offset - 300 * spread, offset + 100 * spread)
    results = Bench(12, "lab", range=span).run(readings)[3:]
    deviation = np.mean(np.abs(readings - readings.mean(axis=1, keepdims=True)))
    assert rmse(results) / (deviation / np.sqrt(1000)) == pytest.approx(1, abs=3 / np.sqrt(2 * 77))


def test_a_tolerance_is_met_with_no_more_symbols_than_it_needs(rng):
    readings = np.concatenate([room(rng, 25, 8, 0.5), room(rng, 25, 8, 2.0)])
    results = Bench(8, "lab", tolerance=0.05).run(readings)
    assert len(ok(results)) >= 48
    assert all(r.high - r.low <= 0.1 for r in ok(results))
    assert np.median([r.high - r.low for r in results]) > 0.07
    calm, wide = (np.median([r.symbols for r in results[k : k + 15]]) for k in (10, 35))
    assert wide > 4 * calm


def test_a_tolerance_out_of_reach_is_reported():
    results = Bench(4, "ideal", tolerance=1e-4, max_symbols=2000).run([[10.0, 20, 30, 40]] * 3)
    assert all(r.reasons == ["tolerance_missed"] for r in results)
    assert results[-1].symbols == 2000


def test_calibration_leaves_under_a_tenth_of_a_decibel():
    bench = Bench(20, "lab", seed=4)
    bench.start()

    def imbalance_db(radio):
        return 20 * np.log10(
            np.divide(*(bench.air.draws.chain_gain(radio, s, 0) for s in (TX, RX)))
        )

    hidden_db = [imbalance_db(RadioId(Role.NODE, k)) - imbalance_db(HUB) for k in range(20)]
    applied_db = [bench.nodes[k]._state.corrections_db[k] for k in range(20)]
    assert np.sqrt(np.mean(np.square(hidden_db))) > 2
    assert np.sqrt(np.mean(np.add(hidden_db, applied_db) ** 2)) <= 0.1


def test_calibration_follows_drift(rng):
    keys = {"scheme": "paper", "sequences": "tones", "channel__gain_drift_db": 5}
    results = Bench(4, "lab", **keys).run(room(rng, 200, 4))[100:]
    # By now each gain has moved by 1 dB, which is 20 °C on this scale.
    assert rmse(results) < 1.0
    assert coverage(results) >= 0.95 - 2 * binomial_reach(0.95, 100)


def test_without_calibration_the_error_is_large_and_never_ok(rng):
    results = Bench(8, "lab", scheme="paper", calibration=False).run(room(rng, 10, 8))
    assert rmse(results) > 8
    assert all("gain_error" in r.reasons for r in results)


def test_without_inversion_fading_breaks_the_result(rng):
    readings, keys = room(rng, 30, 8), {"scheme": "paper", "symbols": 4000}
    inverted = Bench(8, "fading", **keys).run(readings)
    raw = Bench(8, "fading", inversion="off", **keys).run(readings)
    assert rmse(inverted) < 76 / np.sqrt(4000) * (1 + 3 / np.sqrt(60))
    assert rmse(raw) > 5 * rmse(inverted)
    assert not ok(raw)


def test_power_control_shuts_fewer_nodes_out(rng):
    readings, keys = room(rng, 100, 8), {"scheme": "paper", "channel__fading": "rayleigh"}

    def shut_out(enabled):
        bench = Bench(8, "fading", power_control=enabled, channel__path_loss_spread_db=0, **keys)
        return sum("cannot_invert" in r.reasons for r in bench.run(readings)[30:])

    assert shut_out(True) <= 5
    assert shut_out(False) >= 12


def test_power_control_raises_the_level_where_noise_is_the_limit(rng):
    readings, keys = room(rng, 160, 3), {"sequences": "tones", "snr_db": 17}
    fixed, free = (
        Bench(3, "ideal", power_control=on, **keys).run(readings) for on in (False, True)
    )
    widths = [np.mean([r.high - r.low for r in results[-20:]]) for results in (fixed, free)]
    assert widths[1] < 0.75 * widths[0]


def test_beacons_survive_25_ppm_at_2400_megahertz(rng):
    keys = {"channel__carrier_hz": 2.4e9, "channel__oscillator_ppm": 25, "seed": 2}
    bench = Bench(24, "lab", **keys)
    draws = bench.air.draws
    offsets = [draws.flaws(RadioId(Role.NODE, k)).offset for k in range(24)]
    assert np.abs(np.subtract(offsets, draws.flaws(HUB).offset)).max() * 2e6 > 100e3
    results = bench.run(room(rng, 10, 24))
    assert len(ok(results)) >= 9
    assert not far_off(results)


@pytest.mark.parametrize(("channel", "snr_db"), [("lab", 3), ("lab", 60), ("cheap", 50)])
def test_weak_and_strong_signals_give_sound_results(channel, snr_db, rng):
    results = Bench(3, channel, snr_db=snr_db).run(room(rng, 15, 3))
    assert len(ok(results)) >= 14
    assert not far_off(results)


def test_a_crowd_is_counted_with_its_error_in_the_interval(rng):
    readings = room(rng, 16, 130)
    readings[8:, :40] = np.nan
    results = Bench(130, "ideal", function="mean,sum,max", symbols=2000).run(readings)
    assert len(ok(results)) >= 45
    assert not far_off(results)
    for result in results[1::3]:
        true_count = 130 if result.round < 8 else 90
        assert result.nodes == pytest.approx(true_count, rel=4 / np.sqrt(1000))
        assert (result.high - result.low) / result.truth > 3 / np.sqrt(2000)


@pytest.mark.parametrize("symbols", [8, 25])
def test_the_papers_intervals_hold_with_few_symbols(symbols, rng):
    results = Bench(8, "ideal", scheme="paper", symbols=symbols).run(room(rng, 300, 8))
    assert coverage(results) == pytest.approx(0.95, abs=binomial_reach(0.95, 300))


@pytest.mark.parametrize(
    ("reading", "keys"), [(-54.99, {"scheme": "paper"}), (21.3, {"sequences": "tones"})]
)
def test_a_burst_of_a_few_converter_steps_is_not_biased(reading, keys):
    results = Bench(4, "lab", snr_db=40, **keys).run([[reading] * 4] * 40)
    assert len(ok(results)) == 40
    assert coverage(results) >= 0.95 - binomial_reach(0.95, 40)


@pytest.mark.parametrize("keys", [{"calibration": False}, {"inversion": "off"}])
def test_a_crowd_with_unchecked_gains_is_never_ok(keys):
    [result] = Bench(130, "ideal", **keys).compute([20.0] * 130)
    assert result.reasons == ["gains_unchecked"]
