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
    output = python("examples/flower_mnist/run_locally.py", "--clients", 2, "--rounds", 2)
    rounds = [json.loads(line) for line in output.splitlines()]
    assert [(each["air-applied"], each["air-missing"]) for each in rounds] == [(1, 0)] * 2
    assert all(0 < each["reply-bytes"] < 200 for each in rounds)  # One update has 31,400.
    assert rounds[-1]["accuracy"] > 80  # Chance is 10 %.
