"""What tests of boards share: the real library or a skip, a scripted air, and whole runs."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import zmq

from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.radios import open_fusion_radio
from sdr_comac.errors import ConfigError
from sdr_comac.radio import wire
from sdr_comac.radio.profiles import shipped_path
from sdr_comac.radio.soapy.api import RX, TX
from sdr_comac.radio.soapy.binding import binding, load_module, virtual_module
from sdr_comac.radio.soapy.quirks import QUIRKS, Quirks
from sdr_comac.radio.wire import Flags, Header, Kind

ROOT = Path(__file__).resolve().parents[2]
RATE_HZ = 2e6
CARRIER_HZ = 915e6
TIMED = ["uhd", "lime", "limesuiteng", "bladerf"]
TRANSMITTERS = [*TIMED, "plutosdr", "hackrf"]
COMAC = [sys.executable, "-m", "sdr_comac"]


def missing(reason):
    """Skip, except in CI, where a skip would hide that nothing was tested."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def isolated():
    """Return a prefix that runs a command in a new network namespace, with only loopback."""
    if not (shutil.which("ip") and shutil.which("unshare")):
        missing("needs iproute2 and util-linux")
    script = 'ip link set lo up && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", script, "sh"]
    if subprocess.run([*prefix, "true"], check=False).returncode:
        missing("no network namespace can be made here")
    return prefix


@pytest.fixture(scope="session")
def soapy():
    """The real binding, with the virtual board's module and no other."""
    try:
        load_module(virtual_module())
    except ConfigError as error:
        missing(str(error))
    return binding()


@dataclass
class Burst:
    time: int
    samples: np.ndarray
    gain_db: float
    stray: bool


class ScriptedAir:
    """Stands in for the emulator: keeps what is sent, and plays `signal(times)` to any reader."""

    def __init__(self, rate_hz=RATE_HZ, realtime=False):
        self.signal = lambda times: np.zeros(len(times))
        self.bursts, self.reads, self.kinds = [], [], []
        self.now, self.rate_hz, self.realtime = 0, rate_hz, realtime
        self.forget_peers = False
        self._socket = zmq.Context.instance().socket(zmq.ROUTER)
        self._socket.linger = 0
        self.endpoint = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._done.set()
        self._thread.join()
        self._socket.close()

    def sent(self, strays=False):
        """Return all that went out, from time 0, with its gain."""
        bursts = [burst for burst in self.bursts if strays or not burst.stray]
        total = np.zeros(max((b.time + len(b.samples) for b in bursts), default=0), np.complex64)
        for burst in bursts:
            total[burst.time :][: len(burst.samples)] += burst.samples * 10 ** (burst.gain_db / 20)
        return total

    def _serve(self):
        while not self._done.is_set():
            if self._socket.poll(10):
                address, frame, payload = self._socket.recv_multipart()
                header = wire.unpack_header(frame)
                self.kinds.append(header.kind)
                if answer := self._answer(header, payload):
                    self._socket.send_multipart([address, answer[0].pack(), answer[1]])

    def _answer(self, header, payload):
        if header.kind == Kind.HELLO:
            self.forget_peers, self.joined_at, self._due_s = False, self.now, time.monotonic()
            air = {"sample_rate_hz": self.rate_hz, "carrier_hz": CARRIER_HZ, "lead_samples": 32}
            return Header(Kind.WELCOME, time=self.now), json.dumps(
                air | {"realtime": self.realtime, "bits": 0}
            ).encode()
        if header.kind == Kind.BURST:
            samples, stray = wire.unpack_samples(header, payload), bool(header.flags & Flags.EXACT)
            self.bursts.append(Burst(header.time, samples, header.gain_db, stray))
        if header.kind != Kind.READ:
            return None
        if self.forget_peers:
            return Header(Kind.REJOIN), b""
        if not header.num_samples:
            return header._replace(kind=Kind.SAMPLES, time=self.now), b""
        if self.realtime:
            self._due_s += header.num_samples / self.rate_hz
            time.sleep(max(self._due_s - time.monotonic(), 0))
        self.reads.append(header)
        self.now = max(self.now, header.time + header.num_samples)
        samples = self.signal(header.time + np.arange(header.num_samples))
        samples = (samples * 10 ** (header.gain_db / 20)).astype(np.complex64)
        return header._replace(kind=Kind.SAMPLES), samples.tobytes()


class Lab:
    """One scripted air, and boards on it: through the product, or used naively."""

    def __init__(self, soapy, folder, stack, realtime=False):
        self.soapy, self._folder, self._stack = soapy, folder, stack
        self._radio = None
        self.air = ScriptedAir(realtime=realtime)
        stack.callback(self.air.close)

    def radio(
        self, board, arguments="", *, edit=None, receiver=None, carrier_hz=CARRIER_HZ, **keys
    ):
        """Open a radio in place of the last. `edit` is (old, new) in its receiver's profile."""
        if self._radio:
            self._radio.close()
        keys |= {"board": board, "device": f"driver=comac,{arguments}"}
        listener = {"board": receiver} if receiver else keys
        if edit:
            text = shipped_path(listener["board"]).read_text()
            assert edit[0] in text
            listener["profile"] = self._folder / f"{len(list(self._folder.iterdir()))}.toml"
            listener["profile"].write_text(text.replace(*edit))
        settings = {
            "fusion.radio": keys,
            "fusion.receiver": receiver and listener,
            "channel.model": "ideal",
            "channel.carrier_hz": carrier_hz,
            "channel.endpoint": self.air.endpoint,
            "channel.realtime": self.air.realtime,
        }
        self.flowgraph = load_flowgraph(None, settings)
        radio = self._radio = open_fusion_radio(self.flowgraph)
        self._stack.callback(radio.close)
        radio.set_tx_gain(0)
        radio.set_rx_gain(0)
        return radio

    def naive(self, board, arguments="", rx_args=None):
        naive = NaiveBoard(self.soapy, board, f"endpoint={self.air.endpoint},{arguments}", rx_args)
        self._stack.callback(naive.device.close)
        return naive


class NaiveBoard:
    """A board as a first SoapySDR program uses it: floats, and one call for each job."""

    def __init__(self, soapy, board, arguments, rx_args):
        device = self.device = soapy.Device(f"driver=comac,personality={board},{arguments}")
        for direction in [RX] if board == "rtlsdr" else [TX, RX]:
            device.setSampleRate(direction, 0, RATE_HZ)
            device.setFrequency(direction, 0, CARRIER_HZ)
            device.setAntenna(direction, 0, device.listAntennas(direction, 0)[-1])
        if board.startswith("lime"):  # It calibrates at the gains that it has.
            device.setGain(RX, 0, 30.0)
        if board != "rtlsdr":
            device.setGain(TX, 0, device.getGainRange(TX, 0).maximum())
            self.tx = device.setupStream(TX, "CF32")
        self.rx = device.setupStream(RX, "CF32", [0], rx_args or {})
        device.activateStream(self.rx)
        if board.startswith("lime"):
            device.setGain(RX, 0, -12.0)

    def read(self, count):
        samples = np.zeros(count, np.complex64)
        result = self.device.readStream(self.rx, [samples], count, timeoutUs=5_000_000)
        return result, samples[: max(result.ret, 0)]

    def write(self, samples, flags=2, time_ns=0):
        samples = np.ascontiguousarray(samples, np.complex64)
        return self.device.writeStream(
            self.tx, [samples], len(samples), flags, time_ns, 5_000_000
        ).ret

    def status(self):
        return self.device.readStreamStatus(self.tx, 0).ret


@pytest.fixture
def without(monkeypatch):
    """Forget one quirk of a driver for the radios that are opened from now on."""

    def forget(board, quirk):
        plain = {quirk: getattr(Quirks(), quirk)}
        monkeypatch.setitem(QUIRKS, board, replace(QUIRKS[board], **plain))

    return forget


@pytest.fixture
def lab(soapy, tmp_path):
    with ExitStack() as stack:
        yield Lab(soapy, tmp_path, stack)


@pytest.fixture
def paced_lab(soapy, tmp_path):
    with ExitStack() as stack:
        yield Lab(soapy, tmp_path, stack, realtime=True)


def on_grid(rng, count, bits=8):
    """Return random samples on a converter's steps, none of them zero."""
    steps = 1 << (bits - 1)
    parts = rng.integers(1, steps, (count, 2)) * rng.choice([-1, 1], (count, 2)) / steps
    return (parts @ [1, 1j]).astype(np.complex64)


def sawtooth(times):
    """A signal that tells its own time, modulo 101², on the steps of 8 bits."""
    return (times % 101 + 1j * (times // 101 % 101)) / 128


def send_and_wait(radio, burst, lead=200_000):
    """Send a burst and read until it is over. Return its time, and whether it was late."""
    radio.read(1)
    radio.send(burst, at := radio.now() + lead)
    return at, radio.read(1, at + len(burst) + 1_500_000).late


def trimmed(samples):
    """Return where the samples start to be other than zero, and those up to the last such."""
    active = np.flatnonzero(samples)
    return (
        (int(active[0]), samples[active[0] : active[-1] + 1])
        if len(active)
        else (None, samples[:0])
    )


def wait_until(condition, timeout_s=30):
    end_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < end_s, "timed out"
        time.sleep(0.005)


def run(*arguments, prefix=(), command="run"):
    """Return the lines of JSON that `comac run`, or another command, prints."""
    command = [*prefix, *COMAC, command, "--json", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=280, check=False)
    assert done.returncode == 0, done.stderr + done.stdout
    sys.stderr.write(done.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def assert_right(results, nodes=4):
    """All are `ok`, inside twice their 95 % interval (3.9 σ), and that is narrow."""
    assert results
    for result in results:
        assert (result["status"], result["nodes"]) == ("ok", nodes), results
        half_width = (result["high"] - result["low"]) / 2
        assert abs(result["value"] - result["truth"]) < 2 * half_width, results
    assert results[-1]["high"] - results[-1]["low"] < 0.5, results
