"""Boards that run faster than the link. The virtual board resamples with a filter of its own."""

import numpy as np
import pytest

from sdr_comac.link.beacon import Beacon
from sdr_comac.phy.dither import IN_BAND_SHARE, less_dither
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform
from tests.hardware.support import RATE_HZ, send_and_wait, wait_until

PAIRS = [("uhd", 8e6), ("plutosdr", 2.4e6), ("hackrf", 8e6), ("lime", 30.72e6 / 8)]


def tones(times):
    return 0.3 * np.exp(2j * np.pi * 0.07 * times) + 0.2 * np.exp(2j * np.pi * 0.44 * times)


def lag_of(samples):
    """Return the time, modulo 100 samples and to a twentieth of one, at which `tones` begin."""
    lags = np.arange(0, 100, 0.05)
    errors = np.abs(samples[:200] - tones(lags[:, None] + np.arange(200))).max(axis=1)
    return lags[errors.argmin()]


@pytest.mark.parametrize(("board", "rate_hz"), PAIRS)
def test_reads_give_the_airs_samples_however_they_are_cut(lab, rng, board, rate_hz):
    lab.air.signal, radio = tones, lab.radio(board, sample_rate_hz=rate_hz)
    block = radio.read(200)
    lag, cursor = lag_of(block.samples) - block.time, block.time + 200
    for count, skip in zip([0, 1, *rng.integers(50_000, size=7)], [0, 3, 70_000] * 3, strict=True):
        block = radio.read(int(count), cursor + skip if skip else None)
        assert (block.time, block.lost) == (cursor + skip, False)
        wanted = tones(lag + block.time + np.arange(count))
        np.testing.assert_allclose(block.samples, wanted, atol=0.03)
        cursor = block.time + int(count)
    passed = radio.read(10, 5)
    assert (passed.time, passed.lost) == (cursor, True)


def test_a_timed_burst_reaches_the_air_at_its_time(lab):
    lab.air.signal, radio = tones, lab.radio("uhd", "stamp_delay=0", sample_rate_hz=8e6)
    block = radio.read(200)
    lag = round(lag_of(block.samples) - block.time) % 100
    at, late = send_and_wait(radio, burst := tones(np.arange(3000)).astype(np.complex64))
    assert not late
    np.testing.assert_allclose(lab.air.sent()[at + lag :][20:2980], burst[20:2980], atol=0.002)


def test_a_burst_below_the_converters_step_keeps_its_amplitude(lab):
    burst = (0.3 / 128 * np.exp(0.5j * np.pi * np.arange(100_000))).astype(np.complex64)
    send_and_wait(lab.radio("hackrf", sample_rate_hz=8e6), burst)
    sent = lab.air.sent()
    amplitude = abs(np.vdot(np.exp(0.5j * np.pi * np.arange(len(sent))), sent)) / len(burst)
    assert amplitude == pytest.approx(0.3 / 128, rel=0.01)


def converter_spectrum(lab, monkeypatch, make_burst):
    """Return the power at each frequency of what a HackRF at 8 MS/s is given, over the burst."""
    radio, written = lab.radio("hackrf", sample_rate_hz=8e6), []
    monkeypatch.setattr(radio._radio._tx, "write", lambda codes: written.append(codes) or True)
    send_and_wait(radio, burst := make_burst(radio.capabilities))
    samples = written[0][: 1 << 19] @ [1 / 128, 1j / 128]
    spectrum = np.abs(np.fft.fft(samples)) ** 2 / len(samples) / (4 * len(burst))
    return np.fft.fftfreq(len(samples), 1 / 8e6), spectrum


def test_a_beacon_stays_in_its_band_at_the_converter(lab, monkeypatch):
    modem, frame = Modem(Waveform(), 8), Beacon(round=1).encode()
    frequency_hz, spectrum = converter_spectrum(
        lab, monkeypatch, lambda radio: modem.modulate(frame, radio.peak_amplitude)
    )
    assert spectrum[np.abs(frequency_hz - 510e3) <= 400e3].sum() > 0.99 * spectrum.sum()


@pytest.mark.parametrize("power_steps", [0.05, 1.5])
def test_a_node_allows_for_the_radios_dither_in_the_band(lab, monkeypatch, power_steps):
    def weak(radio):
        amplitude = np.sqrt(less_dither(power_steps, radio.dithers_at)) / 128
        return (amplitude * np.exp(1.6j * np.arange(80_000))).astype(np.complex64)

    frequency_hz, spectrum = converter_spectrum(lab, monkeypatch, weak)
    in_band = spectrum[np.abs(frequency_hz - 510e3) <= IN_BAND_SHARE * RATE_HZ / 2].sum()
    assert in_band * 128**2 == pytest.approx(power_steps, rel=0.015)


def test_a_single_sample_on_the_boards_rail_still_shows(lab):
    radio = lab.radio("uhd", sample_rate_hz=8e6)
    decode = radio._radio._rx.format.decode

    def spiked(codes, out):
        decode(codes, out)
        out[len(out) // 2] = 1

    assert not radio.capabilities.clips(radio.read(1000).samples)
    radio._radio._rx.format.decode = spiked
    assert radio.capabilities.clips(radio.read(1000).samples)


@pytest.mark.parametrize("board", ["uhd", "lime"])
def test_each_block_that_a_loss_touches_is_marked(lab, board):
    lab.air.signal, radio = tones, lab.radio(board, "lose_at=9000", sample_rate_hz=4e6)
    blocks = [radio.read(200), *(radio.read(11) for _ in range(900))]
    lag = lag_of(blocks[0].samples) - blocks[0].time
    assert any(block.lost for block in blocks)
    assert not blocks[-1].lost
    for block in blocks[1:]:
        error = np.abs(block.samples - tones(lag + block.time + np.arange(11))).max()
        assert block.lost or error < 0.03


def test_a_transmitter_and_a_receiver_at_different_rates_keep_to_their_timing(lab, rng):
    radio = lab.radio("hackrf", receiver="rtlsdr", sample_rate_hz=8e6)
    timing = lab.flowgraph.fusion_radio().timing(RATE_HZ, lab.flowgraph.fusion_receiver())
    for _ in range(4):
        lab.air.bursts.clear()
        lead = round(timing.lead_s * RATE_HZ) + int(rng.integers(50_000))
        at, late = send_and_wait(radio, tones(np.arange(3000)).astype(np.complex64), lead)
        delay_s = (np.argmax(np.abs(lab.air.sent()) > 0.05) - at) / RATE_HZ
        assert not late
        assert 0 <= delay_s - timing.latency_s <= timing.jitter_s


def test_on_the_wall_clock_a_read_after_a_pause_starts_at_the_present(paced_lab):
    paced_lab.air.signal, radio = tones, paced_lab.radio("uhd", sample_rate_hz=4e6)
    end = radio.read(1000).time + 1000
    wait_until(lambda: radio.now() > end + 10_000)
    radio.idle(0)
    block = radio.read(1000)
    assert (block.lost, block.time > end + 9000) == (True, True)
    np.testing.assert_allclose(
        block.samples, tones(lag_of(block.samples) + np.arange(1000)), atol=0.03
    )
