"""Each block of the paper's transmitter and receiver alone, and then all of them in a row."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac import blocks
from sdr_comac.phy.square_sum import square_sum
from sdr_comac.phy.sync import falling_edge, rising_edge


def test_h_undoes_the_sum_of_g(rng):
    readings = rng.uniform(-55, 130, 20)
    powers = blocks.to_power(readings, -55, 185)
    assert 0 <= powers.min() <= powers.max() <= 1
    assert blocks.to_total(powers.sum(), 20, -55, 185) == pytest.approx(readings.sum())


@pytest.mark.parametrize("phases", [0, 3, 8])
def test_sequences_have_a_constant_envelope_and_the_moments_that_the_variance_needs(phases, rng):
    count = 40_000
    sequence = blocks.random_sequences(rng, (count,), phases)
    np.testing.assert_allclose(abs(sequence), 1, rtol=1e-6)
    for product in (sequence, sequence**2, sequence[1:] * sequence[:-1].conj()):
        assert abs(product.mean()) < 4 / np.sqrt(count)


def test_inversion_makes_the_wanted_power_arrive(rng):
    channel, powers = rng.normal(size=(9, 2)) @ [1, 1j], rng.random(9)
    sent = np.sqrt(blocks.invert_channel(powers, abs(channel) ** 2))
    np.testing.assert_allclose(abs(channel * sent) ** 2, powers)


def test_the_energy_of_the_channels_noise_is_chi_squared(rng):
    energies = blocks.energy(blocks.superpose(np.zeros((3000, 2, 10)), 0.5, rng))
    assert stats.kstest(energies, stats.gamma(10, scale=0.5).cdf).pvalue > 1e-3


def test_the_blocks_in_a_row_have_the_mean_and_the_variance_of_equation_22(rng):
    powers, symbols, noise, trials = np.array([0.2, 0.5, 0.9]), 40, 0.3, 4000
    signals = np.sqrt(powers)[:, None] * blocks.random_sequences(rng, (trials, 3, symbols))
    sums = blocks.remove_noise(
        blocks.energy(blocks.superpose(signals, noise, rng)) / symbols, noise
    )
    variance = ((powers.sum() + noise) ** 2 - powers @ powers) / symbols
    assert sums.mean() == pytest.approx(powers.sum(), abs=4 * np.sqrt(variance / trials))
    assert sums.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / trials))


@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.parametrize("powers", [[1.0], [0.1, 1.0], [0.25] * 4])
def test_the_envelope_gives_the_sum_of_squares(powers, noise, rng):
    signals = np.sqrt(powers)[:, None] * blocks.random_sequences(rng, (200, len(powers), 1000))
    u = abs(blocks.superpose(signals, noise, rng)).astype(float) ** 2
    found = square_sum(np.mean(u**2, axis=1), np.mean(u * np.roll(u, 1, axis=1), axis=1))
    assert found.mean() == pytest.approx(np.dot(powers, powers), abs=4 * stats.sem(found) + 1e-6)


@pytest.mark.parametrize("share", [1.0, 0.4])
def test_sync_finds_a_bursts_edges_and_passes_over_a_spike(share, rng):
    samples = rng.normal(size=(3000, 2)) @ [0.05, 0.05j]
    assert rising_edge(abs(samples) ** 2, 0.005, 1.0, hold=50) is None
    samples[1234:2000] += np.sqrt(share)
    samples[300:310] = 30
    assert rising_edge(abs(samples) ** 2, 0.005, 1.0, hold=50) == 1234
    assert falling_edge(abs(samples) ** 2, 0.005, 1.0, hold=50) == 2000
