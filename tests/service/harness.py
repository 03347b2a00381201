"""Real `comac` processes, namespaces to put them in, and a daemon on a simulated air."""

import http.client
import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

import pytest

from sdr_comac.launcher.engine import with_truth
from sdr_comac.launcher.fusion import deployment_of
from sdr_comac.launcher.setup import Setup
from sdr_comac.result import Result
from sdr_comac.service.daemon import Daemon
from tests.mosquitto import require
from tests.networks import Sim

COMAC = (sys.executable, "-m", "sdr_comac")
PATIENCE_S = 90
NOW_S = 1_800_000_000


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def result(round_index, **changes):
    usual = {"function": "mean", "value": 20.5, "low": 20.0, "high": 21.0, "nodes": 3}
    return Result(**{"round": round_index, "status": "ok", "air_time_s": 0.01} | usual | changes)


def get(url, headers=None, method="GET"):
    """Return the status and the text of one answer. No proxy is ever asked."""
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=PATIENCE_S)) as connection:
        connection.request(method, f"{parts.path}?{parts.query}", headers=headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()


class Process:
    """A process whose output goes to files."""

    def __init__(self, command, stem, stdout=None):
        self.out, self.err = stem.with_suffix(".out"), stem.with_suffix(".err")
        state = {"XDG_STATE_HOME": str(stem.parent / "state"), "STATE_DIRECTORY": ""}
        with self.out.open("wb") as out, self.err.open("wb") as err:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=stdout or out, stderr=err, env=os.environ | state
            )

    @property
    def log(self):
        return self.err.read_text()

    def results(self):
        return [json.loads(line) for line in self.out.read_text().split("\n")[:-1]]

    def until(self, condition):
        def checked():
            ended, found = self.popen.poll() is not None, condition()
            assert found or not ended, self.log
            return found

        return wait_for(checked, self.popen.args)

    def logged(self, pattern):
        return self.until(lambda: re.search(pattern, self.log))[0]

    def next_result(self, **wanted):
        """Wait for a result that is printed from now on, and has these fields."""
        seen = len(self.results())
        return self.until(
            lambda: next((r for r in self.results()[seen:] if wanted.items() <= r.items()), None)
        )

    def wait(self):
        return self.popen.wait(PATIENCE_S)

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Processes:
    """Starts processes, and kills those that are left when a test ends."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *command, stdout=None):
        self.started.append(Process(command, self.folder / f"process{len(self.started)}", stdout))
        return self.started[-1]

    def comac(self, *arguments, inside=(), stdout=None):
        return self.start(*inside, *COMAC, *arguments, stdout=stdout)

    def flowgraph(self, text="", nodes=2, channel="ideal", endpoint=None, timeout_s=10):
        """Write a flowgraph. Its emulator is on a Unix socket, so no port is needed."""
        endpoint = endpoint or f"ipc://@comac-test-{os.getpid()}-{time.monotonic_ns()}"
        path = self.folder / "network.toml"
        path.write_text(
            f'network.nodes = {nodes}\nchannel.model = "{channel}"\n'
            f'channel.endpoint = "{endpoint}"\nchannel.peer_timeout_s = {timeout_s}\n{text}'
        )
        return path

    def air(self, flowgraph, nodes=2):
        """Start the emulator and the nodes."""
        members = [self.comac("node", flowgraph, "--name", index) for index in range(nodes)]
        return self.comac("channel", flowgraph), members

    def namespace(self, kind):
        """Make a `net` or `mount` namespace. Return its holder's id, and the way to enter it."""
        unshare, nsenter = require("unshare"), require("nsenter")
        if subprocess.run([unshare, f"--{kind}", "true"], capture_output=True).returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("namespaces need root")
        holder = self.start(unshare, f"--{kind}", "sh", "-c", "echo made >&2; exec sleep 600")
        holder.logged("made")
        return holder.popen.pid, (nsenter, "--target", str(holder.popen.pid), f"--{kind}")

    def close(self):
        for process in reversed(self.started):
            process.kill()


class Rig:
    """A daemon in this process, on a simulated air."""

    def __init__(self, sim, daemon):
        self.sim, self.daemon, self.results = sim, daemon, []
        self.repeatable = True

    def start(self):
        self.daemon.start(self.sim.radio, self.repeatable)

    def run(self, rounds, readings=None):
        sim = self.sim
        if not self.daemon.monitor.radio_opens:
            self.start()
        for _ in range(rounds):
            usual = [18.0 + k + self.daemon.next_round % 100 / 10 for k in range(len(sim.readings))]
            sim.readings = readings or usual
            results = with_truth(self.daemon.compute(), sim.schemes, sim.readings)
            assert self.daemon.deliver(results)
            self.results += results
        return self.results


@contextmanager
def rig(nodes=3, channel="ideal", names=None, **keys):
    sim = Sim(nodes, channel, **keys)
    deployment = deployment_of(Setup.of(sim.flowgraph, with_readings=False))
    deployment = replace(deployment, link=replace(deployment.link, names=names or deployment.names))
    with closing(Daemon(deployment, lambda: 0)) as daemon:
        yield Rig(sim, daemon)
