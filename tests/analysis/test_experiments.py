"""The Monte Carlo, against the nodes' own waveform and against closed forms."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac.analysis import superpose as air
from sdr_comac.analysis import theory
from sdr_comac.analysis.error_sums import ErrorSums
from sdr_comac.analysis.experiments import Comparison, Misalignment
from sdr_comac.analysis.scenario import Scenario
from sdr_comac.analysis.tdma import send_bpsk, stratified_noise
from sdr_comac.analysis.unbiased import interference_bias
from sdr_comac.phy.energy import detector_for
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme.tdma import Quantiser

ROOM = Scenario(nodes=10, symbols=100, uniform=(5, 30))


def assert_mean(samples, expected, slack=0.0):
    reach = 4 * stats.sem(samples) + slack * abs(expected)
    assert samples.mean() == pytest.approx(expected, abs=reach)


def paper_variance(scenario):
    link = {"sensing_range": scenario.range, "symbols": scenario.symbols, "snr_db": 20}
    return theory.mean_variance(scenario.sample(10_000), **link).mean()


@pytest.mark.parametrize("block", [4, 16, 1 << 17], ids=["a node", "some nodes", "many trials"])
def test_energies_follow_the_law_of_the_nodes_own_sequences(rng, monkeypatch, block):
    """So few nodes and symbols are far from normal, so no drawn approximation would pass."""
    monkeypatch.setattr(air, "BLOCK_SYMBOLS", block)
    powers, trials, symbols = np.array([1.0, 0.5, 0.1]), 3000, 7
    ours = air.energy(air.superpose(rng, np.tile(powers[:, None], (trials, 1, 1)), symbols))
    sent = Waveform(1).random_sequence(rng, trials * 3 * symbols).reshape(trials, 3, symbols)
    theirs = (np.abs(np.sqrt(powers) @ sent) ** 2).sum(axis=1)
    assert stats.ks_2samp(ours[:, 0], theirs).pvalue > 1e-3


def test_one_node_has_a_constant_envelope_and_two_beat_as_an_arcsine(rng):
    assert np.abs(air.superpose(rng, np.full((2, 1, 1), 4.0), 999)) == pytest.approx(2, rel=1e-6)
    beats = np.abs(air.superpose(rng, np.ones((1, 2, 1)), 2000).ravel()) ** 2
    assert stats.kstest(beats, stats.arcsine(0, 4).cdf).pvalue > 1e-3


def test_both_schemes_are_unbiased_with_the_variance_of_the_theory(rng):
    both = Comparison(scenario=ROOM, schemes=("paper", "balanced"), noise_powers=(0.01, 3.0))
    errors, readings, query = both.errors(rng, 10_000), ROOM.sample(10_000), ROOM.balanced_query
    for (scheme, index), row in zip(both.series, errors, strict=True):
        link = {"symbols": 100, "snr_db": -10 * np.log10(both.noise_powers[index])}
        if scheme == "paper":
            expected = theory.mean_variance(readings, sensing_range=ROOM.range, **link)
        else:
            expected = theory.balanced_variance(readings, centre=17.5, span=query.span, **link)
        assert_mean(row, 0.0)
        assert_mean(row**2, expected.mean())


@pytest.mark.parametrize("function", ["mean", "geomean"])
def test_both_schemes_spend_the_same_time_and_mean_energy(rng, function):
    scenario = Scenario(function=function, nodes=10, symbols=100, uniform=(5, 30))
    readings, queries = scenario.draw(rng, 5000), (scenario.paper_query, scenario.balanced_query)
    paper, balanced = (scenario.powers(q, readings).sum(axis=2) * q.slot_symbols for q in queries)
    assert [query.symbols for query in queries] == [100, 100]
    assert_mean((paper - balanced).ravel(), 0.0)


def test_the_unbiased_divisor_is_the_expectation_of_equation_30(rng):
    scenario = Scenario(function="geomean", nodes=6, symbols=20, uniform=(1, 30))
    powers = np.log(scenario.draw(rng, 30_000) / 0.5) / np.log(260)
    sent = np.exp(2j * np.pi * rng.random((30_000, 6, 20)))
    hiss = rng.normal(0, np.sqrt(0.3 / 2), (30_000, 20, 2)) @ [1, 1j]
    energies = (np.abs(np.einsum("tk,tkm->tm", np.sqrt(powers), sent) + hiss) ** 2).sum(axis=1)
    xi = np.exp((energies - 20 * powers.sum(axis=1)) * np.log(260) / (6 * 20))
    noise_only = theory.lambda_m(
        nodes=6, sensing_range=(0.5, 130), symbols=20, snr_db=-10 * np.log10(0.3)
    )
    assert_mean(xi, noise_only * interference_bias(scenario, 0.3))


def test_only_the_unbiased_geometric_estimator_is_unbiased(rng):
    scenario = Scenario(function="geomean", nodes=25, symbols=50, uniform=(14, 16))
    both = Comparison(scenario=scenario, schemes=("paper", "unbiased"), noise_powers=(1.0,))
    practical, unbiased = both.errors(rng, 10_000)
    assert practical.mean() > 10 * stats.sem(practical)
    assert_mean(unbiased, 0.0)


def test_a_schemes_errors_do_not_depend_on_the_others():
    alone, together = (
        Comparison(scenario=ROOM, schemes=schemes, noise_powers=(1.0,), bits=4).errors(
            np.random.default_rng(1), 50
        )
        for schemes in (("tdma",), ("paper", "balanced", "tdma"))
    )
    assert np.array_equal(alone[0], together[2])


@pytest.mark.parametrize("key", ["node_gain_db", "common_gain_db"])
def test_a_gain_error_adds_the_moments_of_a_lognormal(rng, key):
    experiment = Comparison(scenario=ROOM, schemes=("paper",), noise_powers=(0.01,), **{key: 1.0})
    (errors,), gain = experiment.errors(rng, 10_000), stats.lognorm(np.log(10) / 10)
    own, common = (72.5**2 + 25**2 / 12) / 10, 72.5**2 + 25**2 / 120
    added = gain.var() * (own if key == "node_gain_db" else common)
    assert_mean(errors, 72.5 * (gain.mean() - 1))
    assert_mean((errors - errors.mean()) ** 2, paper_variance(ROOM) + added, slack=0.06)


def test_misalignment_biases_only_a_window_that_misses_bursts(rng):
    experiment = Misalignment(scenario=ROOM, noise_power=0.01, spreads_symbols=(0, 40))
    errors = dict(zip(experiment.series, experiment.errors(rng, 2000), strict=True))
    aligned = paper_variance(ROOM) * detector_for(Waveform()).correlation_symbols
    assert_mean(errors["paper/covering", 0] ** 2, aligned)
    assert_mean(errors["paper/covering", 1], 0.0)
    assert_mean(errors["balanced/covering", 1], 0.0)
    # A burst is on average a quarter of the spread from the window: 10 symbols of 100.
    assert_mean(errors["paper/nominal", 1], -0.1 * 72.5)


def test_bpsk_has_the_textbook_error_rate_and_the_quantiser_its_moments(rng):
    quantiser, readings = Quantiser(-55, 130, 6), rng.uniform(5, 30, (4000, 5))
    cells = quantiser.encode(readings)
    noise = stratified_noise(rng, (4000, 5, 6)) * np.float32(np.sqrt(0.5))
    decided, rate = send_bpsk(cells, np.full(cells.shape, 0.8), noise), stats.norm.sf(np.sqrt(1.6))
    assert_mean(np.bitwise_count(cells ^ decided).ravel() / 6, rate)
    errors = (quantiser.decode(decided) - readings).ravel()
    # A flipped bit moves a value towards the middle on average, and adds its own weight squared.
    sent = quantiser.decode(cells)
    shifts = sent - readings + 2 * rate * (37.5 - sent)
    bias, variance = shifts.mean(), shifts.var() + rate * (1 - rate) * quantiser.step**2 * 4095 / 3
    assert_mean(errors, bias)
    assert_mean((errors - bias) ** 2, variance)


def test_tdma_takes_a_value_outside_the_domain_as_the_nearest_inside(rng):
    """With a 1-bit quantiser on −55 to 130, every reading decodes to −8.75."""
    scenario = Scenario(function="geomean", nodes=1, symbols=1, uniform=(9.99, 10.01), floor=2.0)
    experiment = Comparison(scenario=scenario, schemes=("tdma",), noise_powers=(1e-6,), bits=1)
    assert experiment.errors(rng, 20) == pytest.approx(2 - 10, abs=0.011)


def test_confidence_bands_cover_the_truth(rng):
    sums = ErrorSums.of(rng.normal(0, 2, (1000, 400)), np.array([2.0]))
    sums += ErrorSums.of(rng.normal(0, 2, (1000, 600)), np.array([2.0]))
    for (_, low, high), truth in ((sums.rmse(), 2.0), (sums.outage(), 2 * stats.norm.sf(1))):
        assert_mean(((low <= truth) & (truth <= high)).ravel(), 0.95)
