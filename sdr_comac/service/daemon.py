"""A fusion center with everything that `[service]` asks for around it."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sdr_comac.errors import ComacError
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.link.beacon import COUNTER_EPOCH_S
from sdr_comac.radio.base import Radio
from sdr_comac.radio.iqfile import sigmf_paths
from sdr_comac.result import Result
from sdr_comac.scheme.vectors.base import OfdmScheme
from sdr_comac.service.clock import SteadyClock
from sdr_comac.service.deployment import Deployment
from sdr_comac.service.monitor import Monitor
from sdr_comac.service.mqtt import MqttPublisher
from sdr_comac.service.publishers import MAX_WAITING_RESULTS, ZmqPublisher
from sdr_comac.service.records import Entry
from sdr_comac.service.store import Store, StoreBusyError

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
        self._save_nodes_s = self._duration_s = self._known_s = 0.0
        with ExitStack() as stack:
            store = self._store = spec.store and stack.enter_context(
                closing(Store(spec.store, link.name, deployment.names, spec.retention_days))
            )
            known = store.nodes if store else []
            self.next_round = store.next_round if store else 0
            stored = store.beacon_counter if store else 0
            self._counter = max(stored and stored + COUNTER_MARGIN, spec.min_beacon_counter)
            last_s = COUNTER_EPOCH_S + self._counter / 1000 if self._counter else None
            in_step = bool(security.max_beacon_age_s)
            self._clock = SteadyClock(last_s, "the beacons' counter", in_step)
            named_db = {n.name: n.correction_db for n in known if n.correction_db is not None}
            corrections_db = {
                index: named_db[name]
                for index, name in enumerate(deployment.names)
                if name in named_db
            }
            self.center = FusionCenter(link, deployment.schemes, corrections_db)
            self.monitor = Monitor(deployment, self.center, known)
            self.center.watchers.append(self.monitor.watch)
            if spec.pub is not None:
                zmq = ZmqPublisher(spec.pub, security, deployment.affordable(MAX_WAITING_RESULTS))
                self._publishers.append(stack.enter_context(closing(zmq)))
            if spec.mqtt is not None:
                mqtt = MqttPublisher(
                    spec.mqtt, security, link.name, deployment.affordable(MAX_WAITING_RESULTS)
                )
                self._publishers.append(stack.enter_context(closing(mqtt)))
            if spec.http:
                from sdr_comac.service.routes import Routes
                from sdr_comac.service.server import HttpServer

                answer = Routes(self.monitor, self._dropped).answer
                stack.enter_context(closing(HttpServer(spec.http, security, answer)))
            if spec.record:
                self._recorder = _recorder(deployment, spec.record)
                stack.callback(self._end_recording)
                self.center.watchers.append(self._record)
            self._stack = stack.pop_all()
        if store and self.next_round:
            text = "%s continues at round %d, with the calibration of %d nodes"
            log.info(text, store.path, self.next_round, len(corrections_db))

    def start(self, radio: Radio, repeatable: bool) -> None:
        """Start on a radio: the first, or one that was opened again.

        A `repeatable` run keeps the clock out of the beacons.
        """
        self.monitor.start()
        if self._recorder:
            self._recorder.end_round(abandoned=True)
        self.center.start(radio, self._counter, (lambda: 0) if repeatable else self._clock_ms)

    def reconfigure(self, deployment: Deployment) -> None:
        """Go on with other members, functions or settings. This is for between two rounds."""
        old = self.monitor.deployment
        self.center.reconfigure(deployment.link, deployment.schemes)
        self.monitor.deployment = deployment
        self._save_nodes_s = 0.0
        if self._store:
            self._store.retention_days = deployment.service.retention_days
        if self._recorder and (base := old.service.record):
            # A recording describes one network and starts with no memory, as the receiver now does.
            self._end_recording()
            try:
                name = f"{sigmf_paths(base)[0].stem}-from-{self.next_round}"
                self._recorder = _recorder(deployment, base.with_name(name))
            except ComacError as error:
                log.warning("%s; rounds carry on", error)

    def compute(self) -> list[Result]:
        """Run the next round. If the radio is lost in it, it stays the next round."""
        began_s = time.monotonic()
        results = self.center.compute(self.next_round)
        if self._recorder:
            self._recorder.end_results(self.next_round)
        self._duration_s, self._known_s = time.monotonic() - began_s, round(time.time(), 3)
        return results

    def deliver(self, results: Sequence[Result]) -> bool:
        """Make a round's results durable, and only then let anyone see them.

        Return False, with nothing done, if another program holds the store's lock.
        """
        entries = [Entry(result, self._known_s) for result in results]
        if self._store:
            due = time.monotonic() >= self._save_nodes_s
            nodes = self.monitor.node_records() if due else []
            try:
                self._store.add(entries, self.center.counter, nodes)
            except StoreBusyError as error:
                if not self.monitor.held_up:
                    log.warning("%s; the rounds wait for it", error)
                self.monitor.held_up = "Another program holds the store's write lock."
                return False
            self._save_nodes_s = time.monotonic() + SAVE_NODES_S if due else self._save_nodes_s
        self.next_round += 1
        if self._recorder:
            self._recorder.end_round()
        self.monitor.end_round(entries, self._duration_s)
        for publisher in self._publishers:
            for entry in entries:
                publisher.send(entry.message(self.monitor.deployment.link.name))
        return True

    def close(self) -> None:
        """Store the newest calibration, and release everything."""
        with self._stack, suppress(ComacError):
            if self._store and self.monitor.latest:
                self._store.add([], self.center.counter, self.monitor.node_records())

    def _record(self, measured: Measurement) -> None:
        if self._recorder:
            self._recorder.watch(measured)

    def _end_recording(self) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder:
            recorder.close()

    def _clock_ms(self) -> int:
        return max(int(1000 * (self._clock() - COUNTER_EPOCH_S)), 0)

    def _dropped(self) -> dict[str, int]:
        brokers = [each for each in self._publishers if isinstance(each, MqttPublisher)]
        return {"stdout": self._dropped_lines(), "mqtt": sum(each.dropped for each in brokers)}


def _recorder(deployment: Deployment, base: Path) -> "Recorder":
    from sdr_comac.recording.extension import Header
    from sdr_comac.recording.writer import Recorder

    spec, link = deployment.service, deployment.link
    long = [each.aggregate.label for each in deployment.schemes if isinstance(each, OfdmScheme)]
    header = Header.of(deployment.network, link, long)
    capture = (link.schedule.sample_rate_hz, deployment.frequency_hz, deployment.channel)
    return Recorder(base, spec.record_max_mb, header, *capture, spare=spec.store)
