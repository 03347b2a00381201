"""A fusion center with everything that `[service]` asks for around it."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING

from sdr_comac.errors import ComacError, RadioError
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.radio.base import Radio
from sdr_comac.result import Result
from sdr_comac.service.counter import CounterClock
from sdr_comac.service.deployment import Deployment
from sdr_comac.service.monitor import Monitor
from sdr_comac.service.publishers import MqttPublisher, ZmqPublisher
from sdr_comac.service.records import Entry
from sdr_comac.service.store import Store

if TYPE_CHECKING:
    from sdr_comac.recording.writer import Recorder

log = logging.getLogger(__name__)

SAVE_NODES_S = 5.0
COUNTER_MARGIN = 1000
"""Beacons may have gone out after the counter was last stored, and nodes remember them."""


class Daemon:
    """Opens the store, the ports and the recording, or else refuses with none of them open.

    Attributes:
        next_round: The first round that has not been delivered.
    """

    def __init__(self, deployment: Deployment, dropped_lines: Callable[[], int]) -> None:
        spec, security, link = deployment.service, deployment.security, deployment.link
        self._dropped_lines = dropped_lines
        self._publishers: list[ZmqPublisher | MqttPublisher] = []
        self._recorder: Recorder | None = None
        self._save_nodes_s = self._duration_s = 0.0
        with ExitStack() as stack:
            store = self._store = spec.store and stack.enter_context(closing(Store(spec.store)))
            known = store.nodes if store else []
            self.next_round = store.next_round if store else 0
            stored = store.beacon_counter if store else 0
            self._counter = max(stored and stored + COUNTER_MARGIN, spec.min_beacon_counter)
            self._clock_ms = CounterClock(self._counter, bool(security.max_beacon_age_s))
            corrections_db = {n.node: n.correction_db for n in known if n.correction_db is not None}
            self.center = FusionCenter(link, deployment.schemes, corrections_db)
            self.monitor = Monitor(deployment, self.center.calibrator, known)
            self.center.watchers.append(self.monitor.watch)
            for address, kind in ((spec.pub, ZmqPublisher), (spec.mqtt, MqttPublisher)):
                if address is not None:
                    self._publishers.append(stack.enter_context(closing(kind(address, security))))
            if spec.http:
                from sdr_comac.service.routes import Routes
                from sdr_comac.service.server import HttpServer

                answer = Routes(self.monitor, self._dropped).answer
                stack.enter_context(closing(HttpServer(spec.http, security, answer)))
            if spec.record:
                from sdr_comac.recording import writer
                from sdr_comac.recording.extension import Header

                header = Header.of(deployment.network, link)
                capture = (
                    link.schedule.sample_rate_hz,
                    deployment.frequency_hz,
                    deployment.channel,
                )
                recorder = writer.Recorder(spec.record, spec.record_max_mb, header, *capture)
                stack.enter_context(closing(recorder))
                self._recorder = recorder
                self.center.watchers.append(recorder.watch)
            self._stack = stack.pop_all()
        if store and self.next_round:
            text = "%s continues at round %d, with the calibration of %d nodes"
            log.info(text, store.path, self.next_round, len(corrections_db))

    def start(self, radio: Radio, repeatable: bool) -> None:
        """Start on a radio: the first, or one that was opened again.

        A `repeatable` run keeps the clock out of the beacons.
        """
        self.monitor.start()
        self.center.start(radio, self._counter, (lambda: 0) if repeatable else self._clock_ms)

    def compute(self) -> list[Result]:
        """Run the next round. If the radio is lost in it, it stays the next round."""
        results, began_s = [], time.monotonic()
        try:
            for result in self.center.compute(self.next_round):
                results.append(result)
                if self._recorder:
                    self._recorder.end_result(result.round)
        except RadioError:
            if self._recorder:
                self._recorder.end_round(abandoned=True)
            raise
        self._duration_s = time.monotonic() - began_s
        return results

    def deliver(self, results: Sequence[Result]) -> None:
        """Make a round's results durable, and only then let anyone see them."""
        now_s = round(time.time(), 3)
        entries = [Entry(result, now_s) for result in results]
        if self._store:
            due = time.monotonic() >= self._save_nodes_s
            nodes = self.monitor.node_records() if due else []
            self._store.add(entries, self.center.counter, nodes)
            self._save_nodes_s = time.monotonic() + SAVE_NODES_S if due else self._save_nodes_s
        self.next_round += 1
        if self._recorder:
            self._recorder.end_round()
        self.monitor.end_round(entries, self._duration_s)
        for publisher in self._publishers:
            for result in results:
                publisher.send(result.to_json())

    def close(self) -> None:
        """Store the newest calibration, and release everything."""
        with self._stack, suppress(ComacError):
            if self._store and self.monitor.latest:
                self._store.add([], self.center.counter, self.monitor.node_records())

    def _dropped(self) -> dict[str, int]:
        brokers = [each for each in self._publishers if isinstance(each, MqttPublisher)]
        return {"stdout": self._dropped_lines(), "mqtt": sum(each.dropped for each in brokers)}
