"""Each compiled loop and its NumPy twin, against each other and against double precision."""

import ctypes.util
import os
from pathlib import Path

import numpy as np
import pytest

from sdr_comac.channel.impairments.compression import Compression
from sdr_comac.channel.impairments.converter import Converter
from sdr_comac.channel.impairments.mixer import Mixer
from sdr_comac.channel.impairments.noise import Noise
from sdr_comac.channel.impairments.tones import Tones
from sdr_comac.phy import dsp, kernels
from sdr_comac.phy.overlap_save import RowFilter, power_spectrum

COUNTS = [0, 1, 31, 300, 2051]


@pytest.fixture
def library():
    if kernels.compiled is None:
        assert not os.environ.get("CI"), "the kernels have not been compiled"
        pytest.skip("the kernels have not been compiled")


@pytest.fixture(params=["compiled", "numpy"])
def either(request, monkeypatch):
    if request.param == "compiled":
        request.getfixturevalue("library")
    else:
        monkeypatch.setattr(kernels, "compiled", None)


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count, np.float32).view(np.complex64)


@pytest.mark.parametrize(
    ("size", "bins"), [(8, 8), (256, 256), (512, 512), (1024, 512), (2048, 1024)]
)
@pytest.mark.parametrize(("count", "skip"), [(1, 0), (8, 3), (75, 4)])
def test_rows_are_filtered(either, size, bins, count, skip):
    step = size - 3
    samples, response = noise(count * step + 3), noise(bins, 1)
    rows = np.array([samples[k * step :][:size] for k in range(count)], np.complex128)
    expected = np.fft.ifft(np.fft.fft(rows, norm="ortho")[:, :bins] * response, norm="ortho")
    filtered = RowFilter(response, size)(samples, step, count, skip)
    np.testing.assert_allclose(filtered, expected[:, skip:], atol=1e-5)


@pytest.mark.parametrize(("count", "size"), [(3, 4), (5, 8), (16, 16), (256, 1024), (300, 600)])
def test_a_power_spectrum_is_that_of_the_fft(either, count, size):
    expected = abs(np.fft.fft(noise(count).astype(np.complex128), size, norm="ortho")) ** 2
    np.testing.assert_allclose(power_spectrum(noise(count), size), expected, atol=1e-5)


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize(("frequency", "start"), [(0, 0), (0.255, -700), (-0.4999, 10**8 + 1)])
def test_samples_are_mixed(either, count, frequency, start):
    samples, gain = noise(count), 0.5 - 0.25j
    carrier = gain * np.exp(2j * np.pi * (frequency * (start + np.arange(count)) % 1))
    np.testing.assert_allclose(dsp.phasor(frequency, count, start, gain), carrier, rtol=1e-6)
    total = dsp.add_mixed(noise(count, 1), samples, frequency, start, gain)
    np.testing.assert_allclose(total, noise(count, 1) + samples * carrier, atol=3e-6)


@pytest.mark.parametrize("count", COUNTS)
def test_phases_turn_samples(either, count):
    phases = 300 * noise(count, 1).real
    expected = np.exp(1j * phases.astype(np.float64))
    np.testing.assert_allclose(dsp.turn(None, phases), expected, rtol=4e-7)
    np.testing.assert_allclose(dsp.turn(noise(count), phases), noise(count) * expected, rtol=6e-7)


@pytest.mark.parametrize("count", COUNTS[1:])
@pytest.mark.parametrize("time", [-300, 0, 10**9 + 255])
def test_slow_tones_are_interpolated_between_knots(either, time, count):
    a, f, turns = np.random.default_rng(0).uniform(-1, 1, (3, 2, 5)) * [[[1]], [[1e-4]], [[1]]]
    knots, times = 256 * (time // 256 + np.arange(12)), time + np.arange(count)
    exact = (a[..., None] * np.exp(2j * np.pi * (f[..., None] * knots + turns[..., None]))).sum(1)
    expected = [np.interp(times, knots, row) for row in exact]
    np.testing.assert_allclose(Tones(a, f, turns)(time, count), expected, atol=2e-6)


@pytest.mark.parametrize("count", COUNTS[1:])
@pytest.mark.parametrize("num_taps", [1, 5, 12, 57, 64, 65])
def test_samples_are_convolved(either, count, num_taps):
    samples, taps = noise(count), noise(num_taps, 1) / np.sqrt(num_taps)
    for each in (taps, taps.real, taps * (np.arange(num_taps) < num_taps // 2)):
        expected = np.convolve(samples.astype(np.complex128), each)
        np.testing.assert_allclose(dsp.convolve(samples, each), expected, atol=1e-5)


@pytest.mark.parametrize("count", COUNTS)
@pytest.mark.parametrize(
    ("work", "tolerance"),
    [
        (lambda x: Converter(8)(x, 0), 0),
        (lambda x: Mixer(0.1 - 0.2j, 0.3j)(x, 0), 1e-6),
        (lambda x: Compression(0.7)(x, 0), 1e-6),
        (lambda x: Noise(np.random.PCG64(1)).render(5, len(x), 2.0), 2e-6),
    ],
    ids=["converter", "mixer", "compression", "noise"],
)
def test_an_impairment_is_the_same_without_a_compiler(library, monkeypatch, count, work, tolerance):
    compiled = work(noise(count))
    monkeypatch.setattr(kernels, "compiled", None)
    np.testing.assert_allclose(compiled, work(noise(count)), rtol=0, atol=tolerance)


def test_any_layout_of_the_input_is_read_rightly(either):
    samples = noise(200)
    for given in (samples[::2], samples.astype(np.complex128), np.frombuffer(bytes(samples), "c8")):
        np.testing.assert_allclose(dsp.mix(given, 0.0), given, rtol=1e-6)


def test_too_few_samples_are_refused(either):
    with pytest.raises((TypeError, ValueError)):
        RowFilter(np.ones(8, np.complex64), 8)(np.zeros(12, np.complex64), 5, 2)
    with pytest.raises(ValueError, match="cannot be added"):
        dsp.add_mixed(noise(9), noise(8), 0.1)
    with pytest.raises(ValueError, match="cannot take"):
        dsp.turn(noise(8), noise(9).real)


def test_a_library_that_is_missing_or_lacks_a_function_is_not_used(tmp_path):
    assert kernels.load(tmp_path / "none.so") is None
    assert kernels.load(Path(ctypes.util.find_library("m"))) is None
