"""`comac study`, against reference values that were computed apart from this code."""

import csv
import math

import numpy as np
import pytest
from matplotlib.image import imread

from sdr_comac.cli.main import main

TRIALS = 10_000
OUTAGES = {
    ("mean", 25): (0.789, 0.503, 0.180),
    ("mean", 50): (0.708, 0.349, 0.061),
    ("mean", 150): (0.519, 0.107, 0.001),
    ("mean", 250): (0.406, 0.038, 0.000),
    ("geomean", 25): (0.731, 0.372, 0.130),
    ("geomean", 50): (0.635, 0.229, 0.058),
    ("geomean", 150): (0.419, 0.058, 0.003),
    ("geomean", 250): (0.299, 0.020, 0.000),
}
RMSES = {
    "paper": (13.7, 10.3, 8.2, 6.8, 6.0, 5.4),
    "balanced": (1.18, 0.89, 0.71, 0.59, 0.51, 0.47),
    "tdma": (10.2, 7.9, 5.5, 3.4, 1.7, 0.65),
    "tdma-informed": (1.17, 0.95, 0.70, 0.45, 0.23, 0.09),
}


def column(rows, scheme, key="rmse"):
    return np.array([row[key] for row in rows if row["scheme"] == scheme])


@pytest.mark.parametrize(("function", "size"), OUTAGES)
def test_outages_match_the_reference(rows_of, function, size):
    low = -55 if function == "mean" else 0.5
    rows = rows_of(
        f"study outage --function {function} --nodes {size} --symbols {size} --snr-db 60 --range "
        f"{low} 130 --uniform 1 30 --epsilon 0.02,0.05,0.1 --trials {TRIALS} --seed 1 --workers 1"
    )
    assert [row["epsilon"] for row in rows] == [0.02, 0.05, 0.1]
    for row, expected in zip(rows, OUTAGES[function, size], strict=True):
        sampling = 3 * math.sqrt(expected * (1 - expected) / TRIALS)
        assert row["analytic"] == pytest.approx(expected, abs=0.0015)
        assert row["simulated"] == pytest.approx(expected, abs=0.02 + sampling)
        assert row["simulated_low"] <= row["simulated"] <= row["simulated_high"]


def test_rms_errors_match_the_reference(rows_of):
    rows = rows_of(
        "study tdma --function mean --nodes 25 --bits 10 --snr-db 0,2,4,6,8,10 --range -55 130 "
        f"--uniform 5 30 --trials {2 * TRIALS} --seed 1 --workers 1"
    )
    assert {row["scheme"] for row in rows} == RMSES.keys()
    for scheme, expected in RMSES.items():
        assert list(column(rows, scheme, "snr_db")) == [0, 2, 4, 6, 8, 10]
        assert column(rows, scheme) == pytest.approx(expected, rel=0.05)


def test_the_papers_geometric_mean_beats_tdma_only_up_to_4_db(rows_of):
    rows = rows_of("study tdma --function geomean --floor 1 --nodes 250 --trials 600 --workers 1")
    assert list(column(rows, "paper") < column(rows, "tdma")) == [True] * 3 + [False] * 3


def test_tdma_loses_where_it_has_equal_power_instead_of_equal_energy(rows_of):
    rows = rows_of("study tdma --equal-power --trials 500 --epsilon 0.05")
    for key in ("rmse", "outage"):
        assert np.all(column(rows, "paper", key) < column(rows, "tdma-equal-power", key))


def test_paper_writes_every_table_and_figure(rows_of, tmp_path, cache):
    written = rows_of(f"study paper --trials 20 --workers 1 --out {tmp_path}/new/folder")
    assert [row["name"].split("-")[0] for row in written] == ["paper"] * 4 + ["sweep"] * 3
    for row in written:
        with open(row["csv"], newline="") as file:
            lines = list(csv.DictReader(file))
        key = "rmse" if "rmse" in lines[0] else "simulated"
        for line in lines:
            assert float(line[f"{key}_low"]) <= float(line[key]) <= float(line[f"{key}_high"])
        assert len(lines) > 20
        assert imread(row["figure"]).std() > 0.05
    assert not list(cache.glob("*"))


def test_the_table_shows_the_same_figures(rows_of, capsys):
    (row,) = rows_of("study outage --epsilon 0.05 --trials 100")
    assert main(["study", "outage", "--epsilon", "0.05", "--trials", "100"]) == 0
    headings, figures = (line.split() for line in capsys.readouterr().out.splitlines())
    assert headings[:3] == ["epsilon", "simulated", "analytic"]
    assert float(figures[1]) == row["simulated"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "line",
    [
        "outage --nodes 1 --trials 1",
        "outage --function geomean --nodes 2 --symbols 1",
        "outage --function geomean --nodes 1 --symbols 6 --snr-db 0 --epsilon 1e-9,5",
        "outage --snr-db -60 --range -1e18 1e18",
        "tdma --nodes 3 --bits 1 --snr-db -10,200",
        "tdma --nodes 1 --bits 24 --uniform -55 130",
    ],
)
def test_extreme_settings_give_strict_json(rows_of, line):
    for row in rows_of(f"study {line}" + " --trials 50" * ("trials" not in line)):
        assert row.get("simulated", row.get("rmse")) >= 0


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("outage --function median", "'mean' or 'geomean'"),
        ("outage --nodes 0", "nodes = 0"),
        ("outage --symbols 2000000", "symbols = 2000000"),
        ("outage --trials 0", "trials = 0"),
        ("outage --seed -1", "seed = -1"),
        ("outage --snr-db nan", "finite"),
        ("outage --epsilon 0.1;0.2", "--epsilon"),
        ("outage --epsilon 0", "greater than 0"),
        ("outage --range 130 -55", "below the second"),
        ("outage --uniform 1 200", "must lie in the range"),
        ("outage --floor 1", "--floor"),
        ("outage --function geomean --uniform 0 30", "--floor"),
        ("outage --function geomean --range -9 -1 --uniform -5 -2", "positive"),
        ("outage --function geomean --nodes 1 --symbols 4 --snr-db 0", "λ_M"),
        ("outage --workers 0", "workers = 0"),
        ("outage --workers 2 --scheduler tcp://127.0.0.1:1", "--scheduler"),
        ("outage --checkpoint /dev/null/x", "--checkpoint"),
        ("tdma --bits 0", "--bits"),
        ("tdma --snr-db 0,,10", "--snr-db"),
        ("tdma --nodes 1 --bits 1", "2 symbols"),
        ("paper --out /dev/null/x", "--out"),
    ],
)
def test_bad_input_is_refused_by_its_cause(refusal, line, cause):
    assert cause in refusal(f"study {line}")
