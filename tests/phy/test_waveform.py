import numpy as np
import pytest

from sdr_comac.phy.dsp import Fir, phasor
from sdr_comac.phy.energy import detector_for
from sdr_comac.phy.waveform import Waveform, tone_bins

WAVEFORMS = [Waveform(sps, phases) for sps in (1, 4) for phases in (0, 3, 4)]


@pytest.mark.parametrize("waveform", WAVEFORMS, ids=str)
def test_sequences_have_a_constant_envelope(waveform, rng):
    sequence = waveform.random_sequence(rng, 5000)
    assert len(sequence) == 5000 * waveform.samples_per_symbol
    np.testing.assert_allclose(np.abs(sequence), 1, atol=1e-6)


def test_discrete_phases_come_from_their_set(rng):
    sequence = Waveform(1, num_phases=5).random_sequence(rng, 1000)
    np.testing.assert_allclose(sequence**5, 1, atol=1e-5)
    assert len(set(np.round(np.angle(sequence), 3))) == 5


@pytest.mark.parametrize("waveform", WAVEFORMS, ids=str)
def test_interference_has_the_variance_that_the_receiver_assumes(waveform, rng):
    # The paper's equation for Var[Δ₁] with unit powers: M·K·(K − 1).
    nodes, symbols, trials = 4, 100, 3000
    sps, detector = waveform.samples_per_symbol, detector_for(waveform)
    total = sum(waveform.random_sequence(rng, symbols * trials) for _ in range(nodes))
    received = detector.baseband(total * phasor(waveform.offset, len(total)))
    sums = detector.moments(received.reshape(trials, -1)).energy / symbols / detector.passed
    expected = nodes * (nodes - 1) / symbols * detector.correlation_symbols
    assert sums.mean() == pytest.approx(nodes, abs=4 * np.sqrt(expected / trials))
    assert sums.var() / expected == pytest.approx(1, abs=4 * np.sqrt(2 / trials))
    assert detector.correlation_symbols == 1 if sps == 1 else detector.correlation_symbols < 1.3


@pytest.mark.parametrize(("tones", "symbols"), [(1, 8), (50, 50), (50, 437), (7, 9)])
def test_tones_are_orthogonal_and_inside_the_symbol_rate(tones, symbols):
    frequencies = Waveform().tone_frequency(np.arange(tones), tones, symbols)
    signals = np.exp(2j * np.pi * np.outer(frequencies, np.arange(4 * symbols)))
    np.testing.assert_allclose(signals @ signals.conj().T / (4 * symbols), np.eye(tones), atol=1e-9)
    assert np.abs(frequencies).max() <= 0.5 / 4


def test_more_tones_than_symbols_are_refused():
    with pytest.raises(ValueError, match="9 tones do not fit"):
        tone_bins([0], 9, 8)


def test_the_detector_shuts_out_dc_leakage_and_the_image():
    detector = detector_for(Waveform())
    for frequency_hz in (0, 120e3, -120e3, -510e3):
        filtered = detector.baseband(phasor(frequency_hz / 2e6, 4000))[200:-200]
        assert np.mean(np.abs(filtered) ** 2) < 1e-5


@pytest.mark.parametrize("length", [1, 100, 456, 457, 5000, 40_000])
def test_the_fast_filter_is_a_convolution(length, rng):
    samples, taps = rng.normal(size=(length, 2)) @ [1, 1j], rng.normal(size=(57, 2)) @ [1, 1j]
    result = Fir(taps).convolve(samples.astype(np.complex64))
    np.testing.assert_allclose(result, np.convolve(samples, taps), atol=1e-4)


@pytest.mark.parametrize("start", [0, 12345, 1 << 33])
def test_a_phasor_is_the_complex_exponential_at_any_time(start):
    expected = 2j * np.exp(2j * np.pi * ((start + np.arange(1000)) * 0.01234 % 1))
    np.testing.assert_allclose(phasor(0.01234, 1000, start, 2j), expected, atol=1e-5)
