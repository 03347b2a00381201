"""What a scheme of one's own is given, the shipped baselines, and `comac doctor --scheme`."""

import json
import sys

import numpy as np
import pytest

from sdr_comac import ComacError, simulate
from sdr_comac.analysis.scores import coverage, errors, far_off, ok, rmse
from sdr_comac.cli.main import main
from sdr_comac.common.usercode import load_object
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.schemes import schemes_of
from sdr_comac.kit import Contribution, Medium
from sdr_comac.launcher.scheme_check import examine_scheme
from sdr_comac.scheme.definition import Repertoire, definition_of
from tests.commands import ROOT, comac, run_results
from tests.networks import binomial_reach

TYPE_BASED = f"{ROOT}/examples/type_based.py:TypeBased"
NUMERALS = f"{ROOT}/examples/numerals.py:Numerals"
COHERENT = f"{ROOT}/examples/coherent.py:Coherent"
BINS = f"{ROOT}/tests/released/26cee3c/bins.py:Bins"
OWN = f"{ROOT}/tests/own_schemes.py"


def scheme_of(name, path=None, **network):
    overrides = {f"network.{key}": value for key, value in network.items()}
    [scheme] = schemes_of(load_flowgraph(path, {"network.scheme": name} | overrides))
    return scheme


def failed_checks(name, channel="ideal", **network):
    keys = {"scheme": name, "rounds": 48, "nodes": 2} | network
    overrides = {f"network.{key}": value for key, value in keys.items()}
    findings = examine_scheme(load_flowgraph(None, overrides | {"channel.model": channel}))
    return {finding.check for finding in findings if finding.status == "failed"}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (["count=7", "share=2", "loud=false"], {"count": 7, "share": 2.0, "loud": False}),
        (["word=a b=c%20ü", "rule=up"], {"word": "a b=c%20ü", "rule": "up"}),
        (["word=16", "taps=[1, 0.5]", "plain=4"], {"word": "16", "taps": (1.0, 0.5), "plain": 4}),
        ({"word": 16, "taps": [2], "limit": None}, {"word": "16", "taps": (2.0,), "limit": None}),
        (["limit=1e-3", "loud=yes"], {"limit": 0.001, "loud": True}),
    ],
)
def test_options_reach_both_ends_with_their_types(given, expected):
    center = scheme_of(f"{OWN}:Optioned", scheme_options=given)
    definition = definition_of(center, f"{OWN}:Optioned")
    node = Repertoire(schemes=[type(center)]).scheme_for(definition, Medium(8))
    for scheme in (center, node):
        assert {key: repr(scheme.given[key]) for key in expected} == {
            key: repr(value) for key, value in expected.items()
        }


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        (TYPE_BASED, ["level=4"], "no option 'level'; it has: levels"),
        (TYPE_BASED, ["levels=4.5"], "levels = '4.5': must be a valid integer"),
        (TYPE_BASED, {"levels": True}, "must be a valid integer"),
        (TYPE_BASED, ["levels"], "KEY=VALUE"),
        (TYPE_BASED, {"levels": 1}, "2 to 1000 levels"),
        (BINS, ["bins=4"], "it has: none"),
        ("balanced", ["levels=4"], "options are for a scheme of your own"),
        (f"{OWN}:Optioned", ["rule=sideways"], "'up' or 'down'"),
        (f"{OWN}:Optioned", ["limit=inf"], "must be a finite number"),
        (f"{OWN}:Optioned", ["word=" + 600 * "x"], "the limit is 500"),
        (f"{OWN}:Optioned", ["array=1"], "must be annotated"),
        (f"{OWN}:Demanding", [], "needs --scheme-option size=VALUE"),
    ],
)
def test_a_wrong_option_is_refused_by_its_cause(name, given, words):
    with pytest.raises(ComacError, match=words):
        scheme_of(name, scheme_options=given)


def test_a_flag_overrides_one_option_of_a_file_and_leaves_the_others(tmp_path):
    path = tmp_path / "net.toml"
    path.write_text("[network]\nscheme_options = { base = 3, digits = 4 }\n")
    scheme = scheme_of(NUMERALS, path, scheme_options=["digits=2"])
    assert list(scheme.places) == [1, 3]


def test_a_run_with_options_is_the_simulations_and_replays(tmp_path):
    flags = ["--scheme", NUMERALS, "--scheme-option", "base=3", "--scheme-option", "digits=4"]
    (tmp_path / "x.csv").write_text("a,b\n20,30\n25,-7\n")
    live = run_results(*flags, "--readings", tmp_path / "x.csv", "--record", tmp_path / "r")
    simulated = simulate(
        [[20, 30], [25, -7]], scheme=NUMERALS, scheme_options={"base": 3, "digits": 4}
    )
    values = [result.value for result in live]
    assert values == [result.value for result in simulated]
    again = comac("replay", tmp_path / "r", "--scheme", NUMERALS, "--json").stdout.splitlines()
    assert [json.loads(line)["value"] for line in again] == values


def test_a_node_has_its_own_seeded_generator_the_guard_and_its_fade():
    spy = load_object(f"{OWN}:Spy")
    seen = sys.modules[spy.__module__].SEEN

    def run(seed, channel):
        seen.clear()
        simulate(np.zeros((40, 3)), scheme=f"{OWN}:Spy", seed=seed, channel=channel)
        return np.array(seen).T

    draws, guards, asked, fades, gains = run(1, "lab")
    assert len(set(draws)) == len(draws)
    assert np.array_equal(guards, asked)
    assert gains == pytest.approx(1, abs=0.05)
    # Rice fading with K = 6 dB gives the power a deviation of √(2K + 1)/(K + 1) = 0.6.
    assert fades.mean() == pytest.approx(1, abs=0.25)
    assert fades.std() == pytest.approx(0.6, abs=0.2)
    still = run(1, "ideal")
    assert np.array_equal(still[0, :3], draws[:3])
    assert still[3] == pytest.approx(1, abs=0.02)
    assert not set(run(2, "ideal")[0]) & set(draws)


def test_a_contribution_is_still_three_values_and_has_a_generator_without_a_node():
    node, reading, weight = own = Contribution(2, 21.0)
    assert (node, reading, weight, own.response(0.1)) == (2, 21.0, 1.0, 1)
    assert own.rng.random() == Contribution(2, 21.0).rng.random()
    assert own._replace(node=3).rng.random() != Contribution(2, 21.0).rng.random()


@pytest.mark.parametrize("name", [BINS, f"{OWN}:FixedPrefix"])
@pytest.mark.parametrize("function", ["max", "min", "median", "sum", "std", "geomean", "histogram"])
def test_a_scheme_that_gives_the_mean_for_another_function_is_refused(name, function):
    with pytest.raises(ComacError, match=f"returns the mean when it is asked for {function}"):
        scheme_of(name, function=function)


@pytest.mark.parametrize("function", ["max", "min", "median"])
def test_a_scheme_that_computes_another_function_is_not(function):
    [result] = simulate([[1, 3, 9]], scheme=f"{OWN}:Ranks", function=function, range=(0, 10))
    assert result.low <= result.truth <= result.high < result.low + 1


@pytest.mark.parametrize(
    ("name", "keys", "checks"),
    [
        (BINS, {"function": "max"}, {"function"}),
        (f"{OWN}:FixedPrefix", {"channel": "cheap"}, {"bias", "intervals"}),
        (f"{OWN}:Shrunk", {}, {"bias"}),
        (f"{OWN}:Overconfident", {}, {"intervals"}),
        (f"{OWN}:Unseeded", {}, {"seed"}),
        (f"{OWN}:Broken", {}, {"code"}),
        (BINS, {}, set()),
        (TYPE_BASED, {"channel": "lab"}, set()),
        (NUMERALS, {"function": "vector_mean", "length": 50}, set()),
        (COHERENT, {}, set()),
        (COHERENT, {"channel": "lab"}, {"status"}),
    ],
)
def test_doctor_finds_what_is_wrong_with_a_scheme(name, keys, checks):
    assert failed_checks(name, **keys) == checks


def test_numerals_carry_a_long_vector_at_two_symbols_a_component(rng):
    nodes, length = 8, 20_000
    vectors = rng.uniform(-0.5, 0.5, (1, nodes, length))
    keys = {"function": "vector_mean", "length": length, "symbols": 2 * length, "range": (-1, 1)}
    [result] = simulate(
        vectors, scheme=NUMERALS, scheme_options={"base": 3, "digits": 1}, snr_db=40, **keys
    )
    # Each node sends ±1 with the chance |x|, of mean 1/4. Two nodes on one subcarrier beat.
    rounding, beating = (1 / 4 - 1 / 12) / nodes, 2 * (nodes - 1) / nodes / 8**2
    assert result.status == "ok"
    assert rmse([result]) == pytest.approx(np.sqrt(rounding + beating), rel=0.1)
    assert coverage([result]) > 0.94


@pytest.mark.parametrize("inversion", ["amplitude", "complex"])
def test_coherent_aircomp_has_the_error_of_noise_alone_in_fading(inversion):
    rounds, channel = 40, {"model": "ideal", "fading": "rice", "rice_k_db": 20}
    keys = {"range": (0, 40), "inversion": inversion, "power_control": False}
    results = simulate(np.full((rounds, 4), 20), scheme=COHERENT, channel=channel, **keys)
    assert len(ok(results)) == rounds
    expected = 20 / (0.8 * 4) * np.sqrt(0.01 / 2 / 1000)
    assert rmse(results) == pytest.approx(expected, rel=3.3 / np.sqrt(2 * rounds))


@pytest.mark.parametrize(
    "flaw", [{"start_error_symbols": 0.07}, {"oscillator_ppm": 2e-4}, {"start_error_symbols": 1}]
)
def test_coherent_aircomp_is_not_ok_when_it_is_wrong(flaw, rng):
    rows = rng.uniform(0, 40, (50, 3))
    results = simulate(rows, scheme=COHERENT, range=(0, 40), channel={"model": "ideal"} | flaw)
    assert np.abs(errors(results)).max() > 0.3
    assert not far_off(results)
    if sound := ok(results):
        assert coverage(results) >= 0.95 - binomial_reach(0.95, len(sound))


def test_coherent_aircomp_names_the_nodes_that_its_cutoff_silences(rng):
    rows, keys = rng.uniform(0, 40, (20, 3)), {"scheme_options": {"cutoff_db": -3}}
    channel = {"model": "ideal", "fading": "rice"}
    results = simulate(rows, scheme=COHERENT, range=(0, 40), channel=channel, **keys)
    cut = [(row, r) for row, r in zip(rows, results, strict=True) if 0 < r.nodes < 3]
    assert cut
    for row, result in cut:
        others = [x for k, x in enumerate(row) if f"node{k}" not in result.missing]
        assert (result.status, result.reasons) == ("degraded", ["cannot_invert"])
        assert result.value == pytest.approx(np.mean(others), abs=0.5)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        (["--scheme", TYPE_BASED, "--scheme-option", "levels=4", "--range", 0, 40], 0, "same"),
        (["--scheme", BINS, "--function", "max"], 1, "returns the mean"),
        (["--scheme", TYPE_BASED, "--function", "max"], 2, "computes the mean"),
        (["--scheme", TYPE_BASED, "--members"], 2, "no other check"),
        (["--scheme", TYPE_BASED, "--rounds", 5], 2, "too few"),
        (["--function", "max"], 2, "name one with --scheme"),
    ],
)
def test_the_command_says_how_a_scheme_did_by_its_exit_code(flags, code, words, capsys):
    quick = ["--channel", "ideal", "--nodes", "2", "--rounds", "48"]
    assert main(["doctor", *quick, *map(str, flags)]) == code
    assert words in "".join(capsys.readouterr())


def test_a_sweep_goes_over_an_option_and_beside_a_built_in_scheme(tmp_path, capsys):
    flags = ["--over", f"scheme={TYPE_BASED},paper", "--over", "scheme.levels=2,32", "--json"]
    flags += ["--channel", "ideal", "--nodes", "2", "--rounds", "8", "--workers", "1"]
    assert main(["sweep", *flags, "--out", str(tmp_path / "out")]) == 0
    rows = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    coarse, fine, paper, again = (row["rmse"] for row in rows)
    assert coarse > 5 * fine  # The steps differ by a factor of 31.
    assert paper == again
