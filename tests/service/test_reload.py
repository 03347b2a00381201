"""A network of separate processes that is changed while it runs."""

import signal

from tests.service.harness import get

READINGS = {"a": 10, "b": 20, "c": 30, "d": 60}


def test_members_and_function_change_with_no_restart_and_no_round_lost(processes, tmp_path):
    def write(names, more=""):
        tables = "".join(f'[[node]]\nname = "{name}"\n' for name in names)
        text = f"network.interval_s = 0.05\n{more}\n{tables}"
        return processes.flowgraph(text, len(names), "lab", f"ipc://{tmp_path}/air")

    def start_node(name):
        """It has no flowgraph at all."""
        sensor = ("--command", f"echo {READINGS[name]}", "--max-age", 3600)
        return processes.comac(
            "node", "--name", name, "--endpoint", f"ipc://{tmp_path}/air", *sensor
        )

    def change(names, more, truth):
        write(names, more)
        reloads = fusion.log.count("reloaded")
        fusion.popen.send_signal(signal.SIGHUP)
        fusion.until(lambda: fusion.log.count("reloaded") > reloads)
        seen = len(fusion.results())
        fusion.until(lambda: len(fusion.results()) > seen + 5)
        result = fusion.results()[seen + 4]
        assert (result["status"], result["nodes"]) == ("ok", len(names))
        assert abs(result["value"] - truth) <= 1.5 * (result["high"] - result["low"])

    path = write("abc")
    processes.comac("channel", path)
    nodes = [start_node(name) for name in "abc"]
    outputs = ("--store", tmp_path / "db", "--record", tmp_path / "r", "--http", "127.0.0.1:0")
    fusion = processes.comac("fusion", path, "--json", *outputs)
    fusion.next_result(status="ok", nodes=3)

    nodes.append(start_node("d"))
    nodes[-1].logged("does not invite 'd'")
    change("dabc", "", truth=30)
    change("dac", "", truth=100 / 3)
    change("dac", 'network.function = "max"', truth=60)
    for mistake in ("network.symbols = -1", 'network.name = "other"'):
        write("a", mistake)
        refusals = fusion.log.count("old settings carry on")
        fusion.popen.send_signal(signal.SIGHUP)
        fusion.until(lambda before=refusals: fusion.log.count("old settings carry on") > before)
        fusion.next_result(status="ok", nodes=3, function="max")

    metrics = get(fusion.logged(r"http://\S+/") + "metrics")[1]
    assert 'comac_node_lost{index="0",node="d"} 0' in metrics
    assert "comac_channel_moving 0" in metrics
    fusion.popen.terminate()
    assert fusion.wait() == 0
    live = fusion.results()
    assert [result["round"] for result in live] == list(range(len(live)))
    assert all(node.popen.poll() is None for node in nodes)
    replays = [processes.comac("replay", each, "--json") for each in tmp_path.glob("r*.sigmf-meta")]
    assert [each.wait() for each in replays] == [0] * 4
    replayed = sorted((r for each in replays for r in each.results()), key=lambda r: r["round"])
    assert replayed == live


def test_two_processes_of_one_name_are_never_ok(processes):
    path = processes.flowgraph("network.interval_s = 0.02")
    processes.air(path)
    fusion = processes.comac("fusion", path, "--json")
    fusion.next_result(status="ok", nodes=2)
    second = processes.comac("node", path, "--name", 1)
    fusion.logged("two nodes answer to the name 'node1'")
    assert "duplicate_node" in fusion.next_result()["reasons"]
    second.kill()
    fusion.next_result(status="ok", nodes=2)
