"""Sensors that are programs. They run apart from the node, and never outlive it."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence

from sdr_comac.readings.live.feeds import BREATH_S, TICK_S
from sdr_comac.readings.live.latest import MAX_TEXT_BYTES, Latest, LineStream

_WATCHDOG = ("/bin/sh", "-c", "read _; kill -s KILL 0")
"""Leads the program's process group, and kills it when its input, a pipe from the node, closes."""


class Program:
    """Runs a program again and again. It may print one reading and exit, or go on printing.

    One that is silent for `patience_s` is taken to hang, and is killed.
    """

    def __init__(self, command: Sequence[str], poll_s: float, patience_s: float) -> None:
        self._command, self._poll_s, self._patience_s = command, poll_s, patience_s
        self.failure = (0, "")
        """Of the last run that failed: its exit status, and its last line on standard error."""

    def __call__(self, latest: Latest, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                with self._started() as process:
                    self._listen(process, latest, stop)
            except OSError as error:
                latest.fail(f"cannot be run: {error.strerror}")
            stop.wait(self._poll_s)

    @contextlib.contextmanager
    def _started(self) -> Iterator["subprocess.Popen[bytes]"]:
        pipe, null = subprocess.PIPE, subprocess.DEVNULL
        with (
            subprocess.Popen(
                _WATCHDOG, stdin=pipe, stdout=null, stderr=null, process_group=0
            ) as dog,
            subprocess.Popen(
                self._command,
                stdin=null,
                stdout=pipe,
                stderr=pipe,
                process_group=dog.pid,
                env={**os.environ, "PYTHONUNBUFFERED": "1"},
            ) as process,
        ):
            try:
                yield process
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(dog.pid, signal.SIGKILL)
                process.kill()  # in case it left the group

    def _listen(
        self, process: "subprocess.Popen[bytes]", latest: Latest, stop: threading.Event
    ) -> None:
        assert process.stdout is not None
        assert process.stderr is not None
        lines, output = LineStream(latest), process.stdout.fileno()
        pipes, heard_at = [output, process.stderr.fileno()], time.monotonic()
        said = ""
        while not stop.wait(BREATH_S):
            status = process.poll()
            running = status is None
            ready = select.select(pipes, [], [], TICK_S if running and pipes else 0)[0]
            for pipe in ready:
                data = os.read(pipe, MAX_TEXT_BYTES)
                if not data:
                    pipes.remove(pipe)
                elif pipe == output:
                    lines.feed(data)
                    heard_at = time.monotonic()
                elif text := data.decode(errors="replace").strip():
                    said = text.splitlines()[-1][:500]
                    if running and latest.heard.is_set():
                        latest.complain(said, "stderr")
            if not running and not ready:
                if status:
                    self.failure = status, said
                    latest.fail(f"exited with status {status}{said and ': '}{said}")
                else:
                    lines.end()
                    latest.heard.set()
                return
            if time.monotonic() - heard_at > self._patience_s:
                latest.fail(f"silent for {self._patience_s:g} s, so it is started again")
                return
