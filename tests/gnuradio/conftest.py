import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import zmq

FLOWGRAPHS = Path(__file__).resolve().parents[2] / "flowgraphs"
SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """The folder into which grcc has compiled every flowgraph, and an injector with tags on."""
    grcc = shutil.which("grcc")
    if grcc is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("GNU Radio is not installed (Debian: gnuradio)")
    folder = tmp_path_factory.mktemp("grcc")
    injector = (FLOWGRAPHS / "inject.grc").read_text()
    tagged = injector.replace("pass_tags: 'False'", "pass_tags: 'True'")
    (folder / "tagged.grc").write_text(tagged.replace("comac_inject", "comac_tagged"))
    done = subprocess.run(
        [SYSTEM_PYTHON, grcc, "-o", folder, *FLOWGRAPHS.glob("*.grc"), folder / "tagged.grc"],
        env=os.environ | {"HOME": str(folder)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture
def spawn():
    """Starts a process that is stopped when the test ends."""
    processes = []

    def start(*command, **options):
        processes.append(subprocess.Popen(list(map(str, command)), text=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.communicate()


@pytest.fixture
def gnuradio(compiled, spawn):
    """`gnuradio("inject", power_db=3)` starts a flowgraph with these parameters."""

    def start(name, **parameters):
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in parameters.items()]
        environment = os.environ | {"HOME": str(compiled), "QT_QPA_PLATFORM": "offscreen"}
        return spawn(SYSTEM_PYTHON, compiled / f"comac_{name}.py", *flags, env=environment)

    return start


@pytest.fixture
def comac_run(spawn):
    """Starts a network of four nodes that goes on for ever, and returns its results."""

    def start(*flags, **options):
        command = [sys.executable, "-m", "sdr_comac", "run", "--nodes=4", "--seed=3", "--json"]
        process = spawn(*command, "--interval=0.02", *flags, stdout=subprocess.PIPE, **options)
        return map(json.loads, process.stdout)

    return start


@pytest.fixture
def endpoint(tmp_path_factory):
    """An address that nobody else has, and that is known before either side has started."""
    return f"ipc://{tmp_path_factory.mktemp('zmq')}/s"


@pytest.fixture
def socket_of():
    """Makes a ZeroMQ socket. It waits at most a minute, and a subscriber loses nothing."""
    context, sockets = zmq.Context(), []

    def make(kind):
        sockets.append(context.socket(kind))
        sockets[-1].rcvhwm = 0 if kind == zmq.SUB else 16
        sockets[-1].rcvtimeo = sockets[-1].sndtimeo = 60_000
        return sockets[-1]

    yield make
    context.destroy(linger=0)
