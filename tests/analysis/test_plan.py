"""`comac plan`, against what `comac run` then measures."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac import simulate
from sdr_comac.analysis.planning import SETTLING_ROUNDS
from sdr_comac.analysis.scores import errors, ok, rmse
from sdr_comac.cli.main import main
from sdr_comac.scheme.random_phase import overlap_share

MODEL_ERROR = 0.15
"""What the plan may be off by, beside three standard errors of the measurement."""


def find(options, scheme, sequences=None):
    (option,) = (o for o in options if (o["scheme"], o["sequences"]) == (scheme, sequences))
    return option


@pytest.mark.parametrize(
    ("network", "scheme", "sequences", "rounds"),
    [
        ({"channel": "lab"}, "balanced", "random", 100),
        ({"channel": "lab"}, "balanced", "tones", 60),
        ({"channel": "ideal", "snr_db": 12}, "paper", "random", 100),
        ({"channel": "room"}, "balanced", "random", 60),
        ({"channel": "room"}, "balanced", "tones", 60),
        ({"channel": "room", "antennas": "separate"}, "balanced", "random", 60),
    ],
)
def test_a_run_has_the_planned_error_and_air_time(rows_of, rng, network, scheme, sequences, rounds):
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in network.items())
    options = rows_of(f"plan --nodes 6 {flags} --mean 21 --spread 2 --symbols 600")
    planned, keys = find(options, scheme, sequences), dict(network)
    channel = {"model": keys.pop("channel"), "antennas": keys.pop("antennas", "shared")}
    readings = 21 + 2 * stats.zscore(rng.normal(size=(SETTLING_ROUNDS + rounds, 6)), axis=1)
    results = simulate(
        readings, channel=channel, scheme=scheme, sequences=sequences, symbols=600, **keys
    )[SETTLING_ROUNDS:]
    assert len(ok(results)) > 0.9 * rounds
    squares = errors(ok(results)) ** 2
    reach = MODEL_ERROR + 3 * stats.sem(squares) / (2 * squares.mean())
    assert planned["rmse"] == pytest.approx(np.sqrt(squares.mean()), rel=reach)
    air_time_s = np.mean([result.air_time_s for result in results])
    assert planned["air_time_s"] == pytest.approx(air_time_s, rel=MODEL_ERROR)


def test_motion_is_met_by_prediction_unless_the_antennas_differ(rows_of):
    still, shared, separate = (
        rows_of(f"plan --nodes 20 --spread 2 --symbols 1000 --channel {channel}")
        for channel in ("lab", "room", "room --antennas separate")
    )
    plans = [find(options, "balanced", "random") for options in (still, shared, separate)]
    assert [plan["inverts"] for plan in plans] == ["pilot", "prediction", "mean gain"]
    # A Rice power gain with the factor K has the variance (2K + 1)/(K + 1)².
    rice = (2 * 10**0.6 + 1) / (10**0.6 + 1) ** 2
    assert plans[2]["rmse"] == pytest.approx(2 * np.sqrt(rice / 20), rel=0.1)
    assert find(separate, "balanced", "tones")["rmse"] < plans[0]["rmse"] < plans[1]["rmse"]
    # Six pilots, three of which span a turnaround of 27 ms, come before that turnaround.
    assert plans[1]["air_time_s"] > 0.027 * (1 + 5 / 3) > plans[2]["air_time_s"] > 0.027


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
    moving = rows_of("plan --nodes 20 --spread 2 --error 0.5 --channel room")
    [quickest] = [o for o in moving if o["recommended"]]
    assert quickest["scheme"] == "tdma"
    assert all(quickest["air_time_s"] < o["air_time_s"] for o in moving if o["sequences"])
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
