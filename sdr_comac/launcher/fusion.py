"""The fusion center's process."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, TextIO

from sdr_comac.common.arrays import Reading
from sdr_comac.config.radios import open_fusion_radio
from sdr_comac.errors import ComacError
from sdr_comac.launcher.engine import with_truth
from sdr_comac.launcher.reload import Reloader
from sdr_comac.launcher.reopen import LONGEST_WAIT_S, with_radio
from sdr_comac.launcher.setup import Setup
from sdr_comac.radio.base import Radio
from sdr_comac.result import Result
from sdr_comac.service import systemd
from sdr_comac.service.deployment import Deployment

if TYPE_CHECKING:
    from sdr_comac.service.daemon import Daemon
    from sdr_comac.service.printer import Printer

log = logging.getLogger(__name__)

LAST_LINES_S = 1.0
"""How long a fusion center that is told to stop waits for its reader."""
RELOAD_WITHIN_S = 1.0


@dataclass(frozen=True)
class Hooks:
    """What the launcher adds to a fusion center. None of it reaches the estimate.

    Attributes:
        readings: Those of a round's running nodes, from which its results get their truth.
        ready: Waits up to a moment for the next round's readings, and says whether they are there.
        file_rounds: Rows in the file of readings. Without `network.rounds`, its last ends the run.
        repeatable: Keep the wall clock out of the beacons, as no node remembers an earlier run.
        reloader: Brings a new flowgraph when the operator asks.
    """

    readings: Callable[[int], Sequence[Reading | None]] | None = None
    ready: Callable[[], bool] | None = None
    file_rounds: int | None = None
    repeatable: bool = False
    reloader: Reloader | None = None


def run_fusion(setup: Setup, lines: TextIO, show: Callable[[Result], str], hooks: Hooks) -> None:
    """Compute results until the rounds are done, and write each to `lines` as `show` words it."""
    # Imported only now, after the launcher has forked its nodes, which need none of it.
    from sdr_comac.service.daemon import Daemon
    from sdr_comac.service.printer import Printer

    flowgraph = setup.flowgraph
    finite = bool(flowgraph.network.rounds or hooks.file_rounds)
    printer, watchdog = Printer(lines, lossless=finite), systemd.Watchdog()
    # The emulator is waited for as long as it is away. A board answers, fails or has hung.
    wait_s = math.inf if flowgraph.emulated else LONGEST_WAIT_S

    def open_radio() -> Radio:
        watchdog.alive(wait_s)
        radio = open_fusion_radio(flowgraph)
        return watchdog.watching(radio, flowgraph.network.sample_rate_hz, wait_s)

    try:
        with closing(Daemon(deployment_of(setup), lambda: printer.dropped)) as daemon:
            rounds = _Rounds(setup, hooks, daemon, printer, show)
            systemd.ready()
            try:
                with_radio(open_radio, rounds.run)
            finally:
                watchdog.alive(math.inf)
                systemd.stopping()
        printer.close(None)
    finally:
        printer.close(LAST_LINES_S)
        watchdog.close()
    error = printer.error
    if error and not isinstance(error, BrokenPipeError):
        raise ComacError(f"cannot write the results: {error.strerror}")


def deployment_of(setup: Setup) -> Deployment:
    """Describe a network to the service around its fusion center."""
    flowgraph, network = setup.flowgraph, setup.flowgraph.network
    return Deployment(
        link=setup.link,
        schemes=setup.schemes,
        network=network.model_dump(mode="json", exclude_none=True),
        interval_s=network.interval_s,
        channel=flowgraph.channel.model if flowgraph.emulated else None,
        frequency_hz=flowgraph.carrier_hz,
        service=flowgraph.service,
        security=flowgraph.security,
    )


class _Rounds:
    """Paces the rounds, on one radio after another."""

    def __init__(
        self,
        setup: Setup,
        hooks: Hooks,
        daemon: "Daemon",
        printer: "Printer",
        show: Callable[[Result], str],
    ) -> None:
        self._hooks, self._daemon, self._printer, self._show = hooks, daemon, printer, show
        network, first, rows = setup.flowgraph.network, daemon.next_round, hooks.file_rounds
        count = network.rounds
        if rows and not count:  # A run that goes on from a store ends with its file too.
            count = rows - first % rows
        self._end = first + count if count else None
        self._lasting = setup.flowgraph.service.lasting
        self._setup, self._unread = setup, False

    def run(self, radio: Radio) -> None:
        hooks, daemon = self._hooks, self._daemon
        daemon.start(radio, hooks.repeatable)
        began_s = -math.inf
        while daemon.next_round != self._end and self._is_wanted():
            while not self._printer.has_room(0.1) or (hooks.ready and not hooks.ready()):
                radio.idle(0.001)
            began_s = self._wait_after(began_s, radio)
            results = daemon.compute()
            if hooks.readings:
                readings = hooks.readings(daemon.next_round)
                results = with_truth(results, self._setup.schemes, readings)
            while not self._deliver(results):
                radio.idle(0.001)
            if self._lasting or self._end is None:
                daemon.monitor.log_trouble()

    def _wait_after(self, began_s: float, radio: Radio) -> float:
        """Wait for the round after one that was due at this time, and return when it is due."""
        reloader, daemon = self._hooks.reloader, self._daemon
        while True:
            if reloader and reloader.asked:
                self._setup = reloader.reload(
                    self._setup, lambda new: daemon.reconfigure(deployment_of(new))
                )
            interval_s, now_s = daemon.monitor.deployment.interval_s, time.monotonic()
            due_s = began_s + interval_s
            if now_s >= due_s:
                return due_s if now_s < due_s + interval_s else now_s
            daemon.center.pause(radio, min(due_s - now_s, RELOAD_WITHIN_S))

    def _deliver(self, results: Sequence[Result]) -> bool:
        with _stop_deferred():
            if not self._daemon.deliver(results):
                return False
            for result in results:
                self._printer.send(self._show(result))
        return True

    def _is_wanted(self) -> bool:
        """Say whether results still go anywhere."""
        error = self._printer.error
        if error and self._lasting and not self._unread:
            self._unread = True
            log.warning("standard output is lost (%s); the others carry on", error.strerror)
        return self._lasting or not error


@contextmanager
def _stop_deferred() -> Iterator[None]:
    """Let a round reach all of its outputs before a signal to stop takes effect."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread gets signals.
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    for each in caught:
        signal.raise_signal(each)
