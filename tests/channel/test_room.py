"""Each impairment of `room` against its law."""

import numpy as np
import pytest
from scipy import signal, special, stats

from sdr_comac import ComacError
from sdr_comac.channel.draws import FUSION, TX, WEAKEST_GAIN, RadioId, Role
from sdr_comac.channel.impairments.phase_noise import PhaseNoise
from sdr_comac.phy.dsp import phasor
from tests.channel.test_air import NODE, level, make_air
from tests.networks import Sim

RATE_HZ = 2e6
CLEAN = {
    **dict.fromkeys(["hidden_gain_db", "bits", "oscillator_ppm", "start_error_symbols"], 0),
    **dict.fromkeys(["gain_step_error_db", "tilt_db", "phase_noise_deg", "wander_hz"], 0),
    **dict.fromkeys(["dc_dbfs", "image_db", "compression_db"], "off"),
}


def only(*keys, nodes=1, **changes):
    """`room` with its fading, and only these of its other impairments."""
    kept = {key: value for key, value in CLEAN.items() if key not in keys}
    return make_air("room", nodes, snr_db=80, path_loss_spread_db=0, **kept | changes)


def uplink(air, at, node=NODE, frequency=0.255, amplitude=1.0, gain_db=0.0):
    air.transmit(node, phasor(frequency, 600, gain=amplitude), at, gain_db)
    gain = level(air.receive(FUSION, at + 100, 400, 0.0), frequency) / WEAKEST_GAIN
    air.forget(at + 700, at + 700)
    return gain


def downlink(air, at):
    air.transmit(FUSION, phasor(0.255, 600), at, 0.0)
    return level(air.receive(NODE, at + 100, 400, 0.0), 0.255) / WEAKEST_GAIN


def test_fading_follows_rices_law_and_jakess_spectrum():
    air, k_factor, nodes = only(nodes=40), 10**0.6, 40
    times = np.arange(0, 20 * RATE_HZ, 0.01 * RATE_HZ)
    gains = np.array([air._path(k, False).at(times)[0] for k in range(nodes)]) / WEAKEST_GAIN**0.5
    law = stats.rice(np.sqrt(2 * k_factor), scale=np.sqrt(0.5 / (k_factor + 1)))
    assert stats.kstest(abs(gains[:, ::97]).ravel(), law.cdf).pvalue > 1e-3
    scattered = gains - gains.mean(axis=1, keepdims=True)
    for lag in (3, 8, 13, 20):
        found = (scattered[:, lag:] * scattered[:, :-lag].conj()).real.mean(axis=1) * (k_factor + 1)
        expected = special.j0(2 * np.pi * 3 * lag * 0.01)
        assert found.mean() == pytest.approx(expected, abs=4 * float(stats.sem(found)) + 1 / 60)


def test_the_fade_moves_within_a_burst_whatever_the_reads():
    air, count = only(), 200_000
    air.transmit(NODE, phasor(0.255, count), 0, 0.0)
    whole = air.receive(FUSION, 0, count, 0.0)
    expected = air._path(0, False).at(np.arange(0.0, count, 1000))[0]
    np.testing.assert_allclose(abs(whole[::1000]), abs(expected), atol=1e-3 * WEAKEST_GAIN**0.5)
    full = make_air("room")
    full.transmit(FUSION, phasor(0.255, 5000), 100, 0.0)
    parts = [full.receive(NODE, *span, 40.0) for span in ((0, 1234), (1234, 4000), (0, 5234))]
    np.testing.assert_allclose(np.concatenate(parts[:2]), parts[2], atol=2**-11)


@pytest.mark.parametrize("doppler_hz", [3, 0])
@pytest.mark.parametrize("antennas", ["shared", "separate"])
def test_only_a_shared_antenna_is_reciprocal(antennas, doppler_hz):
    airs = [only(antennas=antennas, doppler_hz=doppler_hz, seed=seed) for seed in range(100)]
    up, down = np.array([(uplink(air, 1000), downlink(air, 1000)) for air in airs]).T
    expected = pytest.approx(1, abs=1e-3) if antennas == "shared" else pytest.approx(0, abs=0.35)
    assert np.corrcoef(up, down)[0, 1] == expected


def test_the_amplifier_has_its_1_db_point_3_db_above_full_power():
    air = only("compression_db", fading="none")
    for amplitude, gain_db in ((1.0, 0), (0.5, 0), (1.0, -10), (10**0.15, 0)):
        sent = amplitude**2 * 10 ** (gain_db / 10)
        expected = (1 - (1 - 10**-0.05) * sent / 10**0.3) ** 2
        found = uplink(air, 1000, amplitude=amplitude, gain_db=gain_db) / sent
        assert found == pytest.approx(expected, rel=1e-3)
    assert found == pytest.approx(10**-0.1, rel=1e-3)


def test_each_gain_step_has_its_own_lasting_error():
    air, steps = only("gain_step_error_db", nodes=10, fading="none"), range(-30, 1)
    nodes = [RadioId(Role.NODE, k) for k in range(10)]
    errors_db = [20 * np.log10(air.draws.step_gain(n, TX, g)) - g for n in nodes for g in steps]
    assert stats.kstest(errors_db, stats.norm(0, 0.3).cdf).pvalue > 1e-3
    found = [10 * np.log10(uplink(air, at, gain_db=g)) - g for at, g in ((1000, -30), (9000, -29))]
    assert found[1] - found[0] == pytest.approx(errors_db[1] - errors_db[0], abs=0.02)


def test_transmitter_and_receiver_each_tilt_by_up_to_half_a_decibel():
    tilts_db = []
    for seed in range(200):
        air = only("tilt_db", fading="none", seed=seed)
        low, centre, high = (uplink(air, 1000, frequency=f) for f in (0.055, 0.255, 0.455))
        assert centre == pytest.approx(1, rel=1e-3)
        tilts_db.append(5 * np.log10(high / low))
    assert stats.kstest(tilts_db, stats.triang(0.5, -1, 2).cdf).pvalue > 1e-3


def test_phase_noise_has_one_degree_and_a_corner_at_20_khz():
    air, count = only("phase_noise_deg", fading="none"), 200_000
    air.transmit(NODE, phasor(0.255, count), 0, 0.0)
    phase = np.angle(air.receive(FUSION, 0, count, 0.0) * phasor(-0.255, count), deg=True)
    assert phase.std() == pytest.approx(np.sqrt(2), rel=4 / np.sqrt(count / 32))  # two oscillators
    hz, density = signal.welch(phase, RATE_HZ, nperseg=2048)
    for low, high in ((2e3, 10e3), (15e3, 25e3), (60e3, 100e3)):
        band = (hz > low) & (hz < high)
        law = 2 * 2 / (np.pi * 20e3) / (1 + (hz[band] / 20e3) ** 2)
        assert np.mean(density[band] / law) == pytest.approx(1, abs=5 / np.sqrt(100 * band.sum()))


def test_the_frequency_wanders_by_5_hz_over_a_second(rng):
    def frequency_hz(oscillator, time_s):
        samples = oscillator(np.ones(2001, np.complex64), int(time_s * RATE_HZ))
        return np.angle(samples[-1] / samples[0]) / (2 * np.pi * 1e-3)

    oscillators = [PhaseNoise(0, 20e3, 5, RATE_HZ, 1, rng) for _ in range(600)]
    now, later = (np.array([frequency_hz(each, t) for each in oscillators]) for t in (7, 8))
    assert now.std() == pytest.approx(5, rel=4 / np.sqrt(2 * 600))
    assert np.corrcoef(now, later)[0, 1] == pytest.approx(np.exp(-1), abs=4 / np.sqrt(600))


def test_a_burst_within_the_hosts_delay_is_dropped_as_late():
    sim = Sim(1, "room")
    radio = sim.radios[0]
    for delay_s, late in ((0.0269, True), (0.0271, False)):
        radio.send(phasor(0.255, 100), radio.now() + int(delay_s * RATE_HZ))
        assert (radio.read(10).late, sim.air.stored_samples == 0) == (late, late)


@pytest.mark.parametrize(
    "text", ["time_s,a,b\n0,-60,-7\n1,-50,-7\n", "Walk\nt;a;b\n5,0;-60;-7\n6,0;-50;-7"]
)
def test_a_trace_is_played_forwards_and_backwards_at_a_mean_of_1(text, tmp_path):
    (tmp_path / "walk.csv").write_text(text)
    air = only(nodes=2, trace=tmp_path / "walk.csv")
    moving = np.array([uplink(air, at) for at in range(1000, int(4.2 * RATE_HZ), 100_000)])
    assert (moving.min(), moving.max()) == pytest.approx((2 / 11, 20 / 11), rel=0.12)
    np.testing.assert_allclose(moving[40:], moving[:-40], rtol=1e-2)
    assert uplink(air, 10_000_000, RadioId(Role.NODE, 1)) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,a\n0,1\n", "two rows or more"),
        ("t,a\n0,1\n1,x\n", "line 3"),
        ("t,a\n0,x\n1,1\n2,1\n", "line 2"),
        ("t,a\nn/a,1\n1,1\n2,1\n", "line 2"),
        ("t,a,b\n0,1,2\n1,,2\n", "line 3"),
        ("t,a\n1,1\n1,2\n", "must rise"),
        ("t,a\n0,1\n1,1e4\n", "in dB"),
    ],
)
def test_a_bad_trace_is_refused_by_its_cause(text, words, tmp_path):
    (tmp_path / "walk.csv").write_text(text)
    with pytest.raises(ComacError, match=words):
        only(trace=tmp_path / "walk.csv")
