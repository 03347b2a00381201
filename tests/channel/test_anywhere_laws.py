"""Each impairment that `anywhere` adds, against its law."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac.channel.draws import FUSION, NOMINAL_LEVEL, RX, TX, WEAKEST_GAIN, RadioId, Role
from sdr_comac.phy.dsp import phasor
from tests.channel.test_air import NODE, level, make_air
from tests.channel.test_room import RATE_HZ, downlink, only, uplink

RECEIVER = RadioId(Role.RECEIVER, 0)
HOURS = int(3 * 3600 * RATE_HZ)
FREQUENCIES = np.array([0.07, 0.255, 0.3, 0.44])


def chord(times):
    """Tones across the band, at any real times."""
    return np.exp(2j * np.pi * np.multiply.outer(times, FREQUENCIES)).mean(axis=-1)


@pytest.mark.parametrize("at", [1000, HOURS])
@pytest.mark.parametrize(
    ("sender", "listener"), [(NODE, FUSION), (FUSION, NODE), (NODE, RECEIVER), (FUSION, RECEIVER)]
)
@pytest.mark.parametrize(("ppm", "doppler_hz"), [(40, 0), (-40, 8), (-1, 8)])
def test_a_burst_is_sampled_by_its_listeners_crystal(ppm, doppler_hz, sender, listener, at):
    """Each ray is the sender's waveform, worked out at the instants of the listener's samples."""
    keys = {"sample_clock": "crystal", "doppler_hz": doppler_hz, "delay_spread_s": 150e-9}
    air = only(oscillator_ppm=2, fault={"node": 0, "offset_ppm": ppm}, **keys)
    offsets = [
        air.draws.flaws(r).offset - air.draws.flaws(FUSION).offset for r in (sender, listener)
    ]
    rates = [1 + offset * RATE_HZ / 915e6 for offset in offsets]
    length = 40_000
    air.transmit(sender, chord(np.arange(length)).astype(np.complex64), at, 0.0)
    counts = int(at * rates[1] / rates[0]) + np.arange(50, length - 50)
    found = air.receive(listener, int(counts[0]), len(counts), 0.0)[::7]
    counts, gains, delays = counts[::7], [WEAKEST_GAIN**0.5], [0]
    if NODE in (sender, listener):
        gains, delays = air._path(0, False).at(counts / rates[1]), air.draws.tap_delays
    expected = 0
    for gain, delay in zip(gains, delays, strict=True):
        sent_at = counts * rates[0] / rates[1] - delay
        carriers = np.exp(2j * np.pi * (offsets[0] * sent_at - offsets[1] * counts))
        expected = expected + gain * carriers * chord(sent_at - at)
    assert np.sqrt(np.mean(abs(found - expected) ** 2) / WEAKEST_GAIN) < 1e-3


def test_start_errors_leakage_and_block_fades_are_the_same_on_crystals():
    heard = []
    for clock in ("exact", "crystal"):
        air = make_air("cheap", snr_db=80, oscillator_ppm=0, bits=0, sample_clock=clock)
        burst = chord(np.arange(3000)) * np.hanning(3000)
        for radio in (NODE, FUSION):
            air.transmit(radio, burst.astype(np.complex64), 1000, 0.0)
        heard.append([air.receive(radio, 0, 50_000, 0.0) for radio in (FUSION, NODE)])
    for exact, crystal in zip(*heard, strict=True):
        for frequency in (0, *FREQUENCIES):
            spectra = [
                np.vdot(phasor(frequency, 50_000), s - s[:900].mean()) for s in (exact, crystal)
            ]
            assert spectra[1] == pytest.approx(spectra[0], rel=0.02)


def test_without_motion_nothing_fades_and_no_shadow_falls():
    air = only(doppler_hz=0, shadow_db=10, sample_clock="crystal", delay_spread_s=100e-9)
    gains = [uplink(air, at) for at in range(1000, HOURS, HOURS // 50)]
    np.testing.assert_allclose(gains, gains[0], rtol=1e-3)


def test_a_fifth_of_the_time_a_link_lies_up_to_10_db_lower():
    nodes, periods, within_s = 10, 200, np.array([0, 0.1, 0.3, 1.99])
    times = RATE_HZ * (2 * np.arange(periods)[:, None] + within_s).ravel()
    clear, shaded = only(nodes=nodes), only(nodes=nodes, shadow_db=10)
    ratios = [
        clear._path(k, False).at(times) / shaded._path(k, False).at(times) for k in range(nodes)
    ]
    before, moving, there, after = 20 * np.log10(np.abs(ratios)).reshape(nodes, periods, 4).T
    np.testing.assert_allclose(there, after, atol=1e-4)
    np.testing.assert_allclose(before[1:], after[:-1], atol=1e-4)
    np.testing.assert_allclose(moving, before + (there - before) / 3, atol=1e-4)
    falls = there > 1e-4
    assert stats.binomtest(falls.sum(), falls.size, 0.2).pvalue > 1e-3
    assert stats.kstest(there[falls], stats.uniform(0, 10).cdf).pvalue > 1e-3
    for one, other in ((falls[1:], falls[:-1]), (falls[:, 1:], falls[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(one.size)


@pytest.mark.parametrize("clock", ["exact", "crystal"])
def test_a_shadow_falls_on_both_directions_and_both_antennas(clock):
    airs = [only(antennas="separate", sample_clock=clock, shadow_db=db) for db in (0, 10)]
    times = range(2_000_000, 120_000_000, 4_000_000)
    gains = np.array([[(uplink(air, at), downlink(air, at)) for at in times] for air in airs])
    up_db, down_db = 10 * np.log10(gains[0] / gains[1]).T
    np.testing.assert_allclose(up_db, down_db, atol=0.02)
    assert 1 < up_db.max() < 10


@pytest.mark.parametrize(("sender", "listener"), [(NODE, FUSION), (FUSION, NODE)])
def test_carriers_and_gains_move_with_time_and_gains_stop_at_3_db(sender, listener):
    air = only(fading="none", warm_up_hz_per_s=10, warm_up_db_per_s=0.1)
    (tx_hz, tx_db), (rx_hz, rx_db) = (air.draws.warm_up(radio) for radio in (sender, listener))
    for at in (0, 10_000_000, 90_000_000, HOURS):
        air.transmit(sender, phasor(0.255, 100_000, at), at, 0.0)
        times = at + np.arange(10, 99_990, 9)
        found = air.receive(listener, at + 10, 99_980, 0.0)[::9] / WEAKEST_GAIN**0.5
        times_s = times / RATE_HZ
        gain_db = np.clip(np.outer([tx_db[TX], rx_db[RX]], times_s), -3, 3).sum(axis=0)
        turns = 0.255 * times + (tx_hz - rx_hz) * times_s**2 / 2
        np.testing.assert_allclose(abs(found), 10 ** (gain_db / 20), rtol=1e-3)
        assert abs(np.angle(found * np.exp(-2j * np.pi * turns))).max() < 0.003


def test_each_radio_and_each_chain_warms_at_a_rate_of_its_own():
    draws = only(warm_up_hz_per_s=10, warm_up_db_per_s=0.1).draws
    rates = [draws.warm_up(RadioId(Role.NODE, k)) for k in range(500)]
    shares = np.array([(hz / 10, tx / 0.1, rx / 0.1) for hz, (tx, rx) in rates]).T
    for each in shares:
        assert stats.kstest(each, stats.uniform(-1, 2).cdf).pvalue > 1e-3
    np.testing.assert_allclose(np.corrcoef(shares), np.eye(3), atol=4 / np.sqrt(500))


@pytest.mark.parametrize(("sender", "listener"), [(NODE, FUSION), (FUSION, NODE)])
def test_each_burst_droops_from_its_own_start(sender, listener):
    air, burst = only(fading="none", droop_db=0.5), phasor(0.255, 150_000)
    burst[8000:20_000] = 0
    expected = abs(burst) * 10 ** (-0.5 * (1 - np.exp(-np.arange(150_000) / RATE_HZ / 5e-3)) / 20)
    for at in (1000, 151_000):
        air.transmit(sender, burst, at, 0.0)
        found = abs(air.receive(listener, at, 150_000, 0.0)) / WEAKEST_GAIN**0.5
        np.testing.assert_allclose(found, expected, atol=4e-4)


@pytest.mark.parametrize(("model", "sps", "centre"), [("ideal", 1, 0), ("fading", 4, 0.255)])
def test_the_spur_stands_over_the_noise_of_one_symbol_rate_from_the_start(model, sps, centre):
    count, frequency = 100_000, centre - 123e3 / RATE_HZ
    clean, air = make_air(model), make_air(model, spur_db=7, spur_offset_hz=-123e3)
    noise = np.mean(abs(clean.receive(FUSION, 0, count, 0.0)) ** 2) / sps
    for at in (0, HOURS):
        spur = air.receive(FUSION, at, count, 0.0) - clean.receive(FUSION, at, count, 0.0)
        assert level(spur, frequency) / noise == pytest.approx(10**0.7, rel=4 / np.sqrt(count))
    np.testing.assert_array_equal(air.receive(NODE, 0, 999, 0.0), clean.receive(NODE, 0, 999, 0.0))
    assert noise == pytest.approx(NOMINAL_LEVEL / 100, rel=4 / np.sqrt(count))


def test_the_blocker_stands_over_the_weakest_beacon_at_every_node():
    keys = {"snr_db": 60, "fading": "none", "bits": 0, "tilt_db": 0, "oscillator_ppm": 20}
    air = make_air("room", 5, blocker_db=6, blocker_offset_hz=-300e3, **keys)
    air.transmit(FUSION, phasor(0.255, 5000), 100, 0.0)
    beacons, blockers = [], []
    for node in (RadioId(Role.NODE, k) for k in range(5)):
        gain = air.draws.chain_gain(node, RX, 0) * air.draws.step_gain(node, RX, 0.0)
        samples = air.receive(node, 200, 4000, 0.0) / gain
        offset = air.draws.flaws(node).offset - air.draws.flaws(FUSION).offset
        beacons.append(level(samples, 0.255 - offset))
        blockers.append(level(samples, -0.15 - offset))
    np.testing.assert_allclose(blockers, 10**0.6 * min(beacons), rtol=0.01)
    assert level(air.receive(FUSION, 200, 4000, 0.0), -0.15) < 1e-4 * min(blockers)


def test_a_blocker_beyond_the_sampled_band_does_not_fold_into_it(caplog):
    airs = make_air("lab"), make_air("lab", blocker_db=20, blocker_offset_hz=-1.7e6)
    np.testing.assert_array_equal(*(air.receive(NODE, 0, 1000, 50.0) for air in airs))
    assert "no node hears the blocker" in caplog.text
