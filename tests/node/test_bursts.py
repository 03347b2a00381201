"""What nodes really send, caught between the node and the air."""

import numpy as np
import pytest

from sdr_comac.link.layout import layout_of
from sdr_comac.phy.dither import IN_BAND_SHARE, less_dither
from sdr_comac.phy.waveform import BANDWIDTH_SYMBOL_RATES, OFFSET_CYCLES
from tests.networks import Sim


def bursts_of(sim, rows):
    """Return (beacon, node, samples) for each burst of some rounds."""
    sim.start()
    sent, caught = [], []
    for k, radio in sim.radios.items():
        radio.on_send = lambda samples, at, k=k: (sent.append((k, samples)), (samples, at))[1]

    def collect(measured):
        caught.extend((measured.exchange.beacon, k, samples) for k, samples in sent)
        sent.clear()

    sim.center.watchers.append(collect)
    sim.results = sim.run(rows)
    return caught


@pytest.mark.parametrize("channel", ["ideal", "fading"])
@pytest.mark.parametrize("keys", [{"scheme": "paper"}, {"sequences": "tones"}, {"phases": 4}])
def test_the_envelope_is_constant_in_a_data_slot(channel, keys, rng):
    sim = Sim(3, channel, **keys)
    sps, checked = sim.link.schedule.waveform.samples_per_symbol, 0
    for beacon, _, samples in bursts_of(sim, rng.uniform(10, 30, (2, 3))):
        [data] = layout_of(beacon).data
        for slot in range(data.count):
            envelope = np.abs(samples[(data.start + slot * data.period) * sps :])
            envelope = envelope[: data.sent_symbols * sps]
            np.testing.assert_allclose(envelope, envelope[0], rtol=1e-5)
            checked += bool(envelope[0])
    assert checked >= 6


@pytest.mark.parametrize("bits", [0, 8])
def test_no_node_exceeds_its_peak_and_sitting_out_shows(bits, rng):
    keys = {"channel__fading": "rayleigh", "channel__path_loss_spread_db": 0, "channel__bits": bits}
    sim = Sim(6, "fading", scheme="paper", power_control=False, symbols=200, **keys)
    caught = bursts_of(sim, rng.uniform(120, 130, (25, 6)))
    peak = sim.radios[0].capabilities.peak_amplitude
    assert 0.95 * peak < max(np.abs(samples).max() for *_, samples in caught) <= peak
    short = [result for result in sim.results if result.nodes < 6]
    assert any("cannot_invert" in result.reasons for result in short)
    assert all(result.status != "ok" for result in short)


def test_a_small_reading_is_sent_in_a_fade_that_would_shut_out_a_large_one():
    keys = {"channel__fading": "rayleigh", "channel__path_loss_spread_db": 0}

    def sat_out(reading):
        sim = Sim(6, "fading", scheme="paper", power_control=False, symbols=100, **keys)
        return sum("cannot_invert" in r.reasons for r in sim.run([[reading] * 6] * 20))

    assert sat_out(-54.0) == 0
    assert sat_out(130.0) >= 3


@pytest.mark.parametrize("keys", [{}, {"sequences": "tones"}, {"phases": 3}, {"symbols": 100}])
def test_99_percent_of_a_burst_lies_in_the_stated_bandwidth(keys, rng):
    sim = Sim(4, "fading", channel__oscillator_ppm=0, **keys)
    bursts = bursts_of(sim, rng.uniform(10, 30, (5, 4)))
    assert len(bursts) >= 20
    for *_, samples in bursts:
        spectrum = np.abs(np.fft.fft(samples, 1 << 15)) ** 2
        near = np.abs(np.fft.fftfreq(1 << 15) - OFFSET_CYCLES) <= BANDWIDTH_SYMBOL_RATES / 4 / 2
        assert spectrum[near].sum() >= 0.99 * spectrum.sum()


@pytest.mark.parametrize("power_steps", [0.01, 0.3, 0.89, 2.0, 50.0])
def test_dither_leaves_the_power_in_the_band_as_asked(power_steps, rng):
    count = 400_000
    parts = np.sqrt(less_dither(power_steps)) * np.cos(rng.uniform(0, 2 * np.pi, count))
    dither = np.floor(parts + rng.random(count)) - parts
    in_band = 2 * np.mean(parts**2) + 2 * np.mean(dither**2) * IN_BAND_SHARE
    assert in_band == pytest.approx(power_steps, rel=0.02)


def test_complex_inversion_undoes_the_pilots_phase():
    keys = {"channel__oscillator_ppm": 0, "channel__start_error_symbols": 0, "phases": 4}
    for inversion, aligned in (("complex", True), ("amplitude", False)):
        sim = Sim(1, "fading", scheme="paper", inversion=inversion, snr_db=50, **keys)
        offsets = []
        for _ in range(5):
            sim.compute([100.0])
            [measured] = sim.passes
            [window] = [window for window in measured.windows if window.label == "data"]
            symbols = measured.exchange.samples[window.start :][: window.num_samples]
            offsets.append(abs(np.angle(np.sum(symbols**4))))
        assert (max(offsets) < 0.05) == aligned


def test_one_radio_stands_in_for_several_nodes(tmp_path, rng):
    path = tmp_path / "shared.toml"
    path.write_text('[[node]]\nname = "a"\n[[node]]\nhost = "a"\n[[node]]\nhost = "a"\n[[node]]\n')
    sim = Sim(4, "lab", path=path, seed=1)
    caught = bursts_of(sim, rng.uniform(15, 25, (6, 4)))
    assert {k for _, k, _ in caught} == {0, 3}
    assert max(np.abs(samples).max() for *_, samples in caught) <= 1
    for result in sim.results[1:]:
        assert (result.status, result.nodes) == ("ok", 4)
        assert abs(result.value - result.truth) < result.high - result.low
