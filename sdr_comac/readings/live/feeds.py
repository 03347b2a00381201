"""Sensors that are files: standard input, a growing log, and sysfs. Each runs in a thread."""

import os
import select
import threading
import time
from pathlib import Path
from typing import BinaryIO

from sdr_comac.readings.live.latest import MAX_TEXT_BYTES, Latest, LineStream
from sdr_comac.textfile import decoding

TICK_S = 0.05
"""How soon a waiting feed notices that it should stop."""

BREATH_S = 0.005
"""A pause after each read, so that a flood of lines leaves the interpreter to the node."""


def read_descriptor(descriptor: int, latest: Latest, stop: threading.Event) -> None:
    """Take lines from standard input until it ends."""
    lines = LineStream(latest)
    while not stop.wait(BREATH_S):
        if select.select([descriptor], [], [], TICK_S)[0]:
            data = os.read(descriptor, MAX_TEXT_BYTES)
            if not data:
                lines.end()
                latest.complain("ended, so there will be no more readings")
                return
            lines.feed(data)
        latest.heard.set()


def poll_file(path: Path, poll_s: float, latest: Latest, stop: threading.Event) -> None:
    """Read a small file afresh each time, as sysfs needs."""
    while not stop.is_set():
        try:
            with path.open("rb") as file:
                data = file.read(MAX_TEXT_BYTES)
        except OSError as error:
            latest.fail(f"cannot be read: {error.strerror}")
        else:
            latest.offer(data.decode(*decoding(data)).strip("\ufeff\0"))
        stop.wait(poll_s)


def follow_file(path: Path, poll_s: float, latest: Latest, stop: threading.Event) -> None:
    """Take lines as they are added, also after the file is rotated or written anew."""
    while not stop.is_set():
        try:
            with path.open("rb", buffering=0) as file:
                _follow(file, path, poll_s, latest, stop)
        except OSError as error:
            latest.complain(f"waiting for it: {error.strerror}")
            latest.heard.set()
            stop.wait(poll_s)


def _follow(
    file: BinaryIO, path: Path, poll_s: float, latest: Latest, stop: threading.Event
) -> None:
    """Follow one file until `path` names another, or what was read of it has changed."""
    lines, descriptor = LineStream(latest), file.fileno()
    position, tail = 0, b""
    modified = os.fstat(descriptor).st_mtime
    age_s = max(0.0, time.time() - modified)  # of what is there already
    while True:
        status = os.fstat(descriptor)
        if os.pread(descriptor, len(tail), position - len(tail)) != tail:
            return
        if status.st_size == position and status.st_mtime != modified and position == len(tail):
            return  # a file of one reading, written again with the same value
        modified = status.st_mtime
        if status.st_size - position > MAX_TEXT_BYTES:
            lines.feed(os.pread(descriptor, MAX_TEXT_BYTES, position), offer=False)
            lines.skip()
            position, tail = (status.st_size - MAX_TEXT_BYTES) // 4 * 4, b""  # whole UTF-32 units
        if data := os.pread(descriptor, 2 * MAX_TEXT_BYTES, position):
            lines.feed(data, age_s)
            position, tail = position + len(data), (tail + data)[-64:]
        age_s = 0.0
        latest.heard.set()
        if stop.wait(poll_s) or not os.path.samestat(status, path.stat()):
            return
