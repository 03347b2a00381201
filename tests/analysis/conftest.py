import json
import subprocess
import sys
from pathlib import Path

import pytest

from sdr_comac.cli.main import main


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Keeps checkpoints out of the user's own cache."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "sdr-comac"


@pytest.fixture
def rows_of(capsys):
    """Runs `comac LINE --json` in this process, and returns its rows."""

    def run(line):
        code = main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        assert code == 0, err
        return [json.loads(row, parse_constant=pytest.fail) for row in out.splitlines()]

    return run


@pytest.fixture
def refusal(capsys):
    """Runs a command that must exit with 2 and print no data, and returns its message."""

    def run(line):
        code = main(line.split())
        out, err = capsys.readouterr()
        assert (code, out) == (2, "")
        return err

    return run


@pytest.fixture
def start_comac():
    """Starts `comac LINE` as a process with a group of its own, as a shell would."""
    started = []

    def start(line):
        command = [sys.executable, "-m", "sdr_comac", *line.split()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(command, text=True, process_group=0, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def own_schemes():
    return Path(__file__).with_name("own_schemes.py")
