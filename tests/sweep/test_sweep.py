"""`comac sweep` on the emulator: its figures against theory, its files, and its refusals."""

import csv
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sdr_comac import Result, simulate
from sdr_comac.analysis import theory
from sdr_comac.channel.draws import FUSION, RadioId, Role
from sdr_comac.cli.main import main
from sdr_comac.config.link import air_for
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.launcher.meter import Meter
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.sweep.figures import Figures
from sdr_comac.sweep.folder import Folder
from sdr_comac.sweep.grid import points_of
from sdr_comac.sweep.runner import Sweep
from sdr_comac.sweep.summary import summarise
from tests.commands import ROOT, all_gone, comac, started, write_readings

SMALL = "--channel ideal --nodes 2 --scheme paper"


@pytest.fixture
def sweep(tmp_path, capsys):
    """Runs a sweep in this process. Returns its lines, or its message if it is to be `refused`."""

    def run(line, refused=False):
        code = main(["sweep", "--out", str(tmp_path / "out"), "--json", *line.split()])
        out, err = capsys.readouterr()
        assert code == (2 if refused else 0), err
        return err if refused else [json.loads(row) for row in out.splitlines()]

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes longer than a small sweep."""
    monkeypatch.setattr(Figures, "write", lambda self, folder: None)


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def files(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_the_papers_scheme_has_the_papers_error_and_outage(sweep, tmp_path, rng):
    readings, rounds = rng.uniform(1, 30, (20, 4)), 160
    path = write_readings(tmp_path / "readings.csv", readings)
    lines = sweep(
        f"--scheme paper --channel ideal --readings {path} --rounds {rounds} --error 4 "
        "--over symbols=50,400 --workers 1"
    )
    assert [(line["symbols"], line["rounds"]) for line in lines] == [(50, rounds), (400, rounds)]
    for line in lines:
        link = {"sensing_range": (-55, 130), "symbols": line["symbols"], "snr_db": 20}
        rmse = np.sqrt(theory.mean_variance(readings, **link).mean())
        outage = theory.mean_outage(4 / 185, readings, **link).mean()
        assert line["predicted_rmse"] == pytest.approx(rmse, rel=0.01)
        assert line["predicted_outage"] == pytest.approx(outage, abs=0.01)
        for key, expected in (("rmse", rmse), ("outage", outage)):
            bar = line[f"{key}_high"] - line[f"{key}_low"]
            assert abs(line[key] - expected) < bar  # 3.9 standard errors
        assert abs(line["bias"]) < 4 * rmse / np.sqrt(rounds)
    out = tmp_path / "out"
    assert [float(row["rmse"]) for row in table(out / "summary.csv")] == [x["rmse"] for x in lines]
    rows = [row for row in table(out / "results.csv") if row["symbols"] == "400"]
    errors = np.array([float(row["value"]) - float(row["truth"]) for row in rows])
    assert [float(row["truth"]) for row in rows[:20]] == pytest.approx(readings.mean(axis=1))
    assert lines[1]["rmse_all"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-5)
    for row in table(out / "outage.csv")[-8:]:
        assert float(row["outage"]) == pytest.approx(np.mean(abs(errors) >= float(row["error"])))
    assert all((out / f"{name}.png").read_bytes()[1:4] == b"PNG" for name in ("error", "outage"))


def test_each_point_and_seed_is_the_network_that_its_keys_give(sweep, no_figures, tmp_path):
    readings = [[20.0, np.nan, 25.0], [21.0, 22.0, 23.0]]
    path = write_readings(tmp_path / "readings.csv", readings)
    lines = sweep(
        f"--readings {path} --function mean,histogram --seed 5 --seeds 2 --warm-up 1 --workers 1 "
        "--over range=[0,40],[10,30] --over channel=fading --over snr-db+rice_k_db=15"
    )
    assert [(line["range"], line["function"], line["rounds"]) for line in lines] == [
        (ends, name, 2) for ends in ([0, 40], [10, 30]) for name in ("mean", "histogram")
    ]
    keys = {"function": "mean,histogram", "range": (10, 30), "snr_db": 15, "seed": 6}
    alone = simulate(readings, channel={"model": "fading", "rice_k_db": 15}, **keys)
    kept = (tmp_path / "out" / "runs" / "point-002-seed-6.jsonl").read_text()
    assert kept.splitlines() == [result.to_json() for result in alone]
    [_, point] = json.loads((tmp_path / "out" / "manifest.json").read_text())["points"]
    assert (point["seeds"], point["settings"]["channel"]["oscillator_ppm"]) == ([5, 6], 2.0)
    assert len(table(tmp_path / "out" / "results.csv")) == 2 * 2 * 2 * (1 + 10)


def test_a_killed_sweep_resumes_to_the_same_files(sweep, tmp_path):
    line = f"{SMALL} --rounds 12 --over symbols=50,100,200 --seeds 3"
    whole, cut = sweep(f"{line} --workers 1"), tmp_path / "cut"
    with started("sweep", *line.split(), "--json", "--workers", 2, "--out", cut) as process:
        assert json.loads(process.stdout.readline()) == whole[0]
        workers = process.children(recursive=True)
        process.kill()
    assert len(workers) == 2
    assert all_gone(workers)
    assert not (cut / "outage.png").exists()
    first, second = (cut / "runs" / f"point-001-seed-{seed}.jsonl" for seed in (0, 1))
    second.write_bytes(second.read_bytes()[:-30])
    written_ns = first.stat().st_mtime_ns
    assert sweep(f"{line} --workers 1 --out {cut}") == whole
    assert files(cut) == files(tmp_path / "out")
    assert first.stat().st_mtime_ns == written_ns


def test_a_network_of_processes_gives_the_same_results(tmp_path, sweep, no_figures):
    line = f"{SMALL} --rounds 3 --over symbols=50 --uniform 1 30"
    done = comac("sweep", *line.split(), "--record", tmp_path / "iq", "--out", tmp_path / "p")
    assert done.returncode == 0, done.stderr
    sweep(line)
    unmetered = [row | {"energy": ""} for row in table(tmp_path / "out" / "results.csv")]
    assert table(tmp_path / "p" / "results.csv") == unmetered
    assert len(list(tmp_path.glob("iq-point-001-seed-0-*.sigmf-data"))) == 1


def test_live_sensors_get_their_truth_from_tdma_and_keep_their_rounds(tmp_path):
    (tmp_path / "sensors.py").write_text("warm, cold = (lambda: 24.123), (lambda: 17.5)\n")
    nodes = [f'[[node]]\nsource.python = "sensors.py:{name}"\n' for name in ("warm", "cold")]
    (tmp_path / "live.toml").write_text("".join(nodes))
    line = ("sweep", "live.toml", *SMALL.split(), "--over", "symbols=100", "--rounds", 4, "--json")
    assert comac(*line, cwd=tmp_path).returncode == 0
    run = tmp_path / "comac-sweep" / "runs" / "point-001-seed-0.jsonl"
    begun = [json.loads(text) | {"value": 99.0} for text in run.read_text().splitlines()[:2]]
    run.with_suffix(".part").write_text("".join(f"{json.dumps(r)}\n" for r in begun) + '{"rou')
    run.unlink()
    summary = json.loads(comac(*line, cwd=tmp_path).stdout)
    rows = table(tmp_path / "comac-sweep" / "results.csv")
    assert [(row["round"], row["value"] == "99.0") for row in rows] == [
        (str(index), index < 2) for index in range(4)
    ]
    assert [float(row["truth"]) for row in rows] == pytest.approx([20.8115] * 4, abs=1e-4)
    assert (summary["spent_symbols"], summary["predicted_rmse"]) == (100, None)


def test_the_energy_is_all_that_the_nodes_send(sweep, no_figures, tmp_path):
    """Two readings at half of the range add 2 · ½ · M symbols at the nominal level."""
    path = write_readings(tmp_path / "readings.csv", [[37.5, 37.5]])
    short, long = sweep(
        f"{SMALL} --readings {path} --rounds 3 --snr-db 30 --over symbols=1000,9000 --workers 1"
    )
    assert long["energy"] - short["energy"] == pytest.approx(8000 * 1000, rel=0.02)
    assert short["energy"] > 1000 * 1000  # The presence tones count too.
    energies = [float(row["energy"]) for row in table(tmp_path / "out" / "results.csv")]
    assert np.mean(energies[3:]) == pytest.approx(long["energy"], rel=1e-5)


def test_the_energy_is_what_leaves_a_nodes_antenna():
    """Full power is 10 dB over the weakest node's nominal level, and a symbol has four samples."""
    air = Simulation(flowgraph_of(None, "lab", None, {"nodes": 1, "snr_db": 20})).air
    meter, burst = Meter(air), np.full(400, 0.5, np.complex64)
    air.transmit(FUSION, burst, 1000, 0.0)
    air.transmit(RadioId(Role.NODE, 0), burst, 2000, -10.0)
    assert meter.energy == pytest.approx(100 * 0.5**2 * 10 ** ((-10 + 10 + 20) / 10))


@pytest.mark.parametrize("lost", [False, True], ids=["whole", "cut short"])
def test_a_folder_of_release_0_2_0_opens_and_resumes(
    sweep, no_figures, tmp_path, monkeypatch, lost
):
    monkeypatch.setattr("sdr_comac.sweep.manifest.__version__", "9.0.0")
    out = shutil.copytree(Path(__file__).with_name("released") / "folder-1", tmp_path / "out")
    stored, before = table(out / "summary.csv"), files(out / "runs")
    if lost:
        (out / "runs" / "point-002-seed-0.jsonl").unlink()
    manifest = json.loads((out / "manifest.json").read_text())
    for point in manifest["points"]:
        del point["settings"]["network"]["phases"]  # As if that key were new.
    (out / "manifest.json").write_text(json.dumps(manifest))
    line = "--nodes 3 --over symbols=250,1000 --rounds 10"
    assert "network.phases" in sweep(f"{line} --phases 4", refused=True)
    first, second = sweep(line)
    assert (first["rmse"], first["energy"]) == (float(stored[0]["rmse"]), None)
    assert (second["rounds"], second["energy"] is not None) == (10, lost)
    assert lost or files(out / "runs") == before
    assert json.loads((out / "manifest.json").read_text()) == manifest | {"continued_by": "9.0.0"}


def result(value, status="ok", truth=10.0):
    ends = {"low": value and value - 2, "high": value and value + 2}
    keys = {"round": 0, "function": "mean", "nodes": 2, "air_time_s": 0.5, "truth": truth}
    return Result(value=value, status=status, has_truth=True, **ends, **keys)


def test_the_manifest_has_what_each_seed_drew_for_anywhere(sweep, no_figures, tmp_path):
    sweep("--over nodes=1 --channel anywhere --antennas shared --seeds 2 --rounds 1 --workers 1")
    [point] = json.loads((tmp_path / "out" / "manifest.json").read_text())["points"]
    for seed, drawn in zip(point["seeds"], point["drawn"], strict=True):
        graph = flowgraph_of(
            None, {"model": "anywhere", "antennas": "shared"}, None, {"seed": seed}
        )
        stated = point["settings"]["channel"] | drawn
        assert stated.pop("model") == "anywhere"
        assert stated == air_for(graph).impairments.model_dump(mode="json")
        assert not drawn.keys() & point["settings"]["channel"].keys()


def test_a_summary_tells_sound_results_from_the_others():
    results = [result(11.0), result(7.0), result(20.0, "degraded"), result(None, "failed")]
    row = summarise({}, [*results, result(5.0, truth=None)], np.zeros(0)).row(error=2.5)
    expected = {"rounds": 5, "ok": 0.6, "held": 0.5, "bias": -1, "rmse": 5**0.5, "outage": 0.75}
    expected["rmse_all"] = (110 / 3) ** 0.5
    expected["outage_low"] = stats.binomtest(3, 4).proportion_ci(method="wilson").low
    assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_real_radios_rest_after_the_last_run(tmp_path, monkeypatch):
    keys = {"channel.realtime": True, "radio.duty_cycle": 0.01, "sweep.over": ["symbols=50"]}
    (tmp_path / "runs").mkdir()
    Folder(tmp_path).keep("point-001", [result(1.0)], [])
    waits_s, [point] = [], points_of(None, keys)
    monkeypatch.setattr(time, "sleep", waits_s.append)
    Sweep([point], tmp_path)._rest(point.flowgraph)
    assert waits_s == [pytest.approx(0.5 * 99, abs=10)]


def test_text_stays_text_and_points_without_a_sound_result_are_drawn(sweep, tmp_path):
    path = tmp_path / "odd.toml"
    path.write_text("[network]\nunit = '$^$'\nfunction = [{name = 'mean', label = '=$_$'}]\n")
    [line] = sweep(f"{path} --nodes 2 --scheme paper --rounds 2 --seed 1 --over calibration=off")
    assert (line["ok"], line["rmse"], line["rmse_all"] > 0) == (0, None, True)
    assert table(tmp_path / "out" / "summary.csv")[0]["function"] == "'=$_$"


def test_a_folder_is_kept_from_another_sweep(sweep, no_figures, tmp_path):
    path = write_readings(tmp_path / "readings.csv", [[20, 21], [22, 23]])
    line = f"{SMALL} --readings {path} --over symbols=50"
    sweep(line)
    assert "outage" in sweep(f"{line} --error 3")[0]
    before = files(tmp_path / "out")
    assert "settings.network.snr_db" in sweep(f"{line} --snr-db 9", refused=True)
    write_readings(path, [[20, 21], [22, 24]])
    assert "points.readings" in sweep(line, refused=True)
    assert files(tmp_path / "out") == before
    (tmp_path / "out" / "manifest.json").unlink()
    assert "results.csv of no sweep" in sweep(line, refused=True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "--over symbols="),
        ("--over symbols", "KEY=V1,V2"),
        ("--over symbols=1,,2", "KEY=V1,V2"),
        ("--over symbols=50,50", "twice"),
        ("--over symbols=50 --over network.symbols=60", "twice"),
        ("--over symbls=50", "did you mean symbols"),
        ("--over symbols=50,many", "at symbols = many"),
        ("--over symbols=50,1", "needs 16 or more"),
        ("--over snr_db=nan", "finite"),
        ("--over symbols=50 --figure-format gif", "'pdf'"),
        ("--over symbols=50 --warm-up 200", "none of the 200"),
        ("--over symbols=50 --rounds 99999999", "1000000 rounds"),
        ("--over length=2 --function vector_mean", "--uniform"),
        ("--over symbols=50 --workers 2 --scheduler tcp://127.0.0.1:1", "--workers"),
        ("--over symbols=50 --realtime --scheduler tcp://127.0.0.1:1", "real time"),
        (
            " ".join(f"--over {k}=1,2,3,4,5,6" for k in ("seed", "nodes", "bits", "q")),
            "1296 points",
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(sweep, tmp_path, line, cause):
    assert cause in sweep(line, refused=True)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_every_point_of_the_papers_examples_can_run(number, tmp_path):
    points = points_of(ROOT / "flowgraphs" / f"paper-example-{number}.toml", {})
    Sweep(points, tmp_path)
    assert len(points) >= 4
    for network in (point.flowgraph.network for point in points):
        assert network.symbols == network.nodes * (network.bits if number > 2 else 1)


def test_a_named_node_is_swept_with_the_column_of_its_name(tmp_path):
    (tmp_path / "r.csv").write_text("a,b,c\n10.0,20.0,30.0\n")
    (tmp_path / "net.toml").write_text('node = [{name = "c"}, {name = "a"}, {name = "b"}]\n')
    files = [tmp_path / "net.toml", "--readings", tmp_path / "r.csv", "--out", tmp_path / "out"]
    flags = "--function weighted_sum --weights 5,1,2 --over channel=ideal"
    assert main(["sweep", *map(str, files), *flags.split()]) == 0
    assert [row["truth"] for row in table(tmp_path / "out" / "results.csv")] == ["200.0"]
