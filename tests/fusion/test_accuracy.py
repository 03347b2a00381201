"""Errors and intervals on the reference channels. benchmarks/accuracy.py runs these at length."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac import simulate
from sdr_comac.analysis.scores import coverage, errors, far_off, ok, rmse
from sdr_comac.channel.draws import FUSION, RX, TX, RadioId, Role
from tests.networks import Sim, binomial_reach, temperatures


@pytest.fixture(scope="module", params=["measured", "generated"])
def intel_lab(request):
    """A day of a lab's temperatures, or as many generated ones with about the same spread."""
    if request.param == "generated":
        return temperatures(np.random.default_rng(11), 44, 50, spread=2.0)
    shared_data = request.getfixturevalue("shared_data")
    return np.loadtxt(shared_data / "sensors" / "intel_lab.csv", delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    ("keys", "limit"), [({}, 0.08), ({"sequences": "tones"}, 0.01), ({"scheme": "paper"}, 3.2)]
)
def test_the_mean_of_the_intel_lab(keys, limit, intel_lab):
    results = simulate(intel_lab[:60], seed=1, **keys)[3:]
    assert rmse(results) <= limit
    assert len(ok(results)) >= 0.95 * len(results)
    assert coverage(results) >= 0.95 - binomial_reach(0.95, len(results))
    assert max(result.symbols for result in results) <= 1000


def test_order_statistics_and_spread_of_the_intel_lab(intel_lab):
    sim = Sim(50, "lab", seed=2, symbols=4000, function="max,min,median,std")
    results = sim.run(intel_lab[20:44])[12:]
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
        ("room", 250, {}),
        ("room", 150, {"sequences": "tones"}),
        ("room", 150, {"channel__antennas": "separate"}),
    ],
)
def test_intervals_of_the_mean_are_neither_too_narrow_nor_too_wide(channel, rounds, keys, rng):
    results = Sim(8, channel, seed=3, **keys).run(temperatures(rng, rounds, 8))
    good = ok(results)
    assert len(good) >= 0.95 * rounds
    assert coverage(results) >= 0.95 - binomial_reach(0.95, rounds)
    scores = errors(good) / [(r.high - r.low) / 2 / 1.96 for r in good]
    # The scores' rms is 1 for exact intervals, and is known to 1/√(2n). They may be 15 % too wide.
    doubt = 3 / np.sqrt(2 * rounds)
    assert 0.87 * (1 - doubt) < np.sqrt(np.mean(scores**2)) < 1 + doubt


@pytest.mark.parametrize("scheme", ["paper", "balanced"])
def test_intervals_of_every_other_function_hold(scheme, rng):
    names = "sum,weighted_sum,geomean,count,norm,max"
    keys = {"weights": [1, 2, -1, 0.5, 0, 1]}
    if scheme == "balanced":
        names += ",norm_max,min,median,quantile,std,variance,histogram,count_above,alarm,vote"
        keys |= {"quantile": 0.8, "threshold": 21.5, "limits": (15, 30)}
    sim, rounds = Sim(6, "lab", scheme=scheme, function=names, symbols=2000, **keys), 40
    results = sim.run(temperatures(rng, rounds, 6))
    for k, scheme in enumerate(sim.schemes):
        own = results[k :: len(sim.schemes)]
        assert {r.function for r in own} == {scheme.aggregate.label}
        assert len(ok(own)) >= 0.9 * rounds, scheme.aggregate.label
        assert coverage(own) >= 0.95 - binomial_reach(0.95, rounds), scheme.aggregate.label
    assert coverage([r for r in results if r.function != "histogram"]) >= 0.92


@pytest.mark.parametrize(("offset", "spread"), [(101_325, 30.0), (-0.004, 1e-4)])
def test_the_error_follows_the_spread_whatever_the_unit(offset, spread, rng):
    # Each side sums K·E|x − c|/2 and errs by that over √(M/2), so the mean errs by E|x − c|/√M.
    readings = offset + temperatures(rng, 80, 12, spread) - 21
    span = (offset - 300 * spread, offset + 100 * spread)
    results = Sim(12, "lab", range=span).run(readings)[3:]
    deviation = np.mean(np.abs(readings - readings.mean(axis=1, keepdims=True)))
    assert rmse(results) / (deviation / np.sqrt(1000)) == pytest.approx(1, abs=3 / np.sqrt(2 * 77))


def test_a_tolerance_is_met_with_no_more_symbols_than_it_needs(rng):
    readings = np.concatenate([temperatures(rng, 25, 8, 0.5), temperatures(rng, 25, 8, 2.0)])
    results = Sim(8, "lab", tolerance=0.05).run(readings)
    assert len(ok(results)) >= 48
    assert all(r.high - r.low <= 0.1 for r in ok(results))
    assert np.median([r.high - r.low for r in results]) > 0.07
    calm, wide = (np.median([r.symbols for r in results[k : k + 15]]) for k in (10, 35))
    assert wide > 4 * calm


def test_a_tolerance_out_of_reach_is_reported():
    results = Sim(4, "ideal", tolerance=1e-4, max_symbols=2000).run([[10.0, 20, 30, 40]] * 3)
    assert all(r.reasons == ["tolerance_missed"] for r in results)
    assert results[-1].symbols == 2000


def test_calibration_leaves_under_a_tenth_of_a_decibel():
    sim = Sim(20, "lab", seed=4)
    sim.start()

    def imbalance_db(radio):
        return 20 * np.log10(np.divide(*(sim.air.draws.chain_gain(radio, s, 0) for s in (TX, RX))))

    hidden_db = [imbalance_db(RadioId(Role.NODE, k)) - imbalance_db(FUSION) for k in range(20)]
    applied_db = [sim.nodes[k]._state.corrections_db[k] for k in range(20)]
    assert np.sqrt(np.mean(np.square(hidden_db))) > 2
    assert np.sqrt(np.mean(np.add(hidden_db, applied_db) ** 2)) <= 0.1


def test_calibration_follows_drift(rng):
    rounds, keys = 200, {"scheme": "paper", "sequences": "tones", "channel__gain_drift_db": 5}
    results = Sim(4, "lab", **keys).run(temperatures(rng, rounds, 4))[rounds // 2 :]
    # An uplink drifts against its downlink by up to 0.02 dB per round, and a correction is up to
    # 4 rounds old. With as much lag in the filter that is 0.16 dB, of 76 °C above the low end.
    assert rmse(results) < 76 * (10 ** (0.16 / 10) - 1)
    assert coverage(results) >= 0.95 - binomial_reach(0.95, len(results))
    assert len(ok(results)) >= 0.95 * len(results)


def test_without_calibration_the_error_is_large_and_never_ok(rng):
    results = Sim(8, "lab", scheme="paper", calibration=False).run(temperatures(rng, 10, 8))
    assert rmse(results) > 8
    assert all("gain_error" in r.reasons for r in results)


def test_without_inversion_fading_breaks_the_result(rng):
    readings, keys = temperatures(rng, 30, 8), {"scheme": "paper", "symbols": 4000}
    inverted = Sim(8, "fading", **keys).run(readings)
    raw = Sim(8, "fading", inversion="off", **keys).run(readings)
    assert rmse(inverted) < 76 / np.sqrt(4000) * (1 + 3 / np.sqrt(60))
    assert rmse(raw) > 5 * rmse(inverted)
    assert not ok(raw)


def test_power_control_shuts_fewer_nodes_out(rng):
    readings, keys = temperatures(rng, 200, 8), {"scheme": "paper", "channel__fading": "rayleigh"}

    def shut_out(enabled):
        sim = Sim(8, "fading", power_control=enabled, channel__path_loss_spread_db=0, **keys)
        return sum("cannot_invert" in r.reasons for r in sim.run(readings)[30:])

    # A node sits out in a fade below 1/4 of its power's share of the peak: 0.41 of a tenth.
    assert shut_out(True) == 0
    assert shut_out(False) >= stats.binom(170, 8 * 0.041 / 4).ppf(0.01) > 5


def test_power_control_raises_the_level_where_noise_is_the_limit(rng):
    readings, keys = temperatures(rng, 160, 3), {"sequences": "tones", "snr_db": 17}
    fixed, free = (Sim(3, "ideal", power_control=on, **keys).run(readings) for on in (False, True))
    widths = [np.mean([r.high - r.low for r in results[-20:]]) for results in (fixed, free)]
    assert widths[1] < 0.75 * widths[0]


def test_beacons_survive_25_ppm_at_2400_megahertz(rng):
    keys = {"channel__carrier_hz": 2.4e9, "channel__oscillator_ppm": 25, "seed": 2}
    sim = Sim(24, "lab", **keys)
    draws = sim.air.draws
    offsets = [draws.flaws(RadioId(Role.NODE, k)).offset for k in range(24)]
    assert np.abs(np.subtract(offsets, draws.flaws(FUSION).offset)).max() * 2e6 > 100e3
    results = sim.run(temperatures(rng, 10, 24))
    assert len(ok(results)) >= 9
    assert not far_off(results)


@pytest.mark.parametrize(
    ("channel", "snr_db"), [("ideal", -10), ("lab", -5), ("lab", 3), ("lab", 60), ("cheap", 50)]
)
def test_weak_and_strong_signals_give_sound_results(channel, snr_db, rng):
    rounds = 15 if snr_db > 0 else 5  # Deep in noise, beacons are long.
    results = Sim(3, channel, snr_db=snr_db).run(temperatures(rng, rounds, 3))
    assert len(ok(results)) >= rounds - 1
    assert not far_off(results)


def test_many_nodes_are_counted_exactly_and_a_lost_one_is_named(rng):
    readings = temperatures(rng, 5, 129)
    readings[2, :40] = np.nan
    sim = Sim(129, "ideal", function="count,sum")
    results = sim.run(readings[:4])
    del sim.nodes[77]
    results += sim.run(readings[4:])
    assert [result.value for result in results[::2]] == [129, 129, 89, 129, 128]
    assert len(ok(results)) == 8
    assert not far_off(results)
    # As at any size, the error per node is the readings' mean deviation over √M.
    assert (results[7].high - results[7].low) / 3.92 / 129 < 1.5 * 1.2 / np.sqrt(1000)
    assert (results[-1].reasons, results[-1].missing) == (["nodes_lost"], ["node77"])


@pytest.mark.parametrize("symbols", [8, 25])
def test_the_papers_intervals_hold_with_few_symbols(symbols, rng):
    results = Sim(8, "ideal", scheme="paper", symbols=symbols).run(temperatures(rng, 300, 8))
    assert coverage(results) == pytest.approx(0.95, abs=binomial_reach(0.95, 300))


@pytest.mark.parametrize(
    ("reading", "keys"), [(-54.99, {"scheme": "paper"}), (21.3, {"sequences": "tones"})]
)
def test_a_burst_of_a_few_converter_steps_is_not_biased(reading, keys):
    results = Sim(4, "lab", snr_db=40, **keys).run([[reading] * 4] * 40)
    assert len(ok(results)) == 40
    assert coverage(results) >= 0.95 - binomial_reach(0.95, 40)


def test_many_nodes_with_wrong_gains_are_never_ok():
    [result] = Sim(130, "ideal", channel__hidden_gain_db=3, calibration=False).compute([20.0] * 130)
    assert result.reasons == ["gain_error"]
