"""A network on three machines, each of which is a network namespace with no way out."""

import subprocess
import sys

from sdr_comac.cli.main import main
from tests.mosquitto import require

CONSUMER = """
import http.client, json, pathlib, sys, zmq
folder, host = pathlib.Path(sys.argv[1]), sys.argv[2]
keys = json.loads((folder / "subscriber.json").read_text())
subscriber = zmq.Context().socket(zmq.SUB)
for name, key in keys.items():
    setattr(subscriber, "curve_" + name.replace("_", ""), key.encode())
subscriber.subscribe(b"")
subscriber.connect(f"tcp://{host}:5591")
print(subscriber.recv_string())
for token in ("none", (folder / "http.token").read_text().strip()):
    web = http.client.HTTPConnection(host, 8080)
    web.request("GET", "/api/results", headers={"Authorization": f"Bearer {token}"})
    print(web.getresponse().status)
"""


def ip(inside, *commands):
    batch = "\n".join(commands).encode()
    subprocess.run([*inside, require("ip"), "-batch", "-"], input=batch, check=True)


def test_three_machines_recover_from_cut_links(processes, tmp_path):
    _, air = processes.namespace("net")
    ip(air, "link set lo up", "address add 10.77.0.1/32 dev lo")
    machines = {}
    for subnet, name in enumerate(("fusion", "nodes"), 1):
        pid, machines[name] = processes.namespace("net")
        ip(
            air,
            f"link add to-{name} type veth peer name uplink netns {pid}",
            f"address add 10.77.{subnet}.1/24 dev to-{name}",
            f"link set to-{name} up",
        )
        ip(
            machines[name],
            f"address add 10.77.{subnet}.2/24 dev uplink",
            "link set uplink up",
            f"route add 10.77.0.1 via 10.77.{subnet}.1",
        )
    assert main(["keygen", str(tmp_path)]) == 0
    graph = processes.flowgraph(
        'security = {key_file = "network.key", token_file = "http.token"}\n'
        'service = {http = "0.0.0.0:8080", pub = "tcp://*:5591"}',
        endpoint="tcp://10.77.0.1:5590",
        timeout_s=2,
    )
    channel = processes.comac("channel", graph, inside=air)
    fusion = processes.comac("fusion", graph, "--json", inside=machines["fusion"])
    for index in range(2):
        processes.comac("node", graph, "--name", index, inside=machines["nodes"])
    fusion.next_result(status="ok", nodes=2)

    consumer = processes.start(*air, sys.executable, "-c", CONSUMER, tmp_path, "10.77.1.2")
    assert consumer.wait() == 0, consumer.log
    heard, *codes = consumer.results()
    assert codes == [401, 200]
    assert (heard.pop("network"), heard.pop("time")[-1]) == ("comac", "Z")
    fusion.until(lambda: heard in fusion.results())

    ip(air, "link set to-nodes down")
    assert fusion.next_result(status="failed", value=None)
    ip(air, "link set to-nodes up")
    fusion.next_result(status="ok", nodes=2)

    seen = len(channel.log)
    ip(air, "link set to-fusion down")
    channel.until(lambda: "fusion" in channel.log[seen:])  # It has been given up.
    ip(air, "link set to-fusion up")
    fusion.next_result(status="ok", nodes=2)
    rounds = [result["round"] for result in fusion.results()]
    assert rounds == list(range(len(rounds)))


def test_run_keeps_curve_on_an_emulator_that_listens_everywhere(processes, tmp_path):
    _, inside = processes.namespace("net")
    ip(inside, "link set lo up")
    assert main(["keygen", str(tmp_path)]) == 0
    run = ["run", "--nodes", 2, "--rounds", 2, "--json", "--endpoint", "tcp://0.0.0.0:*"]
    keyed = processes.comac(*run, "--key-file", tmp_path / "network.key", inside=inside)
    waived = processes.comac(
        *run, "--insecure-zmq", "--http", "0.0.0.0:0", "--insecure-http", inside=inside
    )
    for process, warnings in ((keyed, 0), (waived, 2)):
        assert process.wait() == 0
        assert [result["status"] for result in process.results()] == ["ok", "ok"]
        assert process.log.count("open to anyone") == warnings
