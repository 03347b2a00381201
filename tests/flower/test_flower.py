"""Flower runs only here: with its telemetry off, where loopback is the only network."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.commands import ROOT
from tests.hardware.support import isolated

OFFLINE = {"FLWR_TELEMETRY_ENABLED": "0", "FLWR_DISABLE_UPDATE_CHECK": "1"}


def python(*arguments):
    command = [*isolated(), sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | OFFLINE, **pipes) as process:
        try:
            output, log = process.communicate()
        finally:
            process.terminate()  # Unlike a kill, this lets it stop its own processes.
    assert process.returncode == 0, f"{output}\n{log}"
    return output


def test_the_strategy_and_the_mod():
    python("-m", "pytest", "-q", Path(__file__).with_name("strategy_cases.py"))


def test_real_flower_processes_learn_from_updates_that_flower_never_carries():
    output = python("examples/flower_mnist/run_locally.py", "--clients", 2, "--rounds", 1)
    metrics = json.loads(output)
    assert (metrics["air-applied"], metrics["air-missing"]) == (1, 0)
    assert 0 < metrics["reply-bytes"] < 200  # One update has 31,400.
    assert metrics["accuracy"] > 75  # Chance is 10 %, and FedAvg's first round reaches 86 %.
