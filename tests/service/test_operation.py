"""The daemon as real processes: killed, stopped, starved of disk and left unread."""

import io
import json
import re
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from sdr_comac.cli.main import main
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import RadioError
from sdr_comac.fusion import receiver
from sdr_comac.launcher import fusion
from sdr_comac.launcher.replay import recorded_network
from sdr_comac.launcher.setup import Setup
from sdr_comac.link.faults import Fault
from sdr_comac.recording.replay import Replay
from sdr_comac.result import Result
from tests.mosquitto import require
from tests.networks import Sim
from tests.service.harness import get, wait_for

ROOT = Path(__file__).parents[2]
PIPE_BYTES = 1 << 16


@pytest.fixture
def stored(capsys):
    def lines(path):
        assert main(["results", str(path), "--json"]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_every_printed_result_is_stored_once_over_50_kills(processes, tmp_path, stored):
    graph, store = processes.flowgraph('network.function = "mean,sum"'), tmp_path / "s.db"
    processes.air(graph)
    arguments = ["fusion", graph, "--store", store, "--json"]
    killer = processes.start(
        sys.executable, Path(__file__).with_name("killer.py"), 50, tmp_path, *arguments
    )
    assert killer.popen.wait(280) == 0, killer.log
    runs = [path.read_text().splitlines() for path in sorted(tmp_path.glob("run*.jsonl"))]
    printed, kept = [json.loads(line) for run in runs for line in run], stored(store)
    assert len(runs) == 50
    assert sum(map(bool, runs)) >= 40
    keys = [(result["round"], result["function"]) for result in kept]
    assert keys == [(index, name) for index in range(len(kept) // 2) for name in ("mean", "sum")]
    places = [keys.index((result["round"], result["function"])) for result in printed]
    assert places == sorted(set(places))
    assert [kept[place] for place in places] == printed


@pytest.mark.parametrize("order", ["fusion 0 1 channel", "0 channel fusion 1"])
def test_processes_start_in_any_order(processes, order):
    graph, started = processes.flowgraph(), {}
    for name in order.split():
        arguments = {"fusion": ["fusion", "--json"], "channel": ["channel"]}
        started[name] = processes.comac(*arguments.get(name, ["node", "--name", name]), graph)
        started[name].logged("starting|listening")
    assert started["fusion"].next_result(status="ok", nodes=2)


def test_each_process_is_killed_and_restarted_while_the_others_carry_on(
    processes, tmp_path, stored
):
    assert main(["keygen", str(tmp_path)]) == 0
    text = 'security.key_file = "network.key"\nservice.unhealthy_after_s = 1'
    graph, store = processes.flowgraph(text, channel="lab"), tmp_path / "s.db"
    channel, nodes = processes.air(graph)
    arguments = ["fusion", graph, "--json", "--store", store, "--http", "127.0.0.1:0"]
    first = processes.comac(*arguments)
    health = first.logged(r"http://\S+") + "healthz"
    first.next_result(status="ok", nodes=2)
    assert stored(store)[0] == first.results()[0]

    second_writer = processes.comac(*arguments)
    nodes[1].kill()
    first.next_result(status="ok", nodes=1)
    assert "Silent: 'node1'" in first.log
    processes.comac("node", graph, "--name", 1)
    first.next_result(status="ok", nodes=2)
    assert second_writer.wait() == 2
    assert "another fusion center" in second_writer.log

    channel.kill()
    wait_for(lambda: '"stalled"' in get(health)[1])
    processes.comac("channel", graph)
    first.next_result(status="ok", nodes=2)
    wait_for(lambda: get(health)[0] == 200)

    first.kill()
    count = len(stored(store))
    second = processes.comac(*arguments)
    second.next_result(status="ok", nodes=2)
    assert f"continues at round {count}, with the calibration of 2 nodes" in second.log
    second.popen.terminate()
    assert second.wait() == 0
    assert stored(store)[count:] == second.results()
    assert [path.name for path in tmp_path.glob("s.db*")] == ["s.db"]
    assert nodes[0].popen.poll() is None


def test_an_unread_pipe_stalls_no_round_and_a_closed_one_ends_quietly(processes, tmp_path):
    graph = processes.flowgraph('network.function = "histogram"\nnetwork.bins = 100')
    store, rounds = tmp_path / "s.db", 80
    processes.air(graph)
    fusion_center = ["fusion", graph, "--json"]

    finite = processes.comac(*fusion_center, "--rounds", rounds, "--store", store, stdout=-1)
    finite.until(store.exists)
    finite.until(lambda: not store.with_name("s.db-lock").exists())  # All rounds are done.
    assert finite.popen.poll() is None
    lines = finite.popen.communicate()[0].splitlines()
    assert [json.loads(line)["round"] for line in lines] == list(range(rounds))
    assert sum(map(len, lines)) > 1.5 * PIPE_BYTES

    endless = processes.comac(*fusion_center, "--http", "127.0.0.1:0", stdout=-1)
    health = endless.logged(r"http://\S+") + "healthz"
    wait_for(lambda: (json.loads(get(health)[1])["round"] or 0) > rounds)
    endless.popen.send_signal(signal.SIGTERM)
    assert endless.wait() == 0
    endless.popen.stdout.close()

    head = processes.comac(*fusion_center, stdout=-1)
    head.popen.stdout.readline()
    head.popen.stdout.close()
    assert head.wait() == 0
    assert not re.search("Traceback|Exception|Broken", finite.log + endless.log + head.log)


def test_a_recording_leaves_room_for_the_store_and_a_full_disk_loses_nothing(processes, tmp_path):
    _, inside = processes.namespace("mount")
    disk = tmp_path / "disk"
    disk.mkdir()

    def resize(*options):
        subprocess.run([*inside, "mount", "-t", "tmpfs", *options, "tmpfs", disk], check=True)

    def comac(*arguments):
        process = processes.comac(*arguments, "--json", inside=inside)
        return process.wait(), process.results(), process.log

    run = ["run", "--nodes", 2, "--channel", "ideal", "--store", disk / "s.db"]
    resize("-o", "size=1200k")
    code, printed, log = comac(*run, "--record", disk / "r", "--rounds", 60)
    assert (code, len(printed)) == (0, 60)
    assert re.search("r.sigmf-meta ends here: the disk's last .* left to the store", log)
    resize("-o", "remount,size=900k")
    code, more, log = comac(*run, "--record", disk / "again")
    assert (code, "Traceback" in log, bool(more)) == (2, False, True)
    assert re.search("again.sigmf-meta .* left to the store.*the disk is full", log, re.DOTALL)
    printed += more
    assert comac("results", disk / "s.db")[:2] == (0, printed)
    code, replayed, _ = comac("replay", disk / "r")
    assert code == 0
    assert [r["value"] for r in replayed] == [r["value"] for r in printed[: len(replayed)]]
    resize("-o", "remount,size=2m")
    assert [result["round"] for result in comac(*run, "--rounds", 1)[1]] == [len(printed)]


def test_a_restart_runs_to_the_end_of_the_file(processes, tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "".join(f"{k},{k + 2}\n" for k in range(5)))
    run = ["run", "--readings", tmp_path / "t.csv", "--store", tmp_path / "s.db", "--json"]
    for more, rounds in ((["--rounds", 2], [0, 1]), ([], [2, 3, 4])):
        process = processes.comac(*run, "--channel", "ideal", *more)
        assert process.wait() == 0
        assert [(r["round"], r["truth"]) for r in process.results()] == [(k, k + 1) for k in rounds]


def test_a_round_in_which_the_radio_is_lost_is_run_again(tmp_path, monkeypatch):
    sim = Sim(2, "ideal", rounds=4, function="mean,max", service__record=tmp_path / "r")
    sim.readings, sim.radio.close, sim.radio.idle = [20.0, 22.0], lambda: None, lambda _: None
    measure, losses = receiver.Receiver.measure, [RadioError("unplugged")]

    def unplugged_once(self, exchange):
        functions = [part.function for part in exchange.beacon.parts]
        if (exchange.beacon.round, functions) == (2, [1]) and losses:
            raise losses.pop()
        return measure(self, exchange)

    monkeypatch.setattr(receiver.Receiver, "measure", unplugged_once)
    monkeypatch.setattr(fusion, "open_fusion_radio", lambda *_, **__: sim.radio)
    lines = io.StringIO()
    fusion.run_fusion(Setup.of(sim.flowgraph), lines, Result.to_json, fusion.Hooks())
    live = [Result.from_json(line) for line in lines.getvalue().splitlines()]
    assert not losses
    assert [(r.round, r.status) for r in live] == [(k // 2, "ok") for k in range(8)]
    assert list(Replay(tmp_path / "r", partial(recorded_network, (), None)).results()) == live


def test_bad_places_are_refused_before_the_radio_is_opened(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(fusion, "open_fusion_radio", lambda *_, **__: pytest.fail("it was opened"))
    monkeypatch.setattr("sdr_comac.cli.fusion.exit_on_sigterm", lambda: None)
    (tmp_path / "old.sigmf-data").write_text("precious")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        for flag, value, message in [
            ("--store", tmp_path / "no" / "s.db", "No such file"),
            ("--store", tmp_path, "ordinary file"),
            ("--http", address, "in use"),
            ("--pub", f"tcp://{address}", "in use"),
            ("--record", tmp_path / "no" / "r", "No such file"),
            ("--record", tmp_path, "is a folder"),
            ("--record", tmp_path / "old", "never overwritten"),
            ("--key-file", tmp_path / "none", "cannot read the key"),
        ]:
            assert main(["fusion", flag, str(value)]) == 2
            out, err = capsys.readouterr()
            assert (out, message in err) == ("", True), err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_every_reason_has_words():
    assert [fault for fault in Fault if not fault.advice.endswith(".")] == []


def test_the_example_flowgraph_is_a_service():
    assert load_flowgraph(ROOT / "flowgraphs" / "daemon.toml").service.lasting


def test_systemd_accepts_the_units(tmp_path):
    units = list((ROOT / "hardware" / "systemd").glob("*.service"))
    assert len(units) == 2
    for unit in units:
        text = unit.read_text().replace("/opt/comac/bin/comac", sys.executable)
        (tmp_path / unit.name).write_text(text)
    check = [require("systemd-analyze"), "verify", *tmp_path.iterdir()]
    verdict = subprocess.run(check, capture_output=True, text=True)
    assert (verdict.returncode, "comac" in verdict.stderr) == (0, False), verdict.stderr
