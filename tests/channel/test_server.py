"""The emulator's clock and its guards, through its socket."""

import json
import threading
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
import zmq

from sdr_comac.channel.server import Emulator
from sdr_comac.config.link import air_for
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.phy.dsp import phasor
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
    join.endpoint, join.emulator = emulator.endpoint, emulator
    try:
        yield join
    finally:
        done.set()
        thread.join()
        for part in (*radios, emulator):
            part.close()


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


@pytest.mark.parametrize("role", ["fusion", "receiver"])
def test_a_second_fusion_center_is_refused_and_the_first_loses_nothing(role):
    with serving() as join:
        first, blocks, refused = join(role), [], threading.Event()
        join.emulator.clock.running = True

        def listen():
            while not refused.wait(0.02):
                blocks.append(first.read(100))

        thread = threading.Thread(target=listen)
        thread.start()
        try:
            with pytest.raises(ConfigError, match="another fusion center is running"):
                join(role)
        finally:
            refused.set()
            thread.join()
        blocks.append(first.read(100))
        assert [(b.time, b.lost) for b in blocks] == [(100 * k, False) for k in range(len(blocks))]


@pytest.mark.parametrize("fate", ["killed", "hung"])
def test_a_fusion_center_takes_the_place_of_one_that_has_died(fate):
    with serving(**{"channel.peer_timeout_s": 0.5 if fate == "hung" else 3600}) as join:
        first = join("fusion")
        first.read(1000)
        if fate == "killed":
            first._connection.close()  # with no BYE
        assert len(join("fusion").read(10).samples) == 10


def test_a_pool_is_pinged_as_one_and_dropped_as_one():
    flowgraph = load_flowgraph(None, {"channel.endpoint": "tcp://127.0.0.1:*"})
    with closing(Emulator(air_for(flowgraph), flowgraph.security)) as emulator:
        sent, reachable = [], True
        emulator._send = lambda address, header, payload: sent.append(header.kind) or reachable
        for index in range(8):
            hello = json.dumps({"role": "node", "index": index}).encode()
            emulator._handle(b"pool", Header(Kind.HELLO, index), hello)
        emulator._handle(b"hub", Header(Kind.HELLO), b'{"role": "fusion", "index": 0}')
        emulator._handle(b"hub", Header(Kind.READ, num_samples=100), b"")
        time.sleep(0.11)
        emulator._swept_s = time.monotonic()
        emulator._sweep()
        assert (sent.count(Kind.PING), len(emulator.clock.nodes)) == (1, 8)
        reachable = False
        emulator._sweep()
        assert not emulator.clock.nodes


@pytest.mark.parametrize("ppm", [-500, 500])
def test_after_hours_a_node_still_reads_and_sends_by_its_own_crystal(ppm):
    keys = {"channel.sample_clock": "crystal", "channel.carrier_hz": 1e6}
    with serving(**keys, **{"channel.fault": {"node": 0, "offset_ppm": ppm}}) as join:
        hub, node = join("fusion"), join("node")
        tone, air_time, rate = phasor(0.255, 500), 20_000_000_000, 1 + ppm * 1e-6
        count = round(air_time * rate)
        node.request(2000, count)
        hub.read(10, air_time - 10)
        hub.send(tone, air_time + 1000)
        hub.request(4000)
        node._connection.receive()
        assert np.mean(loud(node.collect())) == pytest.approx(count + 1249.5 * rate, abs=0.6)
        node.send(tone, count + 2000 + 32)  # the earliest that it may
        node.request(3000)
        hub._connection.receive()
        assert np.mean(loud(hub.collect())) == pytest.approx(air_time + 2281.5 / rate, abs=0.6)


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
