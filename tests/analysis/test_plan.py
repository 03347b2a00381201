"""`comac plan`, against what `comac run` then measures."""

import json

import numpy as np
import pytest
from scipy import stats

from sdr_comac import simulate
from sdr_comac.analysis.scores import ok, rmse
from sdr_comac.cli.main import main
from sdr_comac.scheme.random_phase import overlap_share

ROUNDS = 250
"""An rms error of so many results is good to 4.5 %."""


def find(options, scheme, sequences=None):
    (option,) = (o for o in options if (o["scheme"], o["sequences"]) == (scheme, sequences))
    return option


@pytest.mark.parametrize(
    ("nodes", "network", "mean", "spread", "error", "scheme"),
    [
        (8, "--snr-db 20", 21, 2, 0.1, "balanced"),
        (12, "--channel ideal --snr-db 12 --range 0 100", 40, 10, 3, "paper"),
        (6, "--channel fading --snr-db 17 --range 900 1100", 1013, 8, 0.3, "balanced"),
    ],
)
def test_a_run_has_the_planned_error_and_air_time(
    rows_of, start_comac, tmp_path, rng, nodes, network, mean, spread, error, scheme
):
    network = f"--nodes {nodes} {network}"
    options = rows_of(f"plan {network} --mean {mean} --spread {spread} --error {error}")
    planned = find(options, scheme, "random")
    readings = mean + spread * stats.zscore(rng.normal(size=(ROUNDS, nodes)), axis=1)
    path, names = tmp_path / "readings.csv", ",".join(f"s{k}" for k in range(nodes))
    np.savetxt(path, readings, fmt="%.4f", delimiter=",", header=names, comments="")
    run = start_comac(
        f"run {network} --readings {path} --scheme {scheme} --symbols {planned['symbols']} "
        "--processes 1 --json"
    )
    out, errors = run.communicate()
    results = [json.loads(line) for line in out.splitlines()]
    assert len(results) == ROUNDS, errors
    misses = np.array([result["value"] for result in results]) - readings.mean(axis=1)
    sound = np.array([result["status"] == "ok" for result in results])
    assert sound.mean() > 0.97
    assert planned["rmse"] == pytest.approx(np.sqrt(np.mean(misses[sound] ** 2)), rel=0.2)
    assert np.sum(np.abs(misses) >= error) <= stats.binom.ppf(0.999, ROUNDS, 0.05)
    air_times_s = [result["air_time_s"] for result in results]
    assert planned["air_time_s"] == pytest.approx(np.median(air_times_s), rel=0.01)


def test_the_symbols_are_the_fewest_that_meet_the_error(rows_of):
    wish = "plan --nodes 30 --spread 2 --error 0.1 --outage 0.01"
    planned = find(rows_of(wish), "balanced", "random")
    fewer = find(rows_of(f"{wish} --symbols {planned['symbols'] * 9 // 10}"), "balanced", "random")
    assert planned["error"] <= 0.1 < fewer["error"]
    assert (planned["feasible"], fewer["feasible"]) == (True, False)
    assert planned["error"] == pytest.approx(planned["rmse"] * stats.norm.isf(0.005))
    assert 0.5 < planned["results_per_s"] * planned["air_time_s"] <= 1


def test_tdma_has_its_quantisers_error_and_its_packets_air_time(rows_of, rng):
    option = find(rows_of("plan --nodes 25 --spread 5 --symbols 450"), "tdma")
    assert (option["bits"], option["symbols"]) == (10, 450)
    results = simulate(rng.normal(20, 5, (60, 25)), scheme="tdma", bits=10)
    assert option["rmse"] == pytest.approx(rmse(ok(results)), rel=3 / np.sqrt(2 * 60))
    assert option["air_time_s"] == pytest.approx(
        np.median([r.air_time_s for r in results]), rel=0.01
    )


def test_tdma_is_recommended_for_a_few_timed_nodes_but_not_for_untimed_ones(rows_of):
    timed = rows_of("plan --nodes 4 --spread 2 --error 0.02")
    untimed = rows_of("plan --nodes 50 --spread 2 --error 0.1 --channel cheap")
    assert [o["scheme"] for o in timed if o["recommended"]] == ["tdma"]
    assert [o["scheme"] for o in untimed if o["best"] and o["recommended"]] == ["balanced"]
    assert find(untimed, "tdma")["air_time_s"] > 50 * 0.020


def test_a_board_sets_the_air_time_and_a_duty_cycle_the_rate(rows_of):
    timed, untimed, resting = (
        find(rows_of(f"plan --symbols 1000 --board {board}"), "paper", "random")
        for board in ("uhd", "hackrf", "uhd --duty-cycle 0.001")
    )
    assert untimed["air_time_s"] > 2 * timed["air_time_s"] == 2 * resting["air_time_s"]
    # A node is on the air for at least its 1000 symbols, which take 2 ms.
    assert resting["results_per_s"] < 0.001 / 0.002 < timed["results_per_s"]


def test_what_does_not_fit_says_what_it_needs(rows_of):
    options = rows_of("plan --nodes 200 --spread 2 --symbols 100")
    assert find(options, "balanced", "tones")["note"] == "needs 400 symbols or more"
    assert find(options, "tdma")["rmse"] is None
    assert find(options, "balanced", "random")["recommended"]


@pytest.mark.parametrize(
    ("error", "advice"), [("0.5", "Use --scheme "), ("1e-9", "No scheme of comac")]
)
def test_the_table_ends_in_advice(capsys, error, advice):
    assert main(["plan", "--error", error]) == 0
    assert advice in capsys.readouterr().out


@pytest.mark.parametrize("jitter", [30, 100, 1000])
def test_overlap_is_the_mean_over_uniform_starts(rng, jitter):
    apart = np.abs(np.subtract(*rng.uniform(0, jitter, (2, 50_000))))
    shares = np.maximum(1 - apart / 100, 0)
    assert overlap_share(100, jitter) == pytest.approx(shares.mean(), abs=4 * stats.sem(shares))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "--error"),
        ("--error 0", "error = 0"),
        ("--error nan", "finite"),
        ("--error 1 --outage 5", "outage = 5"),
        ("--error 1 --spread 100", "--spread"),
        ("--error 1 --mean 200", "--mean"),
        ("--error 1 --nodes 0", "nodes = 0"),
        ("--error 1 --channel moon", "moon"),
        ("--error 1 --board rtlsdr", "cannot transmit"),
        ("--symbols 0", "symbols = 0"),
    ],
)
def test_bad_input_is_refused_by_its_cause(refusal, line, cause):
    assert cause in refusal(f"plan {line}")


def test_a_flowgraph_gives_the_network_but_only_for_the_mean(rows_of, refusal, tmp_path):
    path = tmp_path / "network.toml"
    path.write_text("[network]\nnodes = 5\nsnr_db = 9\n")
    assert rows_of(f"plan {path} --symbols 99") == rows_of("plan --nodes 5 --snr-db 9 --symbols 99")
    path.write_text('[network]\nfunction = "max"\n')
    assert "no other function" in refusal(f"plan {path} --symbols 99")
