import base64
import json
import re
import socket
import subprocess
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sdr_comac.errors import ConfigError
from sdr_comac.link.faults import Fault
from sdr_comac.service import history, monitor, server
from sdr_comac.service.records import Entry
from sdr_comac.service.store import Store
from tests.commands import ROOT
from tests.mosquitto import require
from tests.service.harness import NOW_S, get, result, rig

HERE = "127.0.0.1:0"
NAMES = ["<script>", "=1+1", 'a"} 1\n\\é']


@pytest.fixture
def clock(monkeypatch):
    """The monitor's clock, which moves only when a test moves it."""
    clock = SimpleNamespace(now_s=0.0, time=time.time, monotonic=lambda: clock.now_s)
    monkeypatch.setattr(monitor, "time", clock)
    return clock


def test_health_follows_the_rounds(page_url, clock):
    def health():
        code, text = get(page_url() + "healthz")
        return code, json.loads(text)["status"]

    with rig(service__http=HERE, interval_s=600) as network:
        assert health() == (503, "starting")
        network.run(1)
        clock.now_s += 1800
        assert health() == (200, "ok")
        clock.now_s += 10
        assert health() == (503, "stalled")
        network.run(1, [None] * 3)
        assert health() == (503, "failing")
        network.run(1)
        assert health() == (200, "ok")


def test_a_function_that_never_gave_a_value_is_unhealthy_at_once(page_url):
    with rig(service__http=HERE, interval_s=60) as network:
        network.sim.nodes.clear()
        network.run(1)
        code, text = get(page_url() + "healthz")
    assert (code, json.loads(text)["detail"]) == (503, "'mean' has given no value yet: no_nodes.")


def test_one_failing_function_of_three_is_named_and_silences_no_node(page_url, clock):
    with rig(service__http=HERE, function="mean,sum,max") as network:
        network.run(1)
        exchange = network.daemon.center._transceiver.exchange

        def unanswered(plan, *more):
            nodes = network.sim.nodes.copy()
            if [part.function for part in plan.beacon.parts] == [2]:
                network.sim.nodes.clear()
            try:
                return exchange(plan, *more)
            finally:
                network.sim.nodes.update(nodes)

        network.daemon.center._transceiver.exchange = unanswered
        for clock.now_s, code in ((1, 200), (100, 503)):
            assert [r.status for r in network.run(1)[-3:]] == ["ok", "ok", "failed"]
            assert get(page_url() + "healthz")[0] == code
        assert "'max' has given no value for 100 s" in get(page_url() + "healthz")[1]
        assert [view.state for view in network.daemon.monitor.nodes()] == ["sent"] * 3


def test_a_lost_member_stays_named_when_results_are_ok_again(page_url):
    with rig(service__http=HERE) as network:
        network.run(1)
        del network.sim.nodes[1]
        assert network.run(5)[-1].status == "ok"
        code, text = get(page_url() + "healthz")
        assert (code, json.loads(text)["lost"]) == (200, ["node1"])
        assert 'comac_node_lost{index="1",node="node1"} 1.0' in get(page_url() + "metrics")[1]


@pytest.mark.parametrize(
    "keys", [{"function": "mean,max"}, {"scheme": "tdma"}, {"sequences": "tones"}], ids=str
)
def test_a_dead_sensor_shows_in_the_health_the_metrics_and_the_log(page_url, caplog, keys):
    def run(rounds, readings):
        for _ in range(rounds):
            network.run(1, readings)
            network.daemon.monitor.log_trouble()
        code, text = get(page_url() + "healthz")
        metrics = get(page_url() + "metrics")[1]
        raised = re.findall(r'comac_node_(lost|no_data){.*node="(.)"} 1', metrics)
        return code, json.loads(text), raised

    with rig(3, "lab", "abc", service__http=HERE, **keys) as network:
        assert run(1, [10.0, 20.0, 30.0])[1]["no_data"] == []
        code, health, raised = run(5, [10.0, 20.0, None])
        assert network.results[-1].status == "ok"
        assert (code, health["lost"], health["no_data"]) == (200, [], ["c"])
        assert health["detail"] == "Rounds are running, with no data from 'c'."
        assert raised == [("no_data", "c")]
        assert caplog.text.count("no data from 'c'") == 1

        del network.sim.nodes[0]
        _, health, raised = run(1, [10.0, 20.0, -127.0])  # as a DS18B20 with a broken wire
        assert (health["lost"], health["no_data"]) == (["a"], ["c"])
        assert raised == [("lost", "a"), ("no_data", "c")]
        assert run(1, [10.0, 20.0, 30.0])[2] == [("lost", "a")]


def test_the_log_names_a_node_that_stops_in_mid_round(caplog):
    def stop_after_the_mean(measured):
        if measured.exchange.beacon.parts:  # A steady mean takes only the round's first pass.
            network.sim.nodes.pop(1, None)

    with rig(3, names="abc", function="mean,max") as network:
        network.run(4)
        network.daemon.center.watchers.append(stop_after_the_mean)
        mean, top = network.run(1)[-2:]
        network.daemon.monitor.log_trouble()
    assert (mean.status, "nodes_lost" in top.reasons) == ("ok", True)
    assert "Silent: 'b'." in caplog.text


@pytest.mark.parametrize(("count", "thinned"), [(history.STEPS, False), (history.STEPS + 1, True)])
def test_the_history_is_thinned_only_if_it_has_too_many_results(tmp_path, count, thinned):
    times_s = [NOW_S - 3.6e6, *(NOW_S - count + k for k in range(1, count))]
    with closing(Store(tmp_path / "s.db")) as store:
        store.add([Entry(result(k), time_s) for k, time_s in enumerate(times_s)], 0)
    with rig(service__store=tmp_path / "s.db") as network:
        found = history.history(network.daemon.monitor, "mean", "all", 0, NOW_S)
        lately = history.history(network.daemon.monitor, "mean", "day", 0, NOW_S)
    expected = [times_s[0], times_s[-1]] if thinned else times_s
    assert [point["time_s"] for point in found["points"]] == expected
    assert found["step_s"] == (2**14 if thinned else 0)
    assert [point["time_s"] for point in lately["points"]] == times_s[1:]


def test_every_answer_has_its_headers_and_head_has_no_body(page_url):
    with rig(service__http=HERE), closing(HTTPConnection(urlsplit(page_url()).netloc)) as client:
        for method, path, empty in (("HEAD", "/", True), ("GET", "/", False), ("GET", "/x", False)):
            client.request(method, path)
            answer = client.getresponse()
            assert (answer.read() == b"") == empty
            assert int(answer.headers["Content-Length"]) > 0
            assert answer.headers["Server"] == "comac"
            assert answer.headers["Cache-Control"] == "no-store"
            assert answer.headers["X-Content-Type-Options"] == "nosniff"
            assert "default-src 'self'" in answer.headers["Content-Security-Policy"]


@pytest.mark.parametrize("stored", [False, True])
def test_the_api_selects_results(page_url, tmp_path, stored):
    store = tmp_path / "s.db" if stored else None
    with rig(service__http=HERE, service__store=store, function="mean,histogram") as network:
        url = page_url() + "api/results"
        assert get(url) == (200, "[]\n")
        expected = [json.loads(result.to_json()) for result in network.run(5)]
        assert json.loads(get(url)[1]) == expected
        found = json.loads(get(f"{url}?function=mean&to_round=3&limit=2&time=1")[1])
        assert [each.pop("time")[-1] for each in found] == ["Z", "Z"]
        assert found == [expected[4], expected[6]]
        for query in (
            "limit=-1",
            "limit=10001",
            "status=x",
            "since=x",
            "x=1",
            "time=yes",
            "function=mean&function=histogram",
            "to_round=" + "9" * 19,
        ):
            assert get(f"{url}?{query}")[0] == 400


def test_metrics_pass_promtool_and_keep_names_as_they_are(page_url):
    with rig(3, "lab", NAMES, service__http=HERE, function="mean,histogram") as network:
        before = get(page_url() + "metrics")[1]
        mean, histogram = network.run(2, [20.0, 21.0, 200.0])[-2:]
        text = get(page_url() + "metrics")[1]
    for each in (before, text):
        subprocess.run([require("promtool"), "check", "metrics"], input=each.encode(), check=True)
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]

    def values(name, **labels):
        return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]

    assert [s.labels["node"] for s in samples if s.name == "comac_node_calibrated"] == NAMES
    assert values("comac_value") == [mean.value, *histogram.value]
    assert values("comac_results_total", function="mean") == [0, 2, 0]
    assert values("comac_reasons_total", reason="out_of_range") == [2, 2]
    zeros = before.count("comac_reasons_total{"), values("comac_reasons_total").count(0)
    assert zeros == (2 * len(Fault), 2 * len(Fault) - 2)
    assert values("comac_node_last_round") == [1, 1, 1]


def test_the_alert_rules_pass_their_tests_and_use_only_metrics_that_exist(page_url):
    folder = ROOT / "hardware" / "prometheus"
    subprocess.run([require("promtool"), "test", "rules", folder / "alerts.test.yml"], check=True)
    with rig(service__http=HERE):
        exported = set(re.findall(r"^comac_\w+", get(page_url() + "metrics")[1], re.MULTILINE))
    used = set(re.findall(r"comac_\w+", (folder / "alerts.yml").read_text()))
    assert used
    assert used <= exported


def test_the_envelope_and_the_spectrum_show_the_signal_where_it_is(page_url):
    keys = {"scheme": "paper", "power_control": False, "range": (0, 10)}
    with rig(4, "fading", service__http=HERE, **keys) as network:
        network.run(1, [5.0] * 4)
        state = json.loads(get(page_url() + "live.json")[1])
    envelope, spectrum = state["envelope"], state["spectrum"]
    powers = 10 ** (np.array(envelope["power_db"]) / 10)
    times = (np.arange(len(powers)) + 0.5) * envelope["step_ms"]
    means = {
        w["label"]: powers[
            (times > w["start_ms"]) & (times < w["start_ms"] + w["length_ms"])
        ].mean()
        for w in envelope["windows"]
    }
    # Four nodes at half of 20 dB a symbol, over the noise of 1.4 symbol rates. A mean of 250 to
    # 1000 symbols is good to 6 %.
    assert means["noise"] == pytest.approx(1, rel=0.25)
    assert means["data"] == pytest.approx(4 * 50 / 1.4, rel=0.25)
    peak_khz = (np.argmax(spectrum["uplink_db"]) / 128 - 0.5) * spectrum["span_khz"]
    assert spectrum["band_khz"][0] < peak_khz < spectrum["band_khz"][1]


def test_a_foreign_host_header_is_refused(page_url):
    with rig(service__http=HERE):
        for host in ("localhost:80", "127.0.0.1", "[::1]:8080"):
            assert get(page_url(), {"Host": host})[0] == 200
        for host in ("example.org", "127.0.0.1.example.org", "localhost.example.org:80", ""):
            assert get(page_url() + "api/results", {"Host": host})[0] == 403


def test_a_token_guards_every_path(page_url, tmp_path, caplog):
    token = "0123456789abcdef"
    (tmp_path / "token").write_text(token + "\r\n", encoding="utf-16")
    basic = base64.b64encode(f"anyone:{token}".encode()).decode()
    with rig(service__http=HERE, security__token_file=tmp_path / "token") as network:
        network.run(1)
        for path in ("", "page.js", "metrics", "api/results", "live.json"):
            url = page_url() + path
            assert get(url)[0] == 401
            for wrong in ("Bearer ", f"Bearer {token}0", "Bearer é", "Basic AAAA", token):
                assert get(url, {"Authorization": wrong})[0] == 401
            for right in (f"Bearer {token}", f"Basic {basic}"):
                assert get(url, {"Authorization": right})[0] == 200
        assert get(page_url() + "healthz")[0] == 401
    assert token not in caplog.text


def test_beyond_loopback_a_token_is_needed_before_any_bind(monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it bound"))
    for address in ("0.0.0.0:0", "[::]:0", "127.example.org:0"):
        with pytest.raises(ConfigError, match="needs a token"), rig(service__http=address):
            pass


def test_idle_and_rude_clients_shut_nobody_out(page_url, caplog):
    with rig(service__http=HERE) as network, ExitStack() as stack:
        address = ("127.0.0.1", urlsplit(page_url()).port)
        clients = [
            stack.enter_context(socket.create_connection(address, timeout=60))
            for _ in range(3 * server.MAX_CONNECTIONS)
        ]
        clients[-1].sendall(b"GET /" + b"a" * 66_000)
        clients[-2].sendall(b"\xff\x00 \x01\r\n\r\n")
        clients[-3].sendall(b"GET http://[ HTTP/1.0\r\n\r\n")
        assert b" 400 " in clients[-3].recv(100)
        assert network.run(2)[-1].status == "ok"
        assert get(page_url() + "api/results")[0] == 200
        assert get(page_url() + "../store.py")[0] == 404
        assert get(page_url(), method="POST")[0] == 501
        assert clients[0].recv(1) == b""
    assert [each for each in caplog.records if each.levelname != "INFO"] == []
