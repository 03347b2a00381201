"""The Python interface, and the fixture that other projects' tests use."""

import subprocess
import sys

import numpy as np
import psutil
import pytest

import sdr_comac
from sdr_comac import ComacError, Network, Result
from tests.commands import ROOT, all_gone


def test_the_public_names_are_these():
    assert sdr_comac.__all__ == [
        "ComacError",
        "Function",
        "FusionCenter",
        "Network",
        "Result",
        "__version__",
        "simulate",
        "submit",
    ]
    assert all(getattr(sdr_comac, name) for name in sdr_comac.__all__)


def test_the_fixture_gives_a_network_in_three_lines(comac_network):
    result = comac_network(nodes=4, seed=1).compute([20.0, 21.0, None, 25.0])
    assert (result.status, result.nodes, result.no_reading, result.truth) == ("ok", 3, 1, 22.0)
    assert abs(result.value - 22) < result.high - result.low
    assert Result.from_json(result.to_json()) == result


def test_each_round_gets_its_own_readings_and_every_function():
    with Network(nodes=3, function=["sum", "min"], channel={"model": "ideal"}) as network:
        for number, base in enumerate([10.0, 40.0, -20.0]):
            total, lowest = network.compute_all(base + np.arange(3))
            assert (total.round, total.function, lowest.function) == (number, "sum", "min")
            assert total.value == pytest.approx(3 * base + 3, abs=1)
            assert lowest.low <= base <= lowest.high
        with pytest.raises(ComacError, match="compute_all"):
            network.compute([1, 2, 3])
        with pytest.raises(ComacError, match=r"shaped \(3,\), not \(2,\)"):
            network.compute_all([1, 2])
        processes = psutil.Process(network._process.pid).children()
    assert len(processes) == 5
    assert all_gone(processes)
    with pytest.raises(ComacError, match="closed"):
        network.compute_all([1, 2, 3])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"symbls": 5}, "did you mean symbols"),
        ({"function": "alarm"}, "needs `threshold`"),
        ({"function": sdr_comac.Function(abs, max)}, "file.py:name"),
    ],
)
def test_a_wrong_setting_raises_with_its_cause(settings, words):
    with pytest.raises(ComacError, match=words):
        Network(**settings)


def test_federated_averaging_learns_as_well_as_exact_averaging(tmp_path):
    script = ROOT / "examples" / "federated_averaging.py"
    options = (
        "--rounds",
        "6",
        "--symbols",
        "8",
        "--splits",
        "even",
        "--figure",
        tmp_path / "figure.png",
    )
    _, *lines = subprocess.check_output([sys.executable, script, *options], text=True).splitlines()
    exact, *others = (float(line.split()[-2]) for line in lines)
    assert exact > 70
    assert len(others) == 4
    assert min(others) > exact - 4  # Three standard errors, with 1000 test images.
    assert (tmp_path / "figure.png").stat().st_size > 10_000


def test_files_in_the_working_folder_and_a_functions_prints_do_no_harm(tmp_path, monkeypatch):
    (tmp_path / "signal.py").write_text("raise SystemExit('not the standard library')")
    (tmp_path / "mine.py").write_text(
        "import sdr_comac\nprint('loading')\n"
        "double = sdr_comac.Function(lambda x: 2 * x, lambda total, n: total / n)"
    )
    monkeypatch.chdir(tmp_path)
    with Network(nodes=2, function="mine.py:double", channel="ideal") as network:
        result = network.compute([10, 11])
    assert abs(result.value - 21) < result.high - result.low < 2  # four standard deviations


def test_a_reading_for_a_node_with_a_source_is_refused_and_none_lets_it_read(tmp_path):
    (tmp_path / "probe").write_text("30\n")
    path = tmp_path / "net.toml"
    path.write_text('node = [{name = "a"}, {name = "b", source = {sysfs = "probe"}}]\n')
    with Network(path, channel="ideal") as network:
        with pytest.raises(ComacError, match="node 'b' reads its `source`"):
            network.compute([10.0, 0.5])
        for unordered in ({0: 10.0, 1: None}, {10.0, 20.0}):
            with pytest.raises(ComacError, match="in the order of the nodes"):
                network.compute(unordered)
        result = network.compute([10.0, None])
    assert (result.round, result.status, result.nodes) == (0, "ok", 2)
    assert abs(result.value - 20) < result.high - result.low


def test_a_masked_reading_is_missing_and_a_complex_one_is_refused():
    rows = np.ma.masked_equal([[10, 20, -9]], -9)
    for given in (rows, list(rows)):
        [result] = sdr_comac.simulate(given, channel="ideal")
        assert (result.truth, result.missing) == (15, ["node2"])
    with pytest.raises(ComacError, match="complex"):
        sdr_comac.simulate(np.array([[1 + 2j, 3]]))
