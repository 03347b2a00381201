"""Long vectors through the emulated radios, against the laws in docs/vectors.md."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sdr_comac import ComacError, Network, simulate
from sdr_comac.phy.dsp import phasor
from sdr_comac.scheme.vectors import survey
from sdr_comac.scheme.vectors.bounds import difference_bounds, sum_quantiles
from tests.networks import Sim, binomial_reach

CNN = (250, 10, 5000, 20, 16_000, 50, 500, 10)
"""The layers of a small convolutional network for MNIST: 21,840 parameters."""


def network(length, per_component=4, channel="lab", nodes=10, function="vector_mean", **keys):
    keys = {"range": (-10, 10), "seed": 1, "symbols": per_component * length} | keys
    return Sim(nodes, channel, function=function, length=length, **keys)


def law(vectors, looks, weights=None):
    shares = np.ones(len(vectors)) if weights is None else np.array(weights)
    weighted = vectors * (shares / shares.sum())[:, None]
    parts = (weighted.clip(min=0), weighted.clip(max=0))
    return sum(part.sum(axis=0) ** 2 - (part**2).sum(axis=0) for part in parts) / looks


def excess(result, variances, part=slice(None)):
    errors = result.array() - result.array("truth")
    return np.sum(errors[part] ** 2) / np.sum(variances[part])


def held(result):
    truth = result.array("truth")
    return np.mean((result.array("low") <= truth) & (truth <= result.array("high")))


def test_each_layer_keeps_to_the_law_whatever_its_scale(rng):
    sim, edges = network(sum(CNN)), np.cumsum([0, *CNN])
    for scales in ([1, 1e-3, 0.03, 1, 1e-3, 1, 1e-2, 1e-5], [1e-6, 1e-3] * 4):
        vectors = rng.normal(size=(10, sum(CNN))) * np.repeat(scales, CNN)
        [result] = sim.compute(vectors)
        assert (result.status, result.nodes) == ("ok", 10)
        assert result.air_time_s <= 0.27
        assert result.truth == pytest.approx(vectors.mean(axis=0))
        assert 0.92 <= held(result) < 0.99
        for start, size in zip(edges, CNN, strict=False):
            # One squared error has about 2.5 times its mean as its standard deviation.
            found = excess(result, law(vectors, 2), slice(start, start + size))
            assert 0.95 - 8 / size**0.5 < found < 1.2 + 8 / size**0.5


@pytest.mark.parametrize(
    ("channel", "per_component", "keys"),
    [
        ("ideal", 2, {}),
        ("room", 4, {}),
        ("lab", 16, {"weights": [0, 1, 2, 3, 4, 5, 6, 7, 8, 20]}),
        ("lab", 4, {"channel__untimed_s": 0.004}),
    ],
)
def test_the_mean_is_unbiased_and_its_intervals_hold(rng, channel, per_component, keys):
    common = rng.normal(size=4000)
    vectors = 0.01 * (common + 0.5 * rng.normal(size=(10, 4000)))
    [result] = network(4000, per_component, channel, **keys).compute(vectors)
    truth = np.average(vectors, axis=0, weights=keys.get("weights"))
    variances = law(vectors, per_component // 2, keys.get("weights"))
    assert result.status == "ok"
    assert result.truth == pytest.approx(truth)
    assert 0.75 < excess(result, variances) < 1.5
    assert held(result) > 0.92
    slope_error = np.hypot(np.sqrt(variances @ truth**2) / (truth @ truth), 0.02)  # and the gain's
    assert result.array() @ truth / (truth @ truth) == pytest.approx(1, abs=4 * slope_error)


def test_no_node_exceeds_its_peak_for_a_spike_or_a_vector_far_above_the_rest(rng):
    sim, peaks = network(3000, nodes=5), []
    for radio in sim.radios.values():
        radio.on_send = lambda samples, at: peaks.append(abs(samples).max()) or (samples, at)
    vectors = 1e-5 * rng.normal(size=(5, 3000))
    vectors[0] *= 300
    vectors[1, 1234] = 10
    [result] = sim.compute(vectors)
    assert (result.status, result.nodes) == ("ok", 5)
    assert max(peaks) <= sim.radios[0].capabilities.peak_amplitude
    assert result.value[1234] == pytest.approx(2, rel=0.75)  # 3σ, for two looks at 12 dB
    assert held(result) > 0.92


def test_scales_that_a_survey_has_missed_are_surveyed_again(rng, monkeypatch):
    findings, errors = survey.findings, iter([1e-4])

    def too_small_at_first(*heard):
        scales, uneven = findings(*heard)
        scales[0] *= next(errors, 1.0)
        return scales, uneven

    monkeypatch.setattr(survey, "findings", too_small_at_first)
    sim, vectors = network(3000, nodes=5), rng.normal(size=(5, 3000))
    [result] = sim.compute(vectors)
    assert result.symbols > 1.5 * 4 * 3000
    assert result.status == "ok"
    assert excess(result, law(vectors, 2)) < 1.5


def test_a_spoilt_pass_is_repeated_alone(rng):
    sim, vectors, long_reads = network(20_000, nodes=3), rng.normal(size=(3, 20_000)), []

    def lose_the_second(block):
        long_reads.extend([block] * (len(block.samples) > 80_000))
        spoil = len(long_reads) == 2 and long_reads[-1] is block
        return replace(block, samples=0 * block.samples, lost=True) if spoil else block

    sim.start()
    sim.radio.on_read = lose_the_second
    [result] = sim.compute(vectors)
    steps = [each.exchange.beacon.parts[0].place.step for each in sim.passes][-4:]
    assert np.diff(steps).tolist() == [1, 0, 1]
    assert result.status == "ok"
    assert excess(result, law(vectors, 2)) < 1.5


def test_a_carrier_that_only_the_data_meets_is_not_ok(rng):
    sim = network(8000, nodes=3)

    def whistle(block):
        samples, count = block.samples.copy(), len(block.samples)
        if count > 80_000:
            middle = samples[count // 4 : -count // 10]
            middle += phasor(0.26, len(middle), gain=float(np.std(middle)))
        return replace(block, samples=samples)

    sim.start()
    sim.radio.on_read = whistle
    [result] = sim.compute(rng.normal(size=(3, 8000)))
    assert "interference" in result.reasons


def test_missing_invalid_and_zero_vectors(rng):
    sim, vectors = network(1500, nodes=4), rng.normal(size=(4, 1500))
    vectors[0, 7], vectors[1, 9] = np.nan, 11
    [result] = sim.compute(vectors)
    assert (result.nodes, result.no_reading, result.reasons) == (2, 1, ["out_of_range"])
    assert result.truth == pytest.approx(vectors[2:].mean(axis=0))
    assert held(result) > 0.92
    [zeros] = sim.compute(np.zeros((4, 1500)))
    assert zeros.status == "ok"
    assert abs(zeros.array()).max() < 1e-9
    assert sim.compute(np.full((4, 1500), np.nan))[0].reasons == ["no_readings"]


def test_a_vote_is_wrong_as_often_as_its_law_says(rng):
    majority, minority = rng.choice([-1.0, 1.0], 6000), np.repeat([0, 5, 7], 2000)
    votes = majority * np.where(np.arange(20)[:, None] < minority, -1, 1)
    vectors = rng.permuted(votes, axis=0) * rng.uniform(1e-6, 1, votes.shape)
    [result] = network(6000, 2, "ideal", 20, "vector_vote").compute(vectors)
    assert (result.status, result.truth) == ("ok", majority.tolist())
    wrong = (result.array() != majority).reshape(3, -1).mean(axis=1)
    for found, share in zip(wrong, (0.05 / 20, 5 / 20, 7 / 20), strict=True):
        assert found == pytest.approx(share, abs=binomial_reach(share, 2000) + 0.005)
    assert held(result) > 0.95
    assert np.mean(result.array("low")[:2000] == result.array("high")[:2000]) > 0.8


def test_a_vote_needs_no_inversion_and_zeros_abstain(rng):
    signs = rng.choice([-1.0, 1.0], 2000)
    vectors = signs * (rng.random((10, 2000)) < 0.8)
    [result] = network(2000, 8, function="vector_vote", inversion="off").compute(vectors)
    assert (result.status, result.nodes) == ("ok", 10)
    assert np.mean(result.array() == signs) > 0.99


@pytest.mark.parametrize("looks", [1, 2, 30])
def test_one_sum_alone_has_the_classical_bounds(looks):
    classical = looks / stats.gamma.ppf([0.975, 0.5, 0.025], looks)
    found = sum_quantiles(np.ones(1), looks).ravel()
    assert np.log(found) == pytest.approx(np.log(classical), abs=0.5 / looks**0.5)


@pytest.mark.parametrize("looks", [1, 4, 100])
@pytest.mark.parametrize("spread", [0.3, 3.0])
def test_bounds_hold_for_sums_that_are_alike_or_decades_apart(rng, looks, spread):
    sums = rng.lognormal(0, spread, (5000, 2))
    low, high = difference_bounds(sums * rng.gamma(looks, 1 / looks, sums.shape), looks)
    assert 0.92 < np.mean((low <= sums @ (1, -1)) & (sums @ (1, -1) <= high)) < 0.999


class Tensor:
    """What a training library hands over: no list, but NumPy can convert it."""

    def __init__(self, numbers):
        self._numbers = numbers

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self._numbers, dtype)


def test_a_network_of_processes_takes_tensors_and_gives_what_simulate_gives(rng):
    vectors = rng.normal(size=(3, 5000)).astype(np.float32)
    keys = {"function": ["vector_mean", "vector_vote"], "length": 5000, "symbols": 10_000}
    rows = [Tensor(vectors), [Tensor(vectors[0]), None, vectors[2].tolist()]]
    with Network(nodes=3, **keys) as processes:
        results = [result for row in rows for result in processes.compute_all(row)]
    assert results == simulate(rows, **keys)
    assert [result.nodes for result in results] == [3, 3, 2, 2]
    assert isinstance(results[0].value, list)
    assert results[0].array().tolist() == results[0].value


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"length": 2_000_001, "symbols": 8_000_000}, "2000000"),
        ({"length": 5000, "symbols": 9999}, "needs 10000 or more"),
        ({"length": 5, "weights": [1, -1]}, "weights from 0"),
        ({"length": 5, "weights": [1, 1], "scheme": "paper"}, "takes no weights"),
        ({"length": 5, "symbols": 1_000_001}, "at most 1000000"),
        ({"length": 5, "function": "vector_vote", "sequences": "tones"}, "--sequences random"),
        ({"function": "mean", "scheme": "ofdm"}, "ofdm computes vector_mean"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(keys, words):
    with pytest.raises(ComacError, match=words):
        Sim(2, **{"function": "vector_mean"} | keys)
