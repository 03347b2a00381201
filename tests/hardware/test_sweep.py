"""`comac sweep` through a virtual board, and on a real driver over its stand-in."""

import json

import pytest

from tests.hardware.stand_ins import Bench
from tests.hardware.support import run

PAPER = ("--scheme", "paper", "--over", "symbols=250,1000")


def assert_like_theory(lines, rounds):
    """Even one normal error is four times its rms only once in 16,000 times."""
    assert [(line["symbols"], line["rounds"]) for line in lines] == [(250, rounds), (1000, rounds)]
    for line in lines:
        assert not line["ok"] or 0 < line["rmse"] < 4 * line["predicted_rmse"], lines


def test_a_sweep_runs_through_a_virtual_board(soapy, tmp_path):
    network = ("--board", "lime", "--channel", "ideal", "--nodes", 2, "--rounds", 4)
    lines = run(*PAPER, *network, "--out", tmp_path, command="sweep")
    assert_like_theory(lines, 4)
    assert [line["ok"] for line in lines] == [1, 1]


def test_a_sweep_on_real_boards_knows_the_truth(tmp_path):
    """The air is paced by the clock, so a busy host may leave no result `ok`."""
    bench, out = Bench(tmp_path, "bladerf", nodes=2), tmp_path / "out"
    options = ("--readings", bench.readings(20, 24), "--rounds", 2, "--out", out)
    assert_like_theory(bench.comac("sweep", *PAPER, *options), 2)
    results = [json.loads(line) for run in out.glob("runs/*") for line in run.open()]
    assert [result["truth"] for result in results] == pytest.approx([22] * 4)
    for result in results:
        if (result["status"], result["nodes"]) == ("ok", 2):
            assert abs(result["value"] - 22) < result["high"] - result["low"], results
    assert json.loads((out / "manifest.json").read_text())["points"][0]["air"] == "real"
