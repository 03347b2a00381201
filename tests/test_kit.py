"""What a researcher builds on: `simulate`, and schemes and impairments outside the package."""

import json
import subprocess
import sys

import numpy as np
import pytest

from sdr_comac import ComacError, simulate
from sdr_comac.analysis.scores import coverage, errors, ok, rmse
from sdr_comac.cli.main import main
from tests.commands import ROOT, comac, run_results, write_readings
from tests.networks import binomial_reach, temperatures

TWO_LEVEL = f"{ROOT}/examples/two_level.py:TwoLevel"
HUM = f"{ROOT}/examples/hum.py:Hum"


@pytest.mark.parametrize(
    ("flags", "keys"),
    [
        (["--function", "mean,max", "--seed", 3], {"function": ["mean", "max"], "seed": 3}),
        (
            ["--scheme", TWO_LEVEL, "--impairment", HUM],
            {"scheme": TWO_LEVEL, "channel": {"impairment": HUM}},
        ),
        (["--scheme", "tdma", "--channel", "cheap"], {"scheme": "tdma", "channel": "cheap"}),
    ],
)
def test_simulate_gives_the_results_of_comac_run(flags, keys, tmp_path, rng):
    readings = temperatures(rng, 4, 3)
    readings[1, 2] = np.nan
    path = write_readings(tmp_path / "readings.csv", readings)
    assert simulate(readings, **keys) == run_results("--readings", path, *flags)


def test_simulate_opens_no_socket_and_starts_no_process():
    code = """
import sys
events = []
sys.addaudithook(lambda name, _: events.append(name))
import sdr_comac
assert sdr_comac.simulate([[1.0, 2.0]])[0].status == "ok"
assert "zmq" not in sys.modules
assert not [name for name in events if name.startswith(("socket.", "subprocess.", "os.fork"))]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_simulate_takes_lists_with_gaps_and_vectors():
    [result] = simulate([[20, None, 22]], channel="ideal")
    assert (result.truth, result.nodes, result.no_reading) == (21, 2, 1)
    [result] = simulate([[[1, 2], None, [3, 6]]], function="vector_mean", length=2, range=(0, 9))
    assert result.truth == [2, 4]
    assert simulate(np.zeros((0, 3))) == []


@pytest.mark.parametrize(
    ("readings", "keys", "words"),
    [
        ([1.0, 2.0], {}, r"shaped \(rounds, nodes\)"),
        ([[1.0, "warm"]], {}, "must be numbers"),
        ([[1.0, 2.0], [1.0]], {}, "must be numbers"),
        ([[1.0, 2.0]], {"nodes": 3}, r"shaped \(3,\)"),
        ([[1.0, 2.0]], {"scheme": "fancy"}, "'balanced', 'paper', 'tdma'"),
        ([[1.0, 2.0]], {"scheme": HUM}, "no subclass of sdr_comac.kit.Scheme"),
        ([[1.0, 2.0]], {"scheme": "sdr_comac.kit:Scheme"}, "lacks the method estimate, slots"),
        ([[1.0, 2.0]], {"scheme": TWO_LEVEL, "function": "max"}, "computes the mean"),
        ([[1.0, 2.0]], {"channel": {"impairment": TWO_LEVEL}}, "kit.Impairment"),
    ],
)
def test_simulate_refuses_by_the_cause(readings, keys, words):
    with pytest.raises(ComacError, match=words):
        simulate(readings, **keys)


def test_the_example_scheme_has_the_error_of_its_two_slots(rng):
    rounds, nodes, readings = 150, 8, np.full((150, 8), 20.0)
    results = simulate(readings, scheme=TWO_LEVEL, range=(0, 40), channel="ideal", snr_db=40)
    # Each sum is off by √((1 − 1/K)/500) of itself, and the mean by 10 °C times the difference.
    expected = 10 * np.sqrt(2 * (1 - 1 / nodes) / 500)
    assert rmse(results) == pytest.approx(expected, rel=3 / np.sqrt(2 * rounds))
    assert coverage(results) == pytest.approx(0.95, abs=binomial_reach(0.95, rounds))


def test_an_impairment_of_ones_own_reaches_the_air(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "from sdr_comac.kit import Impairment\n"
        "class Half(Impairment):\n"
        "    def __init__(self, site): self.on = (site.role, site.side) == ('node', 'transmit')\n"
        "    def __call__(self, x, time): return x * 0.5**0.5 if self.on else x\n"
        "class Short(Half):\n"
        "    def __call__(self, x, time): return x[1:]\n"
    )
    keys = {"scheme": "paper", "sequences": "tones", "range": (0, 40), "snr_db": 50}
    keys["calibration"] = False
    [result] = simulate(
        [[20, 20]], channel={"model": "ideal", "impairment": f"{path}:Half"}, **keys
    )
    assert (result.value, result.reasons) == (pytest.approx(10, abs=0.05), ["gain_error"])
    with pytest.raises(ComacError, match="Short must return as many samples"):
        simulate([[20, 20]], channel={"impairment": f"{path}:Short"})


def test_a_recording_of_ones_own_scheme_replays_only_with_its_code_named(tmp_path):
    live = run_results(
        "--scheme", TWO_LEVEL, "--rounds", 2, "--nodes", 2, "--record", tmp_path / "r"
    )
    assert "--scheme FILE.py:NAME" in comac("replay", tmp_path / "r").stderr
    again = comac("replay", tmp_path / "r", "--scheme", TWO_LEVEL, "--json").stdout.splitlines()
    assert [json.loads(line)["value"] for line in again] == [result.value for result in live]


@pytest.mark.parametrize(
    "keys",
    [{"function": "norm", "q": 16}, {"function": f"{ROOT}/examples/functions.py:sound_level"}],
)
def test_a_steep_function_is_accurate_from_the_first_round(keys, rng):
    results = simulate(temperatures(rng, 8, 6), **keys)
    assert len(ok(results)) == 8
    assert np.abs(errors(results) / [result.truth for result in results]).max() < 0.02


def test_help_shows_no_value_after_a_switch(capsys):
    assert main(["run", "--help"]) == 0
    text = capsys.readouterr().out
    assert "--no-calibration" in text
    assert "bool" not in text.lower()
