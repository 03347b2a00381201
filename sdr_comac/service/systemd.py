"""Notices to systemd, as in sd_notify(3). Without NOTIFY_SOCKET, none of this does anything."""

import logging
import math
import os
import socket
import threading
import time
from typing import Any, cast

from sdr_comac.radio.base import Radio

log = logging.getLogger(__name__)

PINGS_PER_TIMEOUT = 4


def notify(*notices: str) -> None:
    """Send notices such as `READY=1`. One that cannot be sent is no reason to stop."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(1.0)
            path = "\0" + address[1:] if address.startswith("@") else address
            sender.sendto("\n".join(notices).encode(), path)
    except OSError as error:
        log.debug("systemd cannot be told %s: %s", notices[0], error)


def ready() -> None:
    """Say that the start, or a reload, is over. A reload that was refused is over too."""
    notify("READY=1")


def reloading() -> None:
    """Say that a reload begins. Call `ready` when it has ended."""
    notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")


def stopping() -> None:
    """Say that the process is about to end."""
    notify("STOPPING=1")


class Watchdog:
    """Sends `WATCHDOG=1` from a thread, as long as the rounds move on or wait for a known cause."""

    def __init__(self) -> None:
        micros, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        ours = micros.isdecimal() and pid in (None, str(os.getpid()))
        self._period_s = int(micros) / 1e6 / PINGS_PER_TIMEOUT if ours else 0.0
        self._excused_until_s = math.inf
        self._closed = threading.Event()
        if self._period_s:
            threading.Thread(target=self._ping, name="watchdog", daemon=True).start()

    def alive(self, wait_s: float = 0.0) -> None:
        """Give a sign of life, and say for how long there may rightly be no other."""
        self._excused_until_s = time.monotonic() + wait_s

    def watching(self, radio: Radio, rate_hz: float, wait_s: float) -> Radio:
        """Return the radio with each call as a sign of life. A call may take `wait_s` extra."""
        return cast(Radio, _Watched(radio, self, rate_hz, wait_s)) if self._period_s else radio

    def close(self) -> None:
        """Send no more."""
        self._closed.set()

    def _ping(self) -> None:
        checked_s = -math.inf
        while not self._closed.is_set():
            previous_s, checked_s = checked_s, time.monotonic()
            if self._excused_until_s >= previous_s:
                notify("WATCHDOG=1")
            self._closed.wait(self._period_s)


class _Watched:
    """A radio whose calls that can block tell the watchdog how long they should take."""

    def __init__(self, radio: Radio, watchdog: Watchdog, rate_hz: float, wait_s: float) -> None:
        self._radio, self._watchdog, self._rate_hz, self._wait_s = radio, watchdog, rate_hz, wait_s

    def __getattr__(self, name: str) -> Any:
        return getattr(self._radio, name)

    def now(self) -> Any:
        return self._call(0.0, self._radio.now)

    def read(self, count: int, start: int | None = None) -> Any:
        return self._call(count / self._rate_hz, self._radio.read, count, start)

    def idle(self, duration_s: float) -> None:
        self._call(duration_s, self._radio.idle, duration_s)

    def close(self) -> None:
        self._watchdog.alive(self._wait_s)  # This also covers the wait until it is opened again.
        self._radio.close()

    def _call(self, duration_s: float, method: Any, *arguments: Any) -> Any:
        self._watchdog.alive(duration_s + self._wait_s)
        try:
            return method(*arguments)
        finally:
            self._watchdog.alive()
