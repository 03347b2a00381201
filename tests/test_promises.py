"""The two promises, against what each release wrote and offered. Each folder is one release."""

import importlib
import json
import shutil
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import typer

from sdr_comac import Result, simulate
from sdr_comac.analysis.scores import far_off, ok
from sdr_comac.cli.main import build_app, main
from sdr_comac.config.link import node_settings, schedule_of
from sdr_comac.config.load import load_flowgraph
from sdr_comac.link.faults import Fault
from sdr_comac.node.state import load_state
from sdr_comac.scheme.aggregate import PARAMETERS
from sdr_comac.service.records import Selection
from sdr_comac.service.store import StoreReader
from tests.commands import run_results
from tests.service.harness import get, rig

FOLDER = Path(__file__).with_name("released")
RELEASES = sorted(FOLDER.iterdir())


def released(pattern):
    return sorted(FOLDER.glob(f"*/{pattern}"))


def name_of(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def test_every_flag_is_still_there(release):
    root = typer.main.get_command(build_app([]))
    for name, flags in json.loads((release / "flags.json").read_text()).items():
        command = root
        for word in name.split():
            command = command.commands[word]
        known = {"--help", *(flag for p in command.params for flag in p.opts + p.secondary_opts)}
        assert set(flags) - known == set(), name


def test_every_name_key_function_and_reason_is_still_there(release):
    offered = tomllib.loads((release / "interface.toml").read_text())
    for module, names in offered["python"].items():
        assert [n for n in names if not hasattr(importlib.import_module(module), n)] == []
    flowgraph = load_flowgraph(None)
    for table, keys in offered["keys"].items():
        assert set(keys) <= set(type(getattr(flowgraph, table)).model_fields), table
    assert set(offered["functions"]) <= set(PARAMETERS)
    assert set(offered["reasons"]) <= set(Fault)
    for line in (release / "store.jsonl").read_text().splitlines():
        assert Result.from_json(line).to_json() == line


def test_every_route_and_metric_is_still_there(release, caplog):
    offered = tomllib.loads((release / "interface.toml").read_text())
    caplog.set_level("INFO", "sdr_comac")
    with rig(channel="lab", service__http="127.0.0.1:0") as running:
        running.run(2)
        [url] = [word for word in caplog.text.split() if word.startswith("http://")]
        assert [get(url + route[1:])[0] for route in offered["routes"]] == [200] * 4
        text = get(url + "metrics")[1]
    assert [name for name in offered["metrics"] if f"# TYPE {name} " not in text] == []


@pytest.mark.parametrize("path", released("*.db"), ids=name_of)
def test_a_store_opens_whole(path, tmp_path, capsys):
    assert main(["results", str(shutil.copy(path, tmp_path)), "--json"]) == 0
    assert capsys.readouterr().out == path.with_suffix(".jsonl").read_text()


def test_a_users_scheme_and_impairment_of_0_2_0_still_work():
    code = FOLDER / "26cee3c" / "bins.py"
    channel = {"model": "lab", "impairment": f"{code}:Quieter"}
    readings = np.random.default_rng(0).uniform(12, 38, (20, 8))
    results = simulate(readings, scheme=f"{code}:Bins", channel=channel, range=(10, 40))
    assert len(ok(results)) == 20
    assert far_off(results) == []


def test_a_flowgraph_of_vectors_of_0_2_0_still_runs(tmp_path):
    folder = shutil.copytree(FOLDER / "26cee3c", tmp_path / "release")
    [result] = run_results(folder / "vectors.toml", "--rounds", 1)
    then = lines((folder / "vectors.jsonl").read_text())[0]
    assert result.status == "ok"
    assert np.corrcoef(result.value, then["value"])[0, 1] > 0.8


@pytest.mark.parametrize("path", released("*.sigmf-meta"), ids=name_of)
def test_a_recording_replays_to_its_live_results(path, capsys):
    assert main(["replay", str(path), "--json"]) == 0
    live = lines(path.with_suffix(".jsonl").read_text())
    for found, then in zip(lines(capsys.readouterr().out), live, strict=True):
        del then["truth"]
        for key in ("value", "low", "high"):
            then[key] = pytest.approx(then[key], rel=1e-6)  # Processors round float32 differently.
        assert found == then


def test_node_state_still_holds_for_its_radio(release):
    flowgraph = load_flowgraph(release / "network.toml", {"network.state_dir": release / "state"})
    for index in range(flowgraph.num_nodes):
        settings = node_settings(flowgraph, schedule_of(flowgraph), index, alone=True)
        [path] = [path for path in settings.state_paths if path.exists()]
        state, stored = load_state(path, settings.setup), json.loads(path.read_text())
        assert (state.rx_gain_db, state.beacon_power) == (
            stored["rx_gain_db"],
            stored["beacon_power"],
        )
        assert list(state.corrections_db.values()) == list(stored["corrections_db"].values())


def test_a_network_carries_on_from_its_flowgraph_store_and_state(release):
    before = lines((release / "store.jsonl").read_text())
    kept = ("--store", release / "store.db", "--state", release / "state")
    results = run_results(
        release / "network.toml", "--rounds", 2, "--endpoint", "tcp://127.0.0.1:*", *kept
    )
    assert [(r.round, r.status) for r in results] == [(n, "ok") for n in (15, 15, 16, 16)]
    with closing(StoreReader(release / "store.db")) as store:
        assert [node.name for node in store.nodes()] == ["north", "east", "south"]
        stored = [json.loads(entry.to_json()) for entry in store.entries(Selection())]
    assert stored[: len(before)] == before
