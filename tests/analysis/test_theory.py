"""The closed forms, against plain double-precision simulations and numerical integration."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from sdr_comac import ComacError
from sdr_comac.analysis import theory

TRIALS = 20_000
LINK = {"sensing_range": (0.5, 130.0), "symbols": 40, "snr_db": 10.0}
READINGS = np.array([3.0, 12.0, 20.0, 29.0])


def sequences(rng, nodes, symbols):
    return np.exp(2j * np.pi * rng.random((TRIALS, nodes, symbols)))


def noise(rng, power, symbols):
    return rng.normal(0, math.sqrt(power / 2), (TRIALS, symbols, 2)) @ [1, 1j]


def assert_variance(samples, expected):
    squares = (samples - samples.mean()) ** 2
    assert squares.mean() == pytest.approx(expected, abs=4 * stats.sem(squares))


def test_each_noise_term_has_its_moments(rng):
    powers, symbols = np.array([0.2, 1.0, 0.7]), 12
    signal, hiss = np.sqrt(powers) @ sequences(rng, 3, symbols), noise(rng, 0.8, symbols)
    beats = (np.abs(signal) ** 2).sum(axis=1) - symbols * powers.sum()
    cross, own = 2 * (signal.conj() * hiss).real.sum(axis=1), (np.abs(hiss) ** 2).sum(axis=1)
    moments, total = theory.noise_moments(powers, noise_power=0.8, symbols=symbols), beats + cross
    assert_variance(beats, moments.interference)
    assert_variance(cross, moments.cross)
    assert_variance(own, moments.noise)
    assert_variance(total + own, moments.variance)
    assert (total + own).mean() == pytest.approx(moments.mean, abs=4 * stats.sem(total + own))


@pytest.mark.parametrize("tones", [False, True])
@pytest.mark.parametrize("balanced", [False, True])
def test_variance_of_the_mean(rng, balanced, tones):
    origin, span, symbols = (15.0, 20.0, 8) if balanced else (0.0, 40.0, 16)
    estimates = np.full(TRIALS, origin)
    for sign in (1, -1) if balanced else (1,):
        amplitudes = np.sqrt(np.maximum(sign * (READINGS - origin), 0) / span)
        waves = np.exp(2j * np.pi * np.outer(range(4), range(symbols)) / symbols)
        sent = sequences(rng, 4, 1) * waves if tones else sequences(rng, 4, symbols)
        received = amplitudes @ sent + noise(rng, 10**-0.3, symbols)
        kept = received @ waves.conj().T / math.sqrt(symbols) if tones else received
        estimates += sign * span * (np.abs(kept) ** 2).sum(axis=1) / symbols / 4
    link = {"symbols": 16, "snr_db": 3.0, "tones": tones}
    if balanced:
        expected = theory.balanced_variance(READINGS, centre=origin, span=span, **link)
    else:
        expected = theory.mean_variance(READINGS, sensing_range=(0, 40), **link)
    assert_variance(estimates, expected)


@pytest.mark.parametrize("base", [2.0, 10.0])
def test_lambda_is_the_expectation_that_defines_it(base):
    nodes, symbols, noise_power = 3, 6, 10**-0.2
    alpha = 1 / math.log(130 / 0.5, base)
    energy = stats.gamma(symbols, scale=noise_power)
    expected, _ = integrate.quad(
        lambda e: base ** (e / (alpha * symbols * nodes)) * energy.pdf(e), 0, 100
    )
    found = theory.lambda_m(nodes=nodes, sensing_range=(0.5, 130), symbols=symbols, snr_db=2)
    assert found == pytest.approx(expected, rel=1e-6)


def test_lambda_has_the_limit_and_the_condition_of_lemma_2():
    link = {"nodes": 1, "sensing_range": (1, math.exp(4.5)), "snr_db": 0}
    assert theory.lambda_m(symbols=4, **link) == math.inf
    assert theory.lambda_m(symbols=5, **link) == pytest.approx(10**5)
    assert theory.lambda_m(symbols=10**8, **link) == pytest.approx(math.exp(4.5))
    with pytest.raises(ComacError, match="does not exist"):
        theory.geomean_outage(0.1, [2.0], sensing_range=(1, math.exp(4.5)), symbols=4, snr_db=0)


def test_lognormal_parameters_fit_a_simulation(rng):
    alpha, symbols = 1 / math.log2(130 / 0.5), LINK["symbols"]
    powers = alpha * np.log2(READINGS / 0.5)
    received = np.sqrt(powers) @ sequences(rng, 4, symbols) + noise(rng, 0.1, symbols)
    delta = (np.abs(received) ** 2).sum(axis=1) - symbols * powers.sum()
    log_xi = math.log(2) * delta / (alpha * 4 * symbols)
    mu, sigma = theory.geomean_lognormal(READINGS, **LINK)
    assert log_xi.mean() == pytest.approx(mu, abs=4 * stats.sem(log_xi))
    assert_variance(log_xi, sigma**2)


@pytest.mark.parametrize("epsilon", [0.03, 0.2], ids=["below beta", "above beta"])
def test_geomean_outage_is_equation_33(epsilon):
    mu, sigma = theory.geomean_lognormal(READINGS, **LINK)
    beta = stats.gmean(READINGS) / 129.5
    gamma = theory.lambda_m(nodes=4, **LINK) / beta

    def erf(rho):
        return special.erf((math.log(rho) - mu) / (math.sqrt(2) * sigma))

    below = erf(gamma * (beta - epsilon)) if epsilon < beta else -1
    expected = (2 + below - erf(gamma * (beta + epsilon))) / 2
    assert theory.geomean_outage(epsilon, READINGS, **LINK) == pytest.approx(expected)


def test_chebyshev_bounds_the_outage_and_shapes_broadcast(rng):
    epsilon, readings = np.array([[0.001], [0.05], [0.2]]), rng.uniform(1, 30, (7, 5))
    bound = theory.chebyshev_bound(epsilon, readings, **LINK)
    outage = theory.mean_outage(epsilon, readings, **LINK)
    assert bound.shape == outage.shape == (3, 7)
    assert np.all((outage < bound) & (bound <= 1))
    assert bound[2] == pytest.approx(theory.mean_variance(readings, **LINK) / (0.2 * 129.5) ** 2)


@pytest.mark.parametrize("outage", [theory.mean_outage, theory.geomean_outage])
@pytest.mark.parametrize(
    "change",
    [
        {"epsilon": 0.0},
        {"epsilon": math.nan},
        {"readings": 5.0},
        {"readings": []},
        {"readings": [200.0]},
        {"readings": [math.nan]},
        {"sensing_range": (130, 1)},
        {"symbols": 0},
        {"snr_db": math.inf},
    ],
    ids=str,
)
def test_an_impossible_argument_is_named(outage, change):
    with pytest.raises(ComacError, match=next(iter(change))):
        outage(**{"epsilon": 0.1, "readings": READINGS, **LINK, **change})


def test_the_public_names_stay():
    assert set(theory.__all__) == {
        *("LogNormal", "NoiseMoments", "noise_moments", "lambda_m", "geomean_lognormal"),
        *("mean_outage", "geomean_outage", "chebyshev_bound", "mean_variance", "balanced_variance"),
    }
