"""The emulator's clock and its guards, through its socket."""

import json
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from sdr_comac.channel.server import Emulator
from sdr_comac.config.link import air_for
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.radio import wire
from sdr_comac.radio.emulator import Connection, EmulatorRadio
from sdr_comac.radio.wire import Header, Kind

BURST = np.ones(500, np.complex64)
HELLO = json.dumps({"role": "node", "index": 0}).encode()


@contextmanager
def serving(**keys):
    keys = {"channel.model": "ideal", "channel.endpoint": "tcp://127.0.0.1:*"} | keys
    flowgraph = load_flowgraph(None, {"network.nodes": 1, "network.snr_db": 60} | keys)
    emulator, done, radios = (
        Emulator(air_for(flowgraph), flowgraph.security, join_grace_s=0.0),
        threading.Event(),
        [],
    )

    def serve():
        while not done.is_set():
            emulator.step()

    def join(role, index=0, rate_hz=2e6):
        connection = Connection(emulator.endpoint, flowgraph.security)
        radios.append(connection)
        return EmulatorRadio(connection, role, index, rate_hz)

    thread = threading.Thread(target=serve)
    thread.start()
    join.endpoint = emulator.endpoint
    try:
        yield join
    finally:
        done.set()
        thread.join()
        for closing in (*radios, emulator):
            closing.close()


def loud(block):
    return (np.flatnonzero(np.abs(block.samples) > 0.01) + block.time).tolist()


def test_a_read_waits_for_a_slow_node():
    with serving() as join:
        hub, node = join("fusion"), join("node")

        def slowly():
            time.sleep(0.3)
            node.send(BURST, 1000)
            node.request(10, 5000)

        thread = threading.Thread(target=slowly)
        thread.start()
        assert loud(hub.read(3000)) == list(range(1000, 1500))
        thread.join()


def test_a_burst_that_breaks_its_promise_is_dropped_and_reported():
    with serving() as join:
        hub, node = join("fusion"), join("node")
        hub.request(4000)
        assert not node.read(2000).late
        node.send(BURST, 1500)
        assert node.read(2000).late
        hub._connection.receive()
        assert loud(hub.collect()) == []


def test_samples_that_have_passed_are_reported_lost():
    with serving() as join:
        hub = join("fusion")
        assert not hub.read(1000).lost
        again = hub.read(1000, start=500)
        assert (again.time, again.lost) == (1000, True)


def test_a_hung_node_is_dropped_and_rejoins_at_the_present():
    with serving(**{"channel.peer_timeout_s": 0.5}) as join:
        hub, node = join("fusion"), join("node")
        hub.read(100_000)
        hub.request(10_000)
        hub._connection.receive()
        hub.collect()
        arrived = []
        thread = threading.Thread(target=lambda: arrived.append(node.read(1000)))
        thread.start()
        while thread.is_alive():
            hub.read(1000)
        assert arrived[0].lost


def test_in_real_time_a_slow_node_is_late():
    with serving(**{"channel.realtime": True}) as join:
        hub, node = join("fusion"), join("node")
        at = node.now() + 20_000
        time.sleep(0.05)
        node.send(BURST, at)
        assert node.read(10).late
        hub.request(4_000_000, hub.now())
        node.send(BURST, node.now() + 1_000_000)
        hub._connection.receive()
        assert len(loud(hub.collect())) == len(BURST)


def test_a_node_gets_the_time_that_a_long_burst_takes():
    with serving(**{"channel.peer_timeout_s": 0.5}) as join:
        node, fusion = join("node", 0), join("fusion", 0)
        fusion.request(2_000_000, 0)
        time.sleep(1.5)  # as a loaded host would compute
        assert not node.read(1000).lost, "it was not dropped"


def test_a_radio_from_another_flowgraph_is_told_so():
    with serving() as join:
        with pytest.raises(ConfigError, match="there is no node 65536"):
            join("node", 1 << 16)
        with pytest.raises(ConfigError, match="runs at 2e"):
            join("node", 0, rate_hz=1e6)


def _burst(count, payload, **fields):
    return [Header(Kind.BURST, **{"time": 1000, "num_samples": count} | fields).pack(), payload]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([b"hello"], "2 frames"),
        ([b"x" * 32, b""], "not a comac message"),
        ([b"CM\x09" + bytes(29), b""], "version 9"),
        ([Header(77).pack(), b""], "kind 77"),
        ([Header(Kind.HELLO, radio=5).pack(), b"[" * 9999], "HELLO needs JSON"),
        ([Header(Kind.READ, num_samples=wire.MAX_SAMPLES + 1).pack(), b""], "more than the limit"),
        ([Header(Kind.READ, time=-5).pack(), b""], "time -5"),
        (_burst(2, bytes(15)), "15 bytes"),
        (_burst(1, np.complex64("nan").tobytes()), "numbers"),
        (_burst(1, bytes(8), gain_db=float("nan")), "gain nan"),
        (_burst(1, bytes(8), time=1 << 40), "too far ahead"),
    ],
)
def test_a_malformed_message_is_refused_and_harms_nobody(frames, words):
    with serving() as join, zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.rcvtimeo, socket.linger = 10_000, 1000
        socket.connect(join.endpoint)
        socket.send_multipart([Header(Kind.HELLO).pack(), HELLO])
        assert wire.unpack_header(socket.recv_multipart()[0]).kind == Kind.WELCOME
        socket.send_multipart(frames)
        header, text = socket.recv_multipart()
        assert wire.unpack_header(header).kind == Kind.ERROR
        assert words in text.decode()
        socket.send_multipart([Header(Kind.BYE).pack(), b""])
        block = join("fusion").read(3000)
        assert np.isfinite(block.samples).all()
        assert loud(block) == []


def test_a_second_emulator_cannot_take_over_a_socket_file(tmp_path):
    keys = {"channel.endpoint": f"ipc://{tmp_path}/air"}
    with serving(**keys) as join:
        with pytest.raises(ConfigError, match="another process"):
            Emulator(air_for(graph := load_flowgraph(None, keys)), graph.security)
        assert len(join("fusion").read(10).samples) == 10
