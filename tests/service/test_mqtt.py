# ruff: noqa: F811
import json
import re
import socket
from contextlib import closing

import pytest

from sdr_comac.common.security import SecuritySpec
from sdr_comac.result import iso_time
from sdr_comac.service import mqtt
from tests.mosquitto import broker, require  # noqa: F401
from tests.service.harness import PATIENCE_S, rig, wait_for


def publishing(url, **security):
    return closing(mqtt.MqttPublisher(url, SecuritySpec(**security), "lab"))


def listen(processes, broker, topic):
    address = ("-h", broker.host, "-p", broker.port)
    return processes.start(require("mosquitto_sub"), *address, "-t", topic)


def test_mqtt_delivers_what_waited_while_the_broker_was_away(broker, processes, tmp_path):
    settings = f"allow_anonymous true\npersistence true\npersistence_location {tmp_path}/"
    listen = [require("mosquitto_sub"), "-h", broker.host, "-p", broker.port, "-t", "lab/mean"]
    listen += ["-q", 1, "-c", "-i", "listener"]
    broker.stop()
    broker.start(settings)
    assert processes.start(*listen, "-E").wait() == 0  # The broker now keeps messages for it.
    broker.process.terminate()
    broker.process.wait()
    with rig(name="lab", service__mqtt=broker.url("lab/mean")) as network:
        network.run(3)
        broker.start(settings)
        listener = processes.start(*listen, "-C", 5)
        network.run(2)
        assert listener.wait() == 0
    assert listener.results() == [
        json.loads(result.to_json()) | {"time": iso_time(time_s), "network": "lab"}
        for result, time_s in network.daemon.monitor.recent()
    ]


def test_mqtt_logs_in_from_a_file_and_bounds_its_queue(broker, processes, caplog, monkeypatch):
    users, password = broker.folder / "users", broker.folder / "password"
    assert (
        processes.start(require("mosquitto_passwd"), "-c", "-b", users, "ann", "sesame").wait() == 0
    )
    broker.stop()
    broker.start(f"password_file {users}")
    url = broker.url("t").replace("//", "//ann@")
    monkeypatch.setattr(mqtt, "MAX_WAITING_RESULTS", 4)
    caplog.set_level("INFO", "sdr_comac")
    for text, logged in (("sesame\n", "publishing results"), ("not-sesame", "refuses")):
        password.write_text(text)
        with publishing(url, mqtt_password_file=password) as publisher:
            wait_for(lambda logged=logged: logged in caplog.text)
            for _ in range(10 if logged == "refuses" else 4):
                publisher.send("{}")
    assert publisher.dropped == 6
    assert re.findall(r"the last \d+ results", caplog.text) == ["the last 4 results"]
    assert "sesame" not in caplog.text


def test_a_long_queue_drains_whole(broker, caplog):
    broker.stop()
    with publishing(broker.url("t")) as publisher:
        for _ in range(500):
            publisher.send("{}")
        wait_for(lambda: "cannot be reached (Connection refused)" in caplog.text)
        broker.start()
        wait_for(lambda: not publisher._waiting)
    assert publisher.dropped == 0


def test_the_status_says_offline_after_a_stop_and_after_a_kill(broker, processes):
    listener = listen(processes, broker, "t/status")

    def becomes(status):
        listener.until(lambda: listener.results()[-1:] == [{"network": "lab", "status": status}])

    with publishing(broker.url("t")):
        becomes("online")
    becomes("offline")
    graph = processes.flowgraph('network.name = "lab"')
    fusion = processes.comac("fusion", graph, "--mqtt", broker.url("t"))
    becomes("online")
    fusion.kill()
    becomes("offline")
    listener = listen(processes, broker, "t/status")
    becomes("offline")


@pytest.mark.parametrize(("topic", "refused"), [("denied", 3), ("$SYS/x", 3), ("allowed", 0)])
def test_a_refused_result_is_logged_and_counted(broker, caplog, topic, refused):
    (broker.folder / "acl").write_text("topic readwrite allowed\n")
    broker.stop()
    broker.start(f"allow_anonymous true\nacl_file {broker.folder / 'acl'}")
    with publishing(broker.url(topic)) as publisher:
        for _ in range(3):
            publisher.send("{}")
        wait_for(lambda: not publisher._waiting and "/status" in caplog.text)
    assert publisher.dropped == refused
    assert caplog.text.count("refuses the results (Not authorized)") == bool(refused)


def test_tls_to_a_plain_port_is_named(broker, caplog):
    with publishing(broker.url("t").replace("mqtt:", "mqtts:")):
        wait_for(lambda: "trying again" in caplog.text)
    assert "TLS handshake failed; if this port is a plain one" in caplog.text


def test_a_broker_without_mqtt_5_still_gets_the_results(caplog):
    with socket.create_server(("127.0.0.1", 0)) as old_broker:
        old_broker.settimeout(PATIENCE_S)
        with publishing(f"mqtt://127.0.0.1:{old_broker.getsockname()[1]}/t") as publisher:
            publisher.send("the result")
            # MQTT 3.1.1, 3.2.2.3: CONNACK's code 1 refuses the version, and 0 accepts.
            for level, code in ((5, 1), (4, 0)):
                with old_broker.accept()[0] as client:
                    client.settimeout(PATIENCE_S)
                    heard = client.recv(1000)
                    assert b"MQTT" + bytes([level]) in heard
                    client.sendall(bytes([0x20, 2, 0, code]))
                    while not code and b"the result" not in heard:
                        heard += client.recv(1000) or pytest.fail("it hung up")
    assert "speaks only MQTT 3.1.1" in caplog.text
