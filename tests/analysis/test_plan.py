"""`comac plan`, against what `comac run` then measures."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac import simulate
from sdr_comac.analysis.scores import errors, ok
from sdr_comac.cli.main import main
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.planning import trial
from sdr_comac.planning.plan import Plan
from sdr_comac.planning.requirements import SETTLING_ROUNDS, Requirements
from sdr_comac.scheme.random_phase import overlap_share

MODEL_ERROR = 0.15
"""What the plan may be off by, beside three standard errors."""
QUICK = "--channel ideal --simulated-nodes 4 --simulated-rounds 4"
RANGE = (-55, 130)


def plan(nodes, channel="lab", board=None, network=None, **wanted):
    graph = flowgraph_of(None, channel, board, {"nodes": nodes} | (network or {}))
    return Plan(graph, Requirements(**{"mean": 21, "spread": 2} | wanted))


def find(options, scheme, sequences=None):
    (option,) = (o for o in options if (o["scheme"], o["sequences"]) == (scheme, sequences))
    return option


def run(rng, option, nodes, rounds, channel="lab", **network):
    """Return the settled results of an option's flags, in another placement of the nodes."""
    readings = 21 + 2 * stats.zscore(rng.normal(size=(SETTLING_ROUNDS + rounds, nodes)), axis=1)
    keys = {"sequences": option.sequences, "symbols": option.symbols}
    keys = {"bits": option.bits} if option.bits else keys
    results = simulate(readings, channel=channel, scheme=option.scheme, seed=7, **keys, **network)
    return results[SETTLING_ROUNDS:]


def assert_like(option, results, simulated_rounds=32):
    assert len(ok(results)) > 0.8 * len(results)
    squares = errors(ok(results)) ** 2
    doubt = stats.sem(squares) / (2 * squares.mean())
    if option.error_from != "closed form":
        doubt *= np.sqrt(1 + len(squares) / simulated_rounds)
    assert abs(np.log(option.rmse / np.sqrt(squares.mean()))) < MODEL_ERROR + 3 * doubt
    times_s = np.array([result.air_time_s for result in results])
    doubt_s = times_s.std() * np.sqrt(1 / len(times_s) + 1 / simulated_rounds)
    assert abs(option.air_time_s - times_s.mean()) < MODEL_ERROR * times_s.mean() + 3 * doubt_s


@pytest.mark.parametrize(
    ("channel", "scheme", "sequences", "source"),
    [
        ("lab", "balanced", "random", "closed form"),
        ("lab", "balanced", "tones", "simulation"),
        ("ideal", "paper", "tones", "closed form"),
        ("room", "balanced", "random", "simulation"),
    ],
)
def test_a_run_has_the_planned_error_and_air_time(rng, channel, scheme, sequences, source):
    option = plan(6, channel, symbols=600).over_the_air(scheme, sequences)
    assert (option.error_from, option.air_time_from) == (source, "simulation")
    assert_like(option, run(rng, option, 6, 48, channel))


def test_a_large_network_is_extrapolated_from_a_small_one(rng):
    large = plan(24, simulated_nodes=8, error=0.06, simulated_rounds=16)
    for option in (large.over_the_air("balanced", "random"), large.tdma("tdma", RANGE)):
        assert (option.error_from, option.air_time_from) == ("closed form", "extrapolation")
        assert_like(option, run(rng, option, 24, 16), simulated_rounds=16)


def test_thousands_of_nodes_are_not_simulated(rows_of, monkeypatch):
    sizes, simulation = [], trial.Simulation
    monkeypatch.setattr(trial, "Simulation", lambda g: sizes.append(g.num_nodes) or simulation(g))
    options = rows_of(f"plan --nodes 5000 --spread 2 --error 0.1 --workers 1 {QUICK}")
    assert max(sizes) == 4
    assert {option["air_time_from"] for option in options} == {"extrapolation"}
    assert [o["sequences"] for o in options if o["best"] and o["recommended"]] == ["random"]
    assert find(options, "tdma")["air_time_s"] > find(options, "tdma")["symbols"] / 2e6


def test_fading_that_cannot_be_inverted_averages_out_over_the_nodes():
    separate = {"model": "room", "antennas": "separate"}
    keys = {"symbols": 4000, "simulated_nodes": 8, "simulated_rounds": 48}
    option = plan(40, separate, **keys).over_the_air("balanced", "random")
    assert (option.inverts, option.error_from) == ("mean gain", "extrapolation")
    # A Rice power gain with the factor K has the variance (2K + 1)/(K + 1)².
    rice = (2 * 10**0.6 + 1) / (10**0.6 + 1) ** 2
    assert option.rmse == pytest.approx(2 * np.sqrt(rice / 40), rel=MODEL_ERROR + 3 / np.sqrt(96))


def test_on_a_moving_channel_the_search_goes_past_the_closed_form():
    still, moving = (
        plan(8, channel, error=0.3, simulated_rounds=rounds).over_the_air("balanced", "random")
        for channel, rounds in (("lab", 4), ("room", 24))
    )
    assert (still.inverts, moving.inverts) == ("pilot", "prediction")
    assert moving.feasible
    assert moving.symbols >= still.symbols
    assert moving.error_from != "closed form"


def test_the_symbols_are_the_fewest_that_meet_the_error():
    wish = {"error": 0.1, "outage": 0.01, "simulated_nodes": 4, "simulated_rounds": 4}
    planned = plan(30, "ideal", **wish).over_the_air("balanced", "random")
    fewer = plan(30, "ideal", symbols=planned.symbols * 9 // 10, **wish)
    fewer = fewer.over_the_air("balanced", "random")
    assert planned.error <= 0.1 < fewer.error
    assert (planned.feasible, fewer.feasible) == (True, False)
    assert planned.error == pytest.approx(planned.rmse * stats.norm.isf(0.005))
    assert 0.5 < planned.results_per_s * planned.air_time_s <= 1.001


def test_tdma_gets_the_most_bits_that_fit():
    def tdma(**wanted):
        return plan(4, "ideal", simulated_rounds=1, **wanted).tdma("tdma", RANGE)

    needed = tdma(error=0.1)
    fitting = tdma(symbols=needed.symbols)
    assert tdma(symbols=needed.symbols - 1).bits < needed.bits <= fitting.bits
    assert needed.rmse == pytest.approx(185 / 2**needed.bits / np.sqrt(12 * 4))
    assert needed.error <= 0.1 < 2 * needed.error


def test_a_board_sets_the_air_time_and_a_duty_cycle_the_rate(rows_of):
    def paper(board):
        network = plan(2, "ideal", board, symbols=1000, simulated_rounds=1)
        return network.over_the_air("paper", "random")

    assert paper("hackrf").air_time_s > 2 * paper("uhd").air_time_s > 2 * paper(None).air_time_s
    options = rows_of(f"plan --nodes 2 --symbols 1000 --board uhd --duty-cycle 0.001 {QUICK}")
    # A node is on the air for at least its 1000 symbols, which take 2 ms.
    assert find(options, "paper", "random")["results_per_s"] < 0.001 / 0.002


def test_the_rate_under_a_duty_cycle_is_that_of_a_run(tmp_path):
    path = tmp_path / "resting.toml"
    path.write_text("[network]\nnodes = 2\nscheme = 'paper'\n[radio]\nduty_cycle = 0.1\n")
    graph = flowgraph_of(path, "ideal", None, {})
    network = Plan(graph, Requirements(symbols=1000))
    simulation, times = trial.Simulation(graph), []
    for row in network.readings.rows(2):
        simulation.compute(row)
        times.append(simulation.radio.cursor)
    measured = 2e6 / np.diff(times[SETTLING_ROUNDS - 1 :]).mean()
    planned = network.over_the_air("paper", "random").results_per_s
    assert planned == pytest.approx(measured, rel=MODEL_ERROR)


def test_what_does_not_fit_says_what_it_needs(rows_of):
    options = rows_of(f"plan --nodes 200 --spread 2 --symbols 100 {QUICK}")
    assert find(options, "balanced", "tones")["note"] == "needs 400 symbols or more"
    assert (find(options, "tdma")["rmse"], find(options, "tdma")["error_from"]) == (None, None)
    assert find(options, "balanced", "random")["recommended"]


@pytest.mark.parametrize(
    ("error", "advice"), [("0.5", "Use --scheme "), ("1e-9", "No scheme of comac")]
)
def test_the_table_marks_each_figure_and_ends_in_advice(capsys, error, advice):
    assert main(["plan", "--nodes", "3", "--error", error, *QUICK.split()]) == 0
    out = capsys.readouterr().out
    [tdma] = [line.split() for line in out.splitlines() if line.startswith("tdma,")]
    assert tdma[7:14:2] == ["c", "c", "s", "s"]
    assert "frequency division" in out
    assert advice in out


def test_a_users_scheme_is_planned_beside_the_others(rows_of, own_schemes):
    name = f"{own_schemes}:Bins"
    options = rows_of(f"plan --nodes 4 --range 10 40 --symbols 800 --scheme {name} {QUICK}")
    assert [o["sequences"] for o in options if o["scheme"] == name] == ["random", "tones"]
    assert find(options, name, "random")["error_from"] == "closed form"
    assert len(options) == 8


def test_a_scheme_without_a_closed_form_is_sized_by_simulation(rng, own_schemes):
    network = {"range": (10, 40)}
    option = plan(4, "ideal", None, network, error=0.5)
    option = option.over_the_air(f"{own_schemes}:OwnDetector", "random")
    assert (option.feasible, option.error_from) == (True, "simulation")
    assert_like(option, run(rng, option, 4, 64, "ideal", **network))


def test_a_closed_form_that_the_simulation_contradicts_is_not_given(own_schemes):
    network = plan(4, "ideal", None, {"range": (10, 40)}, symbols=100, simulated_rounds=8)
    option = network.over_the_air(f"{own_schemes}:Hopeful", "random")
    assert option.error_from == "simulation"
    assert option.rmse > 0.1


def test_a_scheme_that_is_never_ok_will_not_do(own_schemes):
    option = plan(2, "ideal", error=50, simulated_rounds=2)
    option = option.over_the_air(f"{own_schemes}:Doubting", "random")
    assert (option.feasible, option.rmse) == (False, None)
    assert option.note == "only 0 % of its results are ok"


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
        ("--error 1 --scheme nowhere.py:Mine", "nowhere.py"),
        ("--error 1 --simulated-rounds 0", "simulated_rounds = 0"),
    ],
)
def test_bad_input_is_refused_by_its_cause(refusal, line, cause):
    assert cause in refusal(f"plan {line}")


def test_a_flowgraph_gives_the_network_but_only_for_the_mean(rows_of, refusal, tmp_path):
    path = tmp_path / "network.toml"
    path.write_text(
        '[network]\nsnr_db = 9\nstate_dir = "state"\n[[node]]\nsource.python = "no.py:f"\n'
        "[[channel.fault]]\nnode = 0\nloss_db = 90"
    )
    wish = f"--symbols 99 {QUICK}"
    planned, plain = rows_of(f"plan {path} {wish}"), rows_of(f"plan --nodes 1 --snr-db 9 {wish}")
    assert [row["air_time_s"] for row in planned] == [row["air_time_s"] for row in plain]
    assert list(tmp_path.iterdir()) == [path]
    path.write_text('[network]\nfunction = "max"\n')
    assert "no other function" in refusal(f"plan {path} --symbols 99")
