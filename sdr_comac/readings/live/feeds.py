"""Sensors that are files or programs. `Latest` calls each feed again whenever it returns."""

import contextlib
import os
import select
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

from sdr_comac.common.textfile import decoding
from sdr_comac.readings.live.latest import MAX_TEXT_BYTES, Latest, LineStream

TICK_S = 0.05
"""How soon a waiting feed notices that it should stop."""

_BREATH_S = 0.005
"""A pause after each read, so that a flood of lines leaves the interpreter to the node."""

_WATCHDOG = ("/bin/sh", "-c", "read _; kill -s KILL 0")
"""Leads a program's process group, and kills it when its input, a pipe from the node, closes."""


def read_standard_input(latest: Latest) -> None:
    """Take lines from standard input until it ends."""
    lines = LineStream(latest)
    while not latest.stop.wait(_BREATH_S):
        if select.select([0], [], [], TICK_S)[0]:
            if not (data := os.read(0, MAX_TEXT_BYTES)):
                lines.end()
                latest.complain("ended, so there will be no more readings", is_answer=True)
                latest.stop.wait()
            lines.feed(data)


def poll_file(path: Path, latest: Latest) -> None:
    """Read a small file afresh, as sysfs needs."""
    with path.open("rb") as file:
        data = file.read(MAX_TEXT_BYTES)
    latest.offer(data.decode(*decoding(data)).strip("\ufeff\0"))


def follow_file(path: Path, poll_s: float, latest: Latest) -> None:
    """Take lines as they are added, until `path` names another file or is written anew."""
    try:
        with path.open("rb", buffering=0) as file:
            _follow(file.fileno(), path, poll_s, latest)
    except OSError as error:  # the last reading stays, as a log is briefly away when it is rotated
        latest.complain(f"waiting for it: {error.strerror}", is_answer=True)


def _follow(descriptor: int, path: Path, poll_s: float, latest: Latest) -> None:
    lines, position, tail = LineStream(latest), 0, b""
    modified = os.fstat(descriptor).st_mtime
    age_s = max(0.0, time.time() - modified)  # of what is there already
    while os.pread(descriptor, len(tail), position - len(tail)) == tail:
        status = os.fstat(descriptor)
        if status.st_size == position == len(tail) and status.st_mtime != modified:
            return  # a file of one reading, written again with the same value
        if status.st_size - position > MAX_TEXT_BYTES:
            lines.feed(os.pread(descriptor, MAX_TEXT_BYTES, position), offer=False)
            lines.skip()
            position, tail = (status.st_size - MAX_TEXT_BYTES) // 4 * 4, b""  # whole UTF-32 units
        if data := os.pread(descriptor, 2 * MAX_TEXT_BYTES, position):
            lines.feed(data, age_s)
            position, tail = position + len(data), (tail + data)[-64:]
        modified, age_s = status.st_mtime, 0.0
        latest.heard.set()
        if latest.stop.wait(poll_s) or not os.path.samestat(status, path.stat()):
            return


def run_program(
    command: Sequence[str], patience_s: float, latest: Latest, stream: type[LineStream] = LineStream
) -> None:
    """Run a program, which may print one reading and exit, or go on printing.

    It never outlives the node. One that is silent for `patience_s` is taken to hang, and is killed.
    """
    env = {**os.environ, "PYTHONUNBUFFERED": "1"}
    pipes: dict[str, Any] = {"stdin": DEVNULL, "stdout": PIPE, "stderr": PIPE}
    with (
        Popen(_WATCHDOG, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, process_group=0) as dog,
        Popen(command, process_group=dog.pid, env=env, **pipes) as process,
    ):
        try:
            _listen(process, patience_s, latest, stream(latest))
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(dog.pid, signal.SIGKILL)
            process.kill()  # in case it left the group


def _listen(process: Popen[bytes], patience_s: float, latest: Latest, lines: LineStream) -> None:
    pipes = [pipe for pipe in (process.stdout, process.stderr) if pipe]
    said, heard_at = "", time.monotonic()
    while not latest.stop.wait(0 if lines.awaited else _BREATH_S):
        running = process.poll() is None
        ready = select.select(pipes, [], [], TICK_S if running and pipes else 0)[0]
        for pipe in ready:
            if not (data := os.read(pipe.fileno(), MAX_TEXT_BYTES)):
                pipes.remove(pipe)
            elif pipe is process.stdout:
                lines.feed(data)
                heard_at = time.monotonic()
            elif text := data.decode(errors="replace").strip():
                said = text.splitlines()[-1][:500]
                if running and latest.heard.is_set():
                    latest.complain(said, "stderr")
        if not running and not ready:
            if process.returncode:
                latest.last_exit = process.returncode, said
                return latest.fail(f"exited with status {process.returncode}{said and ': '}{said}")
            lines.end()
            return latest.heard.set()
        if time.monotonic() - heard_at > patience_s:
            return latest.fail(f"silent for {patience_s:g} s, so it is started again")
