"""Every function through a channel that adds powers exactly, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.errors import ConfigError
from sdr_comac.scheme.catalog import Parameters, build_task
from sdr_comac.scheme.functions import Function
from sdr_comac.scheme.linear import LinearTask, geomean_noise_bias
from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.task import Budget, Observation

RANGE = (-55.0, 130.0)
READINGS = np.array([18.3, 25.3, 21.0, 21.0, 30.1, 19.9])
WEIGHTS = [1, -2, 0.5, 0, 3, 1]


def compute(task, readings, symbols=4000, planner=None):
    passes, seen = (planner or task.planner()).passes(Budget(symbols)), []
    query = next(passes)
    while True:
        powers = np.array([query.powers(task.encode(x, k)) for k, x in enumerate(readings)])
        assert powers.min() >= 0
        tiny = np.full(query.num_slots, 1e-20)
        seen.append(
            Observation(
                query=query,
                sums=powers.sum(axis=0),
                square_sums=(powers**2).sum(axis=0),
                interference_variance=tiny,
                noise_variance=tiny,
                nodes=len(readings),
            )
        )
        try:
            query = passes.send(seen[-1])
        except StopIteration:
            assert sum(each.query.symbols for each in seen) <= symbols
            return task.estimate(seen)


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


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize(("name", "given", "expected"), CASES)
def test_without_noise_each_function_is_exact(name, given, expected, balanced):
    task = build_task(name, RANGE, balanced=balanced, given=Parameters(**given))
    assert task.truth(READINGS.tolist()) == pytest.approx(expected)
    if given.get("q") != 40 or not balanced:  # φ spans 25 decades there: more than a span can
        assert compute(task, READINGS).value == pytest.approx(expected, rel=1e-6)


@given(
    st.lists(st.floats(*RANGE).map(lambda x: round(x, 1)), min_size=1, max_size=12),
    st.sampled_from([0, 0.1, 0.5, 0.75, 1]),
)
def test_the_search_brackets_numpys_quantile(readings, quantile):
    task = build_task("quantile", RANGE, balanced=True, given=Parameters(quantile=quantile))
    planner = task.planner()
    for shifted in (readings, [min(x + 40, 130) for x in readings], readings):
        found = compute(task, shifted, planner=planner)
        assert found.low <= np.quantile(shifted, quantile) <= found.high
        assert found.low <= found.value <= found.high


def test_the_search_narrows_by_its_bins_in_each_pass():
    found = compute(build_task("max", RANGE, balanced=True), READINGS)
    assert found.high - found.low == pytest.approx(185 / 16**3, rel=0.05)


def test_the_papers_maximum_is_a_norm_whose_interval_allows_for_that():
    found = compute(build_task("max", (0, 50), balanced=False, given=Parameters(q=16)), READINGS)
    assert found.value == pytest.approx(np.linalg.norm(READINGS, 16))
    assert found.low == pytest.approx(found.value / 6 ** (1 / 16))
    assert found.low < READINGS.max() < found.value


def test_vectors_are_averaged_by_component(rng):
    readings = rng.uniform(-1, 1, (5, 7))
    task = build_task("vector_mean", (-1, 1), balanced=True, given=Parameters(length=7))
    assert compute(task, readings).value == pytest.approx(readings.mean(axis=0))
    assert not task.accepts(readings[0, :6])


def test_the_papers_powers_are_its_affine_map():
    query = next(build_task("mean", RANGE, balanced=False).planner().passes(Budget(1000)))
    assert (query.num_slots, query.slot_symbols) == (1, 1000)
    assert query.powers([[-55], [130], [37.5]]).ravel().tolist() == [0, 1, 0.5]


def test_the_geometric_estimate_is_divided_by_lambda(rng):
    # Lemma 2: λ_M = E[a^(Δ₃ / (α·K·M))], here by drawing Δ₃.
    symbols, nodes, noise, span, trials = 10, 3, 0.2, 8.0, 400_000
    factors = 2 ** (rng.gamma(symbols, noise, trials) * span / (nodes * symbols))
    query = Query(PowerMap.AFFINE, -1.0, span, 1, symbols)
    removed = noise * span + geomean_noise_bias(query, noise, symbols, nodes)
    assert 2 ** (removed / nodes) == pytest.approx(
        factors.mean(), abs=4 * factors.std() / np.sqrt(trials)
    )
    assert geomean_noise_bias(query, 6.0, symbols, nodes) == np.inf


def test_invalid_readings_are_left_out_of_the_truth():
    task = build_task("geomean", RANGE, balanced=True)
    assert task.truth([4.0, None, -3.0, 500.0, 9.0]) == pytest.approx(6)
    assert task.truth([None]) is None


def test_a_function_that_is_not_finite_on_the_range_is_refused():
    with pytest.raises(ConfigError, match="not finite"):
        LinearTask("log", RANGE, Function(np.log, lambda total, n: total), balanced=True)
