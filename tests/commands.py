"""Runs the `comac` command as a user would."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from sdr_comac import Result

ROOT = Path(__file__).parents[1]
COMAC = [sys.executable, "-m", "sdr_comac"]


def comac(*arguments, **options):
    return subprocess.run(
        [*COMAC, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


def run_results(*arguments):
    done = comac("run", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [Result.from_json(line) for line in done.stdout.splitlines()]


@contextmanager
def started(*arguments, **options):
    """A running command, in a session of its own, which is killed whole on the way out."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with psutil.Popen(
        [*COMAC, *map(str, arguments)], text=True, start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*process.children(recursive=True), process]:
                    each.kill()


def next_result(process):
    return json.loads(process.stdout.readline())


def all_gone(processes, timeout_s=20):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline_s = time.monotonic() + timeout_s
    while any(map(alive, processes)) and time.monotonic() < deadline_s:
        time.sleep(0.02)
    return not any(map(alive, processes))


def write_readings(path, rows):
    """A plain CSV, in which NaN becomes an empty cell."""
    lines = [",".join(f"node{k}" for k in range(len(rows[0])))]
    lines += [",".join("" if x != x else repr(float(x)) for x in row) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path
