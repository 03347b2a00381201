"""One result's queries and its budget, without samples."""

import numpy as np
import pytest

from sdr_comac.fusion.assessor import estimate_of, half_width, steps_of
from sdr_comac.fusion.computation import EXTRA_PASSES, Computation, Limits
from sdr_comac.link.beacon import Part
from sdr_comac.scheme.aggregate import built_in
from sdr_comac.scheme.base import Budget, Medium
from sdr_comac.scheme.catalog import SCHEMES
from tests.fusion.passes import look_of, presence_of


def computed(scheme, symbols, limits, fields):
    """Run a result. `fields` gives those of the observation of each query."""
    computation = Computation(0, scheme, Budget(symbols), limits)
    while request := computation.request:
        part = Part(0, "", request.query, place=request.place, extra=request.extra)
        computation.take(look_of(part, presence_of([1, 1]), **fields(request.query)), False)
    return computation


def paper():
    return SCHEMES["paper"](built_in("mean", (0, 1)), Medium(2))


def noisy(query):
    """The mean of two nodes then has the variance 1/(4·M)."""
    return {"noise_variance": np.array([1 / query.symbols])}


def test_a_long_query_is_cut_into_passes_whose_errors_average_out():
    computation = computed(paper(), 10_000, Limits(None, 0, pass_symbols=4000), noisy)
    assert [look.part.query.symbols for look in computation.looks] == [3333] * 3
    [step] = steps_of(computation.looks)
    assert step.observation.noise_variance == pytest.approx(1 / 9999)


@pytest.mark.parametrize("alike", [False, True])
def test_the_errors_of_fading_average_out_only_if_they_differ(alike):
    patterns = iter(np.ones((4, 4)) if alike else np.eye(4))

    def faded(query):
        return {"gain_errors": next(patterns), "scatter_variance": np.ones(1)}

    [step] = steps_of(computed(paper(), 4000, Limits(None, 0, 1000), faded).looks)
    assert step.observation.scatter_variance == pytest.approx(1 if alike else 1 / 4)


@pytest.mark.parametrize("pass_symbols", [np.inf, 2048])
def test_a_tolerance_adds_symbols_to_those_already_spent(pass_symbols):
    scheme, needed = paper(), (1.96 / 0.01) ** 2 / 4
    computation = computed(scheme, 1000, Limits(0.01, 100_000, pass_symbols), noisy)
    spent = [look.part.query.symbols for look in computation.looks]
    assert half_width(estimate_of(scheme, steps_of(computation.looks))) <= 0.01
    assert needed <= sum(spent) <= needed / 0.85**2 + 1
    assert max(*spent, computation.next_symbols) <= pass_symbols


def test_a_tolerance_out_of_reach_stops_at_the_budget():
    computation = computed(paper(), 1000, Limits(1e-6, 20_000, 4000), noisy)
    assert sum(look.part.query.symbols for look in computation.looks) == 20_000


@pytest.mark.parametrize(("fades", "passes"), [(0, 1), (2, 3), (99, 1 + EXTRA_PASSES)])
def test_an_open_alarm_gets_further_passes_while_the_budget_lasts(fades, passes):
    scheme = SCHEMES["balanced"](built_in("alarm", (0, 1), threshold=0.5), Medium(2))
    gains = iter([0.001] * fades + [1.0])

    def hidden(query):
        gain = next(gains)
        return {
            "values": np.array([2 - gain, gain]),
            "gains": np.array([2 - gain, gain]),
            "noise_variance": np.full(2, 1e-4),
            "scatter_variance": np.full(2, 0.3),
        }

    computation = computed(scheme, 1000, Limits(None, 0, np.inf), hidden)
    found = estimate_of(scheme, steps_of(computation.looks))
    assert len(computation.looks) == passes
    assert (found.low, found.high) == ((0, 1) if fades > EXTRA_PASSES else (1, 1))
