"""`comac run`: results through the real processes."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sdr_comac import simulate
from sdr_comac.analysis.scores import errors, far_off, ok, rmse
from tests.commands import ROOT, comac, run_results, write_readings
from tests.networks import temperatures

PAPER = ["--scheme", "paper", "--channel", "ideal"]


def test_the_demo_needs_no_arguments(tmp_path):
    done = comac("demo", "--json", cwd=tmp_path)
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [result["round"] for result in results] == list(range(15))
    required = {"round", "function", "value", "low", "high", "nodes", "status", "reasons"}
    assert results[0].keys() >= required | {"air_time_s", "truth"}
    assert all(abs(result["value"] - result["truth"]) < 0.3 for result in results)


@pytest.mark.parametrize("snr_db", [5, 60])
def test_the_papers_means_have_the_papers_bias_and_variance(snr_db):
    readings, symbols, rounds = np.array([4.0, 11.0, 19.0, 28.0]), 100, 600 if snr_db > 5 else 300
    keys = {"scheme": "paper", "channel": "ideal", "function": "mean,geomean", "seed": snr_db}
    results = simulate(
        [readings] * rounds, symbols=symbols, snr_db=snr_db, range=(0.5, 130), **keys
    )
    noise, nodes = 10 ** (-snr_db / 10), len(readings)

    def deviation(powers):  # of ‖y‖²/M, from the paper's Var[Δ | x]
        return np.sqrt(((powers.sum() + noise) ** 2 - (powers**2).sum()) / symbols)

    logs = np.log([r.value / r.truth for r in results[1::2]])
    octaves = np.log2(130 / 0.5)
    exponent = noise * np.log(2) * octaves / nodes
    log_lambda = -symbols * np.log(1 - exponent / symbols)
    for observed, bias, expected in (
        (errors(results[0::2]), 0.0, deviation((readings - 0.5) / 129.5) * 129.5 / nodes),
        (
            logs,
            exponent - log_lambda,
            deviation(np.log2(readings / 0.5) / octaves) * octaves * np.log(2) / nodes,
        ),
    ):
        assert len(observed) == rounds
        assert observed.mean() == pytest.approx(bias, abs=3.5 * expected / np.sqrt(rounds))
        assert observed.std() / expected == pytest.approx(1, abs=3.5 / np.sqrt(2 * rounds))


def test_a_seed_gives_the_same_results_under_load_pooled_and_side_by_side():
    arguments = ["--nodes", 5, "--rounds", 8, "--function", "mean,max", "--seed"]
    alone = run_results(*arguments, 7)
    spin = [sys.executable, "-c", "import time\nt = time.time()\nwhile time.time() < t + 60: pass"]
    load = [subprocess.Popen(spin) for _ in range(2)]
    try:
        with ThreadPoolExecutor() as pool:
            again, pooled, other = pool.map(
                lambda extra: run_results(*arguments, *extra), [[7], [7, "--processes", 2], [8]]
            )
    finally:
        for process in load:
            process.kill()
            process.wait()
    assert len(alone) == 16
    assert again == alone
    assert pooled == alone
    assert other != alone


@pytest.mark.parametrize("scheme", ["paper", "balanced"])
def test_missing_readings_change_the_count_and_not_the_mean(scheme, tmp_path, rng):
    readings = temperatures(rng, 60, 20)
    readings[15:, 3::5] = np.nan
    readings[55:, 3::5] = 21.0
    path = write_readings(tmp_path / "gaps.csv", readings)
    results = run_results("--readings", path, "--scheme", scheme, "--channel", "fading")
    assert [r.truth for r in results] == pytest.approx(np.nanmean(readings, axis=1))
    assert len(ok(results)) >= 57
    for result in ok(results):
        assert (result.nodes, result.no_reading) == (
            (16, 4) if 15 <= result.round < 55 else (20, 0)
        )
    gap = errors(ok(results[15:55]))
    assert abs(gap.mean()) < 3.5 * gap.std() / np.sqrt(len(gap))


def test_the_papers_scheme_on_the_intel_lab(shared_data):
    results = run_results(
        *("--readings", shared_data / "sensors" / "intel_lab.csv", "--function", "mean"),
        *("--scheme", "paper", "--channel", "fading", "--symbols", 1000, "--processes", 1),
    )
    assert [result.round for result in results] == list(range(144))
    assert np.median([result.nodes for result in results]) == 50
    assert 2.4 * (1 - 3.5 / np.sqrt(288)) < rmse(results) <= 3.0


@pytest.mark.parametrize(
    ("name", "flags", "nodes", "first_mean"),
    [
        ("intel_lab_temperature_50x144.csv", "--transpose", 50, 17.646),
        (
            "telosb_multihop.csv",
            "--node-column mote_id --value-column temperature --round-column reading",
            4,
            28.9025,
        ),
        ("ulb_library_R1.txt", "--node-column 2 --round-column 3 --value-column 7", 19, None),
        ("hobo_ground_temperature.csv", "--columns Temp*", 4, None),
        ("toa5_promice_kpc_u.txt", "--columns TemperatureIce* --missing -999", 8, -17.4625),
        ("uci_air_quality.csv", "--columns T --missing -200", 1, 13.6),
    ],
)
def test_real_logs_run_end_to_end(name, flags, nodes, first_mean, shared_data):
    path = shared_data / "sensors" / name
    results = run_results("--readings", path, *flags.split(), "--rounds", 8)
    assert max(result.nodes for result in results) == nodes
    assert len(ok(results)) >= 6
    assert far_off(results) == []
    assert first_mean is None or results[0].truth == pytest.approx(first_mean)


def test_a_users_own_function_is_named_in_a_flowgraph(tmp_path):
    path = write_readings(tmp_path / "levels.csv", [[60.0, 60.0, 70.0, 40.0, 50.0, 65.0]] * 5)
    results = run_results(ROOT / "flowgraphs" / "own-function.toml", "--readings", path)
    expected = 10 * np.log10((2e6 + 1e7 + 1e4 + 1e5 + 10**6.5) / 6)
    assert {result.function for result in results} == {"sound_level"}
    assert results[-1].truth == pytest.approx(expected)
    assert results[-1].value == pytest.approx(expected, abs=0.5)


def test_a_live_sensor_feeds_its_node(tmp_path):
    (tmp_path / "probe").write_text("23500\n")
    flowgraph = tmp_path / "live.toml"
    flowgraph.write_text('[[node]]\nsource = { sysfs = "probe", scale = 0.001 }\n')
    results = run_results(flowgraph, "--rounds", 3)
    assert results[-1].value == pytest.approx(23.5, abs=0.01)
    assert not results[-1].has_truth


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--function", "meen"], "did you mean mean"),
        (["--range", "5", "1"], "network.range"),
        (["--readings", "absent.csv"], "absent.csv"),
        (["absent.toml"], "absent.toml"),
        (["--nodes", "1000000"], "10000"),
        (["--nodes", "600", "--sequences", "tones"], "too many nodes for tones"),
        (["--symbols", "many"], "--symbols"),
        (["--columns", "T"], "needs a file of readings"),
        (["--interferer", "absent.cu8"], "absent.cu8"),
        (["--function", "vector_mean", "--length", "2"], "needs a vector per node"),
        (["--function", "vector_mean,mean", "--length", "2"], "the same `length`"),
        (["--key-file", "absent.key"], "absent.key"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(arguments, words, tmp_path):
    done = comac("run", *arguments, "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert "Traceback" not in done.stderr


def test_a_row_of_empty_cells_is_skipped_with_a_warning_or_kept_as_a_round(tmp_path):
    path = tmp_path / "gap.csv"
    path.write_text("a,b\n1.5,2.5\n,\n4.5,5.5\n,\n")
    done = comac("run", "--readings", path, "--json")
    assert [json.loads(line)["truth"] for line in done.stdout.splitlines()] == [2, 5]
    assert "--keep-empty-rows" in done.stderr
    results = run_results("--readings", path, "--keep-empty-rows")
    assert [(r.truth, r.status) for r in results] == [(2, "ok"), (None, "failed"), (5, "ok")]


def test_help_survives_a_terminal_that_is_not_utf_8():
    done = comac("run", "--help", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, "")
    assert "--symbols" in done.stdout
