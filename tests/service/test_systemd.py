"""What systemd hears, on a socket of the test's own."""

import os
import socket
import time
from contextlib import closing
from unittest import mock

import pytest

from sdr_comac.service import systemd
from tests.service.harness import PATIENCE_S

TIMEOUT_S = 0.2


@pytest.fixture
def manager(monkeypatch):
    name = f"comac-test-notify-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("\0" + name)
        listener.settimeout(PATIENCE_S)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + name)
        monkeypatch.setenv("WATCHDOG_USEC", str(round(1e6 * TIMEOUT_S)))
        monkeypatch.delenv("WATCHDOG_PID", raising=False)
        yield listener


def until(manager, notice):
    while manager.recv(100) != notice:
        pass


def keeps_pinging(manager):
    """More pings come than the socket's queue can have held, or one sign of life can cause."""
    end_s = time.monotonic() + 5 * TIMEOUT_S
    while time.monotonic() < end_s:
        until(manager, b"WATCHDOG=1")


def test_a_daemon_is_ready_and_alive_without_a_radio_and_in_a_long_interval(manager, processes):
    graph = processes.flowgraph("network.interval_s = 3600")
    fusion = processes.comac("fusion", graph, "--json")
    until(manager, b"READY=1")
    keeps_pinging(manager)
    processes.air(graph)
    while not fusion.results():
        until(manager, b"WATCHDOG=1")
    keeps_pinging(manager)
    fusion.popen.terminate()
    until(manager, b"STOPPING=1")
    assert fusion.wait() == 0


def test_pings_last_through_an_idle_board_and_end_when_it_hangs(manager):
    def hang(*_):
        manager.settimeout(3 * TIMEOUT_S)
        for _ in range(30):
            manager.recv(100)

    board = mock.Mock(idle=lambda _: keeps_pinging(manager), read=hang)
    with closing(systemd.Watchdog()) as watchdog:
        radio = watchdog.watching(board, rate_hz=1e6, wait_s=0.0)
        radio.idle(3600)
        with pytest.raises(TimeoutError):
            radio.read(1000)


def test_a_reload_carries_the_monotonic_time(manager):
    before_us = time.monotonic_ns() // 1000
    systemd.reloading()
    notice, stamp = manager.recv(100).decode().split("\nMONOTONIC_USEC=")
    assert notice == "RELOADING=1"
    assert before_us <= int(stamp) <= time.monotonic_ns() // 1000


def test_another_processs_watchdog_is_left_alone(manager, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    with closing(systemd.Watchdog()) as watchdog:
        assert watchdog.watching(board := mock.Mock(), 1e6, 0.0) is board
