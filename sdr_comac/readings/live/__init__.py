"""Live sensors. A thread waits for the sensor, and the node takes whatever is newest."""

import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sdr_comac.errors import ConfigError
from sdr_comac.readings.base import Source
from sdr_comac.readings.live import feeds, poller
from sdr_comac.readings.live.latest import Latest, PollerStream
from sdr_comac.readings.live.mqtt import Subscription
from sdr_comac.readings.spec import SourceSpec

_MIN_PATIENCE_S = 10.0


def open_source(spec: SourceSpec) -> Source:
    """Start a live sensor, waiting up to 2 s for its first word. Call it after any fork."""
    assert spec.inbox is None, "an inbox needs its node's beacons: see `launcher.inbox`"
    poll_s = spec.poll_s or min(feeds.TICK_S if spec.follow else 1.0, spec.max_age_s / 4)
    patience_s = max(_MIN_PATIENCE_S, 3 * spec.max_age_s)
    feed: Callable[[Latest], None]
    if spec.python is not None:
        # In a thread of the node, a callable that held the interpreter's lock would stall it.
        command = [sys.executable, "-P", poller.__file__, spec.python, str(poll_s)]
        command += map(os.path.abspath, sys.path)
        name = spec.python
        feed = partial(feeds.run_program, command, patience_s, stream=PollerStream)
    elif spec.command is not None:
        name, feed = spec.command[0], partial(feeds.run_program, spec.command, patience_s)
        if shutil.which(name) is None:
            raise ConfigError(f"{name!r} is not a program that can be run")
    elif spec.mqtt is not None:
        feed = Subscription(spec.mqtt)
        name = feed.name
    elif spec.sysfs is not None:
        _check_file(spec.sysfs, must_exist=True)
        name, feed = str(spec.sysfs), partial(feeds.poll_file, spec.sysfs)
    elif spec.follow is not None:
        _check_file(spec.follow, must_exist=False)
        name, feed = str(spec.follow), partial(feeds.follow_file, spec.follow, poll_s)
    else:
        name, feed = "standard input", feeds.read_standard_input
    source = Latest(spec, name)
    if spec.poll_s and (spec.stdin or spec.mqtt):
        source.complain("it is not polled, so `poll_s` (--poll) has no effect")
    source.start(feed, poll_s)
    if spec.python and source.last_exit[0] == poller.CANNOT_LOAD:
        source.close()
        raise ConfigError(source.last_exit[1])
    return source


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
