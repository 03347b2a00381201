"""Live sensors. A thread waits for the sensor, and the node takes whatever is newest."""

import functools
import os
import shlex
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from sdr_comac.arrays import Reading
from sdr_comac.errors import ConfigError
from sdr_comac.readings.base import Source
from sdr_comac.readings.live import feeds, worker
from sdr_comac.readings.live.latest import Latest
from sdr_comac.readings.live.mqtt import Subscription
from sdr_comac.readings.live.program import Program
from sdr_comac.readings.spec import SourceSpec

Feed: TypeAlias = Callable[[Latest, threading.Event], None]
"""Offers a sensor's text to `Latest` until the event is set."""

_START_WAIT_S = 2.0
_STOP_WAIT_S = 1.0
_MIN_PATIENCE_S = 10.0


class LiveSource:
    """The newest reading of a feed, whatever the round."""

    def __init__(self, feed: Feed, latest: Latest) -> None:
        self._latest, self._stop = latest, threading.Event()
        self._thread = threading.Thread(target=self._run, args=[feed], name="sensor", daemon=True)
        self._thread.start()
        latest.heard.wait(_START_WAIT_S)  # so that a healthy sensor is there for the first round

    def read(self, round_index: int) -> Reading | None:
        """The newest reading, or None if it is missing or stale."""
        return self._latest.get()

    def close(self) -> None:
        """Stop the feed. One that is stuck in the kernel is left behind."""
        self._stop.set()
        self._thread.join(_STOP_WAIT_S)

    def _run(self, feed: Feed) -> None:
        try:
            feed(self._latest, self._stop)
        except OSError as error:
            self._latest.fail(f"cannot be read: {error.strerror or error}")


def open_source(spec: SourceSpec) -> Source:
    """Start a live sensor, waiting up to 2 s for its first word. Call it after any fork."""
    poll_s = spec.poll_s or min(1.0, spec.max_age_s / 4)
    patience_s = max(_MIN_PATIENCE_S, 3 * spec.max_age_s)
    feed: Feed
    if spec.python is not None:
        return _open_callable(spec, spec.python, poll_s, patience_s)
    if spec.command is not None:
        command = shlex.split(spec.command) if isinstance(spec.command, str) else spec.command
        if shutil.which(command[0]) is None:
            raise ConfigError(f"{command[0]!r} is not a program that can be run")
        name, feed = command[0], Program(command, poll_s, patience_s)
    elif spec.mqtt is not None:
        feed = Subscription(spec.mqtt)
        name = feed.name
    elif spec.sysfs is not None:
        _check_file(spec.sysfs, must_exist=True)
        name, feed = str(spec.sysfs), functools.partial(feeds.poll_file, spec.sysfs, poll_s)
    elif spec.follow is not None:
        _check_file(spec.follow, must_exist=False)
        poll_s = spec.poll_s or min(feeds.TICK_S, poll_s)
        name, feed = str(spec.follow), functools.partial(feeds.follow_file, spec.follow, poll_s)
    else:
        name, feed = "standard input", functools.partial(feeds.read_descriptor, 0)
    return LiveSource(feed, Latest(spec, name))


def _check_file(path: Path, must_exist: bool) -> None:
    if not os.path.exists(path):
        if must_exist or not os.path.isdir(path.parent):
            raise ConfigError(f"{path}: no such {'file' if must_exist else 'file or folder'}")
    elif path.is_dir():
        raise ConfigError(f"{path}: a folder, not a file")
    elif not must_exist and not path.is_file():
        raise ConfigError(f"{path}: only a regular file can be followed; pipe it to --stdin")
    elif not os.access(path, os.R_OK):
        raise ConfigError(f"{path}: no permission to read it")


def _open_callable(spec: SourceSpec, reference: str, poll_s: float, patience_s: float) -> Source:
    """In a thread of the node, a callable that held the interpreter's lock would stall it."""
    search_path = [os.path.abspath(entry) for entry in sys.path]
    command = [sys.executable, "-P", worker.__file__, reference, str(poll_s), *search_path]
    program = Program(command, poll_s, patience_s)
    source = LiveSource(program, Latest(spec, reference))
    status, message = program.failure
    if status == worker.CANNOT_LOAD:
        source.close()
        raise ConfigError(message)
    return source
