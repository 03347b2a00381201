import os
import socket
import threading
from contextlib import closing

import pytest
import zmq

from sdr_comac.common.security import SecuritySpec
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.service import publishers
from sdr_comac.service.printer import Printer
from sdr_comac.service.publishers import ZmqPublisher
from sdr_comac.service.store import Store, StoreError
from tests.service.harness import rig, wait_for

LINES = [f"{index:099}" for index in range(5000)]
"""Half a megabyte, where a pipe holds 64 kB."""


@pytest.fixture
def pipe():
    out, into = os.pipe()
    with open(out) as reader, open(into, "w") as writer:
        yield reader, writer


def print_unread(pipe, **settings):
    """Send everything before anything is read, and then read what is left."""
    (reader, writer), printer = pipe, Printer(pipe[1], max_waiting=10_000, **settings)
    for line in LINES:
        printer.send(line)
    had_room = printer.has_room(0)
    threading.Thread(target=lambda: (printer.close(None), writer.close())).start()
    return printer, had_room, reader.read().splitlines()


def test_a_finite_run_loses_no_line(pipe):
    printer, had_room, lines = print_unread(pipe, lossless=True)
    assert (lines, printer.dropped, had_room) == (LINES, 0, False)


def test_an_endless_run_drops_the_oldest_lines_and_counts_them(pipe):
    printer, had_room, lines = print_unread(pipe, lossless=False)
    assert had_room
    assert lines == sorted(lines)
    assert lines[-100:] == LINES[-100:]
    assert 0 < printer.dropped == len(LINES) - len(lines)


def test_a_closed_pipe_frees_a_waiting_caller(pipe):
    printer = Printer(pipe[1], lossless=True, max_waiting=10_000)
    for line in LINES:
        printer.send(line)
    pipe[0].close()
    assert printer.has_room(60)
    assert isinstance(printer.error, BrokenPipeError)


def subscribe(endpoint, probe):
    """Return a subscriber, once something that `probe` publishes has reached it."""
    subscriber = zmq.Context.instance().socket(zmq.SUB)
    subscriber.rcvtimeo, subscriber.linger = 60_000, 0
    subscriber.subscribe(b"")
    subscriber.connect(endpoint)
    wait_for(lambda: probe() and subscriber.poll(20))
    return subscriber


def test_pub_carries_the_results_and_only_those_that_are_stored(tmp_path, monkeypatch):
    endpoint = f"ipc://@comac-test-pub-{os.getpid()}"

    def fail(*_):
        raise StoreError("the disk is full")

    with rig(service__pub=endpoint, service__store=tmp_path / "s.db") as network:
        subscriber = subscribe(endpoint, lambda: network.run(1))
        network.run(3)
        lines = [entry.message("comac") for entry in network.daemon.monitor.recent()]
        monkeypatch.setattr(Store, "add", fail)
        with pytest.raises(StoreError):
            network.run(1)
        assert network.daemon.monitor.recent()[-1].message("comac") == lines[-1]
    with subscriber:
        heard = [subscriber.recv_string()]
        assert (
            heard + [subscriber.recv_string() for _ in lines[lines.index(heard[0]) + 1 :]]
            == (lines[lines.index(heard[0]) :])
        )
        assert not subscriber.poll(100)


def test_stuck_and_rude_subscribers_harm_no_other():
    with closing(ZmqPublisher("tcp://127.0.0.1:*", SecuritySpec())) as publisher:

        def probe():
            publisher.send("probe")
            return True

        address = ("127.0.0.1", int(publisher.endpoint.rpartition(":")[2]))
        with subscribe(publisher.endpoint, probe), socket.create_connection(address) as rude:
            rude.sendall(b"\xff" * 5000)
            for _ in range(3 * publishers.MAX_WAITING_RESULTS):
                publisher.send("x" * 1000)
            with subscribe(publisher.endpoint, probe) as late:
                assert late.recv() == b"probe"


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("mqtt", "mqtt://ann:sesame@localhost/t", "mqtt_password_file"),
        ("mqtt", "mqtt://localhost", "needs a topic"),
        ("mqtt", "mqtt://localhost/a/#", r"without \+ or #"),
        ("mqtt", "mqtt://localhost:99999/t", "out of range"),
        *(
            ("mqtt", f"mqtt://localhost/a{bad}b", "line break")
            for bad in ("\n", "%0A", "\t", "%00")
        ),
        ("mqtt", "localhost/t", "must have the form"),
        ("http", "localhost", "HOST:PORT"),
        ("http", "127.0.0.1:65536", "HOST:PORT"),
        ("retention_days", 0, "greater than 0"),
        ("record_max_mb", 0, "greater than 0"),
    ],
)
def test_bad_settings_are_refused(key, value, message):
    with pytest.raises(ConfigError, match=message) as refusal:
        load_flowgraph(None, {f"service.{key}": value})
    assert "sesame" not in str(refusal.value)
