"""The reference channels against their definitions."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac import ComacError
from sdr_comac.channel.air import Air
from sdr_comac.channel.draws import FUSION, NOMINAL_LEVEL, RX, TX, RadioId, Role
from sdr_comac.channel.impairments.delay import DELAY_REACH, delay_taps
from sdr_comac.config.link import air_for
from sdr_comac.config.load import load_flowgraph
from sdr_comac.phy.dsp import phasor

NODE = RadioId(Role.NODE, 0)
DRAWS = 4000


def make_air(model, nodes=1, snr_db=20, seed=0, **impairments):
    keys = {"network.nodes": nodes, "network.snr_db": snr_db, "network.seed": seed}
    keys |= {f"channel.{key}": value for key, value in {"model": model, **impairments}.items()}
    return Air(air_for(load_flowgraph(None, keys)))


def level(samples, frequency):
    window = np.hanning(len(samples))
    turned = samples * np.exp(-2j * np.pi * frequency * np.arange(len(samples)))
    return abs(turned @ window / window.sum()) ** 2


@pytest.mark.parametrize(("model", "sps"), [("ideal", 1), ("fading", 4)])
def test_noise_is_white_gaussian_at_the_stated_snr(model, sps):
    count = 200_000
    noise = make_air(model, snr_db=13).receive(FUSION, 0, count, 0.0).astype(np.complex128)
    expected = sps * NOMINAL_LEVEL / 10**1.3
    assert np.mean(np.abs(noise) ** 2) / expected == pytest.approx(1, abs=4 / np.sqrt(count))
    assert stats.kstest(noise.real / np.sqrt(expected / 2), "norm").pvalue > 1e-3
    for product in (noise * noise, noise[1:] * noise[:-1].conj()):
        assert abs(product.mean()) / expected < 5 / np.sqrt(count)


def test_noise_depends_on_seed_radio_and_index_alone():
    whole = make_air("lab").receive(NODE, 1000, 5000, 50.0)
    other = make_air("lab")
    later, earlier = other.receive(NODE, 3333, 2667, 50.0), other.receive(NODE, 1000, 2333, 50.0)
    np.testing.assert_array_equal(np.concatenate([earlier, later]), whole)
    assert not np.array_equal(other.receive(FUSION, 1000, 5000, 50.0), whole)
    assert not np.array_equal(make_air("lab", seed=1).receive(NODE, 1000, 5000, 50.0), whole)


def test_the_order_in_which_bursts_arrive_does_not_matter(rng):
    bursts = (rng.normal(size=(5, 3000, 2)) @ [0.1, 0.1j]).astype(np.complex64)
    heard = []
    for order in ([0, 1, 2, 3, 4], [3, 1, 4, 0, 2]):
        air = make_air("fading", nodes=5)
        for k in order:
            air.transmit(RadioId(Role.NODE, k), bursts[k], 100, 0.0)
        heard.append(air.receive(FUSION, 0, 4000, 30.0))
    np.testing.assert_array_equal(*heard)


def test_the_weakest_node_has_ten_decibels_of_headroom():
    air = make_air("lab", nodes=20, snr_db=80, fading="none", bits=0, dc_dbfs="off", image_db="off")
    powers = []
    for k in range(20):
        air.transmit(RadioId(Role.NODE, k), phasor(0.25, 2000), 3000 * k + 100, 0.0)
        samples = air.receive(FUSION, 3000 * k + 300, 1500, 0.0) / air.draws.chain_gain(
            FUSION, RX, 0
        )
        powers.append(10 * np.log10(np.mean(np.abs(samples) ** 2) / NOMINAL_LEVEL))
    assert min(powers) == pytest.approx(10, abs=0.01)
    assert 22 < max(powers) < 36


@pytest.mark.parametrize(
    ("model", "changes", "k_factor"),
    [("fading", {}, 10**0.6), ("cheap", {}, 10**0.3), ("fading", {"fading": "rayleigh"}, 0)],
)
def test_fades_follow_rices_law(model, changes, k_factor):
    draws = make_air(model, hidden_gain_db=0, **changes).draws
    gains = np.array([abs(draws.fades(epoch)[0].sum()) for epoch in range(DRAWS)])
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    assert stats.kstest(gains / np.sqrt(10 * NOMINAL_LEVEL), law.cdf).pvalue > 1e-3


def test_cheap_has_three_taps_that_spread_over_200_ns():
    draws = make_air("cheap").draws
    powers = np.mean([np.abs(draws.fades(epoch)[0]) ** 2 for epoch in range(DRAWS)], axis=0)
    variance = np.cov(draws.tap_delays / 2e6, aweights=powers, bias=True)
    assert len(powers) == 3
    assert np.sqrt(variance) == pytest.approx(200e-9, rel=4 / np.sqrt(DRAWS))


def test_the_channel_is_reciprocal_at_each_frequency():
    plain = {"hidden_gain_db": 0, "bits": 0, "dc_dbfs": "off", "image_db": "off", "untimed_s": 0}
    air = make_air("cheap", snr_db=80, **plain)
    offset = air.draws.flaws(NODE).offset - air.draws.flaws(FUSION).offset
    gains = []
    for at, frequency in ((100, 0.15), (10_000, 0.35)):
        air.transmit(FUSION, phasor(frequency, 4000), at, 0.0)
        air.transmit(NODE, phasor(frequency - offset, 4000), at, 0.0)
        gains.append(level(air.receive(NODE, at + 200, 3000, 0.0), frequency - offset))
        assert level(air.receive(FUSION, at + 200, 3000, 0.0), frequency) / gains[-1] == (
            pytest.approx(1, rel=1e-3)
        )
    assert gains[0] / gains[1] != pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("model", "ppm", "hidden_db"), [("lab", 2, 3), ("cheap", 25, 3)])
def test_oscillators_and_hidden_gains_fill_their_ranges(model, ppm, hidden_db):
    draws = make_air(model, nodes=500).draws
    flaws = [draws.flaws(RadioId(Role.NODE, k)) for k in range(500)]
    for values, limit in (
        ([f.offset * 2e6 / 915 for f in flaws], ppm),
        ([f.hidden_db[TX] for f in flaws], hidden_db),
        ([f.hidden_db[RX] for f in flaws], hidden_db),
        ([f.path_db for f in flaws], 10),
    ):
        assert stats.kstest(values, stats.uniform(-limit, 2 * limit).cdf).pvalue > 1e-3


def test_cheap_gains_drift_half_a_decibel_in_1000_results():
    draws = make_air("cheap").draws
    ratio = draws.chain_gain(NODE, TX, 1000) / draws.chain_gain(NODE, TX, 0)
    assert abs(20 * np.log10(ratio)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "first", "last"),
    [({"start_error_symbols": 4}, -16, 16), ({"untimed_s": 0.02}, 0, 40_000)],
)
def test_bursts_start_anywhere_within_their_error(changes, first, last):
    air, pulse = make_air("ideal", snr_db=80, **changes), np.hanning(41).astype(np.complex64)
    errors = []
    for at in range(100, 150 * 50_000, 50_000):
        air.transmit(NODE, pulse, at, 0.0)
        powers = np.abs(air.receive(FUSION, at - 100, last + 300, 0.0)) ** 2
        near = slice(max(powers.argmax() - 30, 0), powers.argmax() + 30)
        errors.append(np.average(np.arange(len(powers))[near], weights=powers[near]) - 120)
        air.forget(at, at)
    assert stats.kstest(errors, stats.uniform(first, last - first).cdf).pvalue > 1e-3
    assert stats.kstest(np.mod(errors, 1), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("model", "bits", "flaw_db"), [("lab", 12, -40), ("cheap", 8, -30)])
def test_converters_round_and_clip_and_mixers_leak(model, bits, flaw_db):
    air = make_air(model, snr_db=40, untimed_s=0, fading="none", delay_spread_s=0)
    offset = air.draws.flaws(NODE).offset - air.draws.flaws(FUSION).offset
    air.transmit(NODE, phasor(0.2031, 60_000, gain=0.9), 100, 0.0)
    samples = air.receive(FUSION, 200, 50_000, 54.0)
    steps = samples.view(np.float32) * 2 ** (bits - 1)
    np.testing.assert_array_equal(steps, np.round(steps))
    signal = level(samples, 0.2031 + offset)
    measured = {
        "receiver's DC": level(samples, 0),
        "leakage": level(samples, offset) / signal * 0.9**2,
        "transmitter's image": level(samples, offset - 0.2031) / signal,
        "receiver's image": level(samples, -offset - 0.2031) / signal,
    }
    for name, power in measured.items():
        assert 10 * np.log10(power) == pytest.approx(flaw_db, abs=0.3), name
    loud = air.receive(FUSION, 200, 5000, 70.0).real
    assert (loud.min(), loud.max()) == (-1, 1 - 2 ** (1 - bits))


@pytest.mark.parametrize(("rate_hz", "keys"), [(20e6, {}), (61.44e6, {}), (2e6, {"rice_k_db": 20})])
def test_the_delay_spread_is_the_stated_one_at_any_rate(rate_hz, keys, caplog):
    keys = {f"channel.{key}": value for key, value in keys.items()} | {"channel.model": "cheap"}
    keys |= {"network.sample_rate_hz": rate_hz, "channel.delay_spread_s": 500e-9}
    draws = Air(air_for(load_flowgraph(None, keys))).draws
    powers = np.mean([np.abs(draws.fades(epoch)[0]) ** 2 for epoch in range(DRAWS)], axis=0)
    variance = np.cov(draws.tap_delays / rate_hz, aweights=powers, bias=True)
    assert np.sqrt(variance) == pytest.approx(500e-9, rel=4 / np.sqrt(DRAWS))
    peaks = delay_taps(draws.tap_delays).argmax(axis=1) - DELAY_REACH
    np.testing.assert_array_equal(peaks, np.round(draws.tap_delays))
    assert "the link allows for 8" in caplog.text


def test_an_echo_too_late_to_emulate_is_refused():
    with pytest.raises(ComacError, match="delay_spread_s needs an echo 1549 samples late"):
        make_air("cheap", delay_spread_s=500e-9, rice_k_db=60)


@pytest.mark.parametrize("delay_spread_s", [1e-9, 200e-9])
def test_without_fading_echoes_leave_the_gain_at_the_bands_centre(delay_spread_s):
    air = make_air("ideal", nodes=5, snr_db=80, delay_spread_s=delay_spread_s)
    for k in range(5):
        air.transmit(RadioId(Role.NODE, k), phasor(0.255, 2000), 3000 * k + 100, 0.0)
        samples = air.receive(FUSION, 3000 * k + 300, 1500, 0.0)
        assert level(samples, 0.255) / NOMINAL_LEVEL == pytest.approx(10, rel=2e-3)
    assert np.std(air.draws.tap_delays / 2e6) == pytest.approx(delay_spread_s)
