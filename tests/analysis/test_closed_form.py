"""The theory that a sweep draws: against the public formulas, and where there must be none."""

import numpy as np
import pytest

from sdr_comac.analysis import theory
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.sweep.prediction import predicted_errors
from sdr_comac.sweep.readings import KnownReadings


def predicted(readings, channel="ideal", **keys):
    rounds, nodes = readings.shape
    graph = flowgraph_of(None, channel, None, {"nodes": nodes, "rounds": rounds} | keys)
    [errors] = predicted_errors([KnownReadings(graph, readings)])
    return errors


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_the_geometric_means_outage_is_the_papers(rng):
    readings, epsilon = rng.uniform(1, 30, (10, 25)), np.array([0.02, 0.05, 0.15])
    keys = {"symbols": 50, "snr_db": 60}
    errors = predicted(readings, scheme="paper", function="geomean", range=(0.5, 130), **keys)
    expected = theory.geomean_outage(epsilon[:, None], readings, sensing_range=(0.5, 130), **keys)
    found = np.mean(np.abs(errors) >= 129.5 * epsilon[:, None], axis=1)
    assert found == pytest.approx(expected.mean(axis=1), abs=0.005)


@pytest.mark.parametrize("sequences", ["random", "tones"])
def test_the_balanced_scheme_is_centred_on_the_nodes_that_have_a_reading(sequences):
    readings = np.array([[18.0, 20.0, np.nan, 22.0, 24.0, 500.0]])
    found = rms(predicted(readings, snr_db=5, sequences=sequences))
    link = {"symbols": 1000, "snr_db": 5, "tones": sequences == "tones"}
    expected = theory.balanced_variance([18, 20, 22, 24], centre=21, span=8, **link)
    assert found == pytest.approx(np.sqrt(expected), rel=0.005)


def test_tdma_has_its_quantisers_error_on_any_channel():
    errors = predicted(np.array([[1.0, 6.5]]), "room", scheme="tdma", bits=2, range=(0, 8))
    assert errors.tolist() == [(1 + 7) / 2 - 3.75]


def test_a_users_function_need_not_take_arrays(tmp_path, rng):
    (tmp_path / "own.py").write_text(
        "import math\nfrom sdr_comac import Function\n"
        "own = Function(pre=math.log, post=lambda total, nodes: math.exp(total / nodes))\n"
    )
    readings, keys = rng.uniform(5, 30, (3, 6)), {"range": (1, 40)}
    own = predicted(readings, function=f"{tmp_path}/own.py:own", **keys)
    assert own == pytest.approx(predicted(readings, function="geomean", **keys), abs=1e-5)


def test_a_users_scheme_has_the_error_of_its_slots(rng, own_schemes):
    readings = rng.uniform(15, 30, (10, 8))
    expected = theory.mean_variance(readings, sensing_range=(10, 40), symbols=1000, snr_db=20)
    found = rms(predicted(readings, scheme=f"{own_schemes}:OneSlot", range=(10, 40)))
    assert found == pytest.approx(np.sqrt(expected.mean()), rel=4 / np.sqrt(2 * 2000))


def test_a_users_rounding_counts_once(rng, own_schemes):
    readings = rng.uniform(0, 32, (50, 8))
    keys = {"range": (0, 32), "symbols": 1_000_000, "snr_db": 60}
    rounding = (readings // 2 * 2 + 1 - readings).mean(axis=1)
    found = predicted(readings, scheme=f"{own_schemes}:Bins", **keys)
    assert rms(found) == pytest.approx(rms(rounding), rel=0.01)


@pytest.mark.parametrize(
    ("channel", "keys"),
    [
        ("room", {}),
        ("cheap", {}),
        ({"model": "anywhere", "doppler_hz": "off"}, {}),
        ({"spur_db": 0}, {}),
        ("lab", {"sequences": "tones"}),
        ("lab", {"calibration": False}),
        ("lab", {"inversion": "off"}),
        ("ideal", {"tolerance": 0.1}),
        ("ideal", {"function": "median"}),
        ("ideal", {"function": "std"}),
        ("ideal", {"function": "count_above", "threshold": 20}),
    ],
    ids=str,
)
def test_there_is_none_where_no_closed_form_applies(rng, channel, keys):
    assert not predicted(rng.uniform(15, 30, (2, 8)), channel, **keys).size


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "warnings"), [("OwnDetector", 0), ("Broken", 1)])
def test_only_a_predict_that_fails_is_worth_a_warning(caplog, own_schemes, name, warnings):
    assert not predicted(np.full((2, 3), 20.0), scheme=f"{own_schemes}:{name}").size
    assert len(caplog.records) == caplog.text.count("no such table") == warnings
