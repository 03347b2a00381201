"""Every function through a channel that adds powers exactly, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.errors import ConfigError
from sdr_comac.link.query import PowerMap
from sdr_comac.scheme.aggregate import Aggregate, built_in
from sdr_comac.scheme.base import Budget, Medium
from sdr_comac.scheme.bin_counts import BinCounts
from sdr_comac.scheme.catalog import SCHEMES
from sdr_comac.scheme.functions import Function
from sdr_comac.scheme.paper import geomean_noise_bias
from sdr_comac.scheme.signals import Contribution, Observation

RANGE = (-55.0, 130.0)
READINGS = np.array([18.3, 25.3, 21.0, 21.0, 30.1, 19.9])
WEIGHTS = [1, -2, 0.5, 0, 3, 1]


def make(name, scheme="balanced", domain=RANGE, **given):
    return SCHEMES[scheme](built_in(name, domain, **given), Medium(len(READINGS)))


def compute(scheme, readings, symbols=4000):
    passes, seen = scheme.passes(Budget(symbols)), []
    weights = scheme.aggregate.weights or [1] * len(readings)
    inputs = [Contribution(k, *pair) for k, pair in enumerate(zip(readings, weights, strict=True))]
    query = next(passes)
    while True:
        powers = np.array([scheme.powers(own, query) for own in inputs])
        assert powers.min() >= 0
        tiny = np.full(query.num_slots, 1e-20)
        seen.append(
            Observation(
                query=query,
                values=powers.sum(axis=0),
                square_sums=(powers**2).sum(axis=0),
                cross_term_variance=tiny,
                noise_variance=tiny,
                nodes=len(readings),
            )
        )
        try:
            query = passes.send(seen[-1])
        except StopIteration:
            assert sum(each.query.symbols for each in seen) <= symbols
            return scheme.estimate(seen)


CASES = [
    ("mean", {}, READINGS.mean()),
    ("sum", {}, READINGS.sum()),
    ("weighted_sum", {"weights": WEIGHTS}, READINGS @ WEIGHTS),
    ("geomean", {}, READINGS.prod() ** (1 / 6)),
    ("count", {}, 6),
    ("norm", {}, np.linalg.norm(READINGS)),
    ("norm", {"q": 40}, np.linalg.norm(READINGS, 40)),
    ("std", {}, READINGS.std()),
    ("variance", {}, READINGS.var()),
    ("histogram", {"bins": 4, "limits": (15, 35)}, np.histogram(READINGS, 4, (15, 35))[0]),
    ("count_above", {"threshold": 21.0}, 2),
    ("count_above", {"threshold": 25.3}, 1),
    ("alarm", {"threshold": 30.0}, 1),
    ("alarm", {"threshold": 30.1}, 0),
    ("vote", {"threshold": 20.0}, 1),
    ("vote", {"threshold": 21.0}, 0),
]


@pytest.mark.parametrize("scheme", ["paper", "balanced"])
@pytest.mark.parametrize(("name", "given", "expected"), CASES)
def test_without_noise_each_function_is_exact(name, given, expected, scheme):
    made = make(name, scheme, **given)
    assert made.aggregate.truth(READINGS.tolist()) == pytest.approx(expected)
    assert compute(made, READINGS).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("threshold", [20_000_000.0, 101_325.0, 0.1, -1e-30])
def test_a_threshold_is_compared_in_double_precision(threshold):
    readings = [threshold, np.nextafter(threshold, np.inf), np.nextafter(threshold, -np.inf)]
    above = make("count_above", domain=(-1, 3e7), threshold=threshold)
    assert compute(above, readings).value == above.aggregate.truth(readings) == 1


def test_a_histograms_edges_are_compared_in_double_precision():
    readings, limits = [20_000_000.9, 20_000_001.0, 20_000_001.1], (1, 40_000_001)
    histogram = make("histogram", domain=(0, 5e7), bins=2, limits=limits)
    assert compute(histogram, readings).value == histogram.aggregate.truth(readings) == [1, 2]


def test_a_rank_is_bracketed_where_float32_cannot_tell_readings_apart():
    found = compute(make("max", domain=(2e7 - 500, 2e7 + 500)), [2e7 + 0.2, 2e7 + 0.7])
    assert found.low <= 2e7 + 0.7 <= found.high


@given(
    st.lists(st.floats(*RANGE).map(lambda x: round(x, 1)), min_size=1, max_size=12),
    st.sampled_from([0, 0.1, 0.5, 0.75, 1]),
)
def test_the_search_brackets_numpys_quantile(readings, quantile):
    scheme = make("quantile", quantile=quantile)
    for shifted in (readings, [min(x + 40, 130) for x in readings], readings):
        found = compute(scheme, shifted)
        assert found.low <= np.quantile(shifted, quantile) <= found.high
        assert found.low <= found.value <= found.high


def test_the_search_narrows_by_its_bins_in_each_pass():
    found = compute(make("max"), READINGS)
    assert found.high - found.low == pytest.approx(185 / 16**3, rel=0.05)


def test_the_papers_maximum_is_a_norm_whose_interval_allows_for_that():
    found = compute(make("max", "paper", (0, 50), q=16), READINGS)
    assert found.value == pytest.approx(np.linalg.norm(READINGS, 16))
    assert found.low == pytest.approx(found.value / 6 ** (1 / 16))
    assert found.low < READINGS.max() < found.value


def test_vectors_are_averaged_by_component(rng):
    readings = rng.uniform(-1, 1, (5, 7))
    scheme = make("vector_mean", domain=(-1, 1), length=7)
    assert compute(scheme, readings).value == pytest.approx(readings.mean(axis=0))
    assert not scheme.aggregate.accepts(readings[0, :6])


def test_the_papers_powers_are_its_affine_map():
    query = make("mean", "paper").slots(Budget(1000))
    assert query.power_map == PowerMap.AFFINE
    assert (query.num_slots, query.slot_symbols) == (1, 1000)
    assert query.powers([[-55], [130], [37.5]]).ravel().tolist() == [0, 1, 0.5]


def test_the_geometric_estimate_is_divided_by_lambda(rng):
    # Lemma 2: λ_M = E[a^(Δ₃ / (α·K·M))], here by drawing Δ₃.
    symbols, nodes, noise, span, trials = 10, 3, 0.2, 8.0, 400_000
    factors = 2 ** (rng.gamma(symbols, noise, trials) * span / (nodes * symbols))
    removed = noise * span + geomean_noise_bias(span, noise, symbols, nodes)
    assert 2 ** (removed / nodes) == pytest.approx(
        factors.mean(), abs=4 * factors.std() / np.sqrt(trials)
    )
    assert geomean_noise_bias(span, 6.0, symbols, nodes) == np.inf


def test_invalid_readings_are_left_out_of_the_truth():
    aggregate = built_in("geomean", RANGE)
    assert aggregate.truth([4.0, None, -3.0, 500.0, 9.0]) == pytest.approx(6)
    assert aggregate.truth([None]) is None


def test_a_function_that_is_not_finite_on_the_range_is_refused():
    aggregate = Aggregate("mine.py:log", "log", RANGE, Function(np.log, lambda total, n: total))
    with pytest.raises(ConfigError, match="not finite"):
        SCHEMES["balanced"](aggregate, Medium(3)).slots(Budget(1000))


def test_a_count_that_follows_from_the_others_is_a_whole_number():
    bins = BinCounts(np.arange(3.0), np.array([4.0, 3.3 + 1e-15]), np.array([0.0, 0.1]), np.ones(2))
    counts, variances = bins.given(nodes=7.0)
    assert (counts.tolist(), variances.tolist()) == ([4, 3], [0, 0])
