"""A whole network in one process, with no sockets: the real nodes, air and fusion center."""

from dataclasses import replace

import numpy as np

from sdr_comac.channel.air import HUB, Air
from sdr_comac.channel.draws import RadioId, Role
from sdr_comac.channel.interferer import Interferer
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.config.tasks import build_tasks
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.node.loop import Member, Node
from sdr_comac.radio.base import Block
from sdr_comac.radio.emulator import FLOAT_RX_GAIN_DB, capabilities_of


class DirectRadio:
    """A radio that calls the air directly. `on_send` and `on_read` let a test meddle."""

    def __init__(self, air, radio, bits, before_read=None):
        self.air, self.radio, self.before_read = air, radio, before_read
        self.capabilities = capabilities_of(bits, realtime=False)
        self.cursor, self.rx_gain_db, self.tx_gain_db = 0, FLOAT_RX_GAIN_DB, 0.0
        self.on_send = lambda samples, at: (samples, at)
        self.on_read = lambda block: block

    def now(self):
        return self.cursor

    def read(self, count, start=None):
        start = self.cursor if start is None else start
        if self.before_read:
            self.before_read(start + count)
        self.cursor = start + count
        samples = self.air.receive(self.radio, start, count, self.rx_gain_db)
        return self.on_read(Block(samples, start))

    def send(self, samples, at):
        assert at >= self.cursor
        if burst := self.on_send(samples, at):
            self.air.transmit(self.radio, *burst, self.tx_gain_db)

    def set_rx_gain(self, gain_db):
        self.rx_gain_db = float(np.clip(round(gain_db), *self.capabilities.rx_gain_range_db))
        return self.rx_gain_db

    def set_tx_gain(self, gain_db):
        self.tx_gain_db = float(np.clip(round(gain_db), *self.capabilities.tx_gain_range_db))
        return self.tx_gain_db


class Bench:
    """`Bench(8, "lab", symbols=500)` takes `[network]` keys, and any other as `table__key`."""

    def __init__(self, nodes, channel="lab", *, start_time=0, path=None, state=None, **keys):
        overrides = {"network.nodes": nodes, "channel.model": channel} | {
            key.replace("__", ".") if "__" in key else f"network.{key}": value
            for key, value in keys.items()
        }
        graph = self.flowgraph = load_flowgraph(path, overrides)
        self.schedule, self.tasks, self.state = Schedule.of(graph), build_tasks(graph), state
        spec, band = graph.channel.interferer, self.schedule.waveform.offset
        self.strangers = [Interferer(spec, graph.network.sample_rate_hz, band)] if spec else []
        self.air = Air(graph, self.strangers)
        self.bits = graph.channel.impairments().bits
        self.hub = DirectRadio(self.air, HUB, self.bits, self._run_nodes)
        self.hub.cursor = start_time
        self.readings, self.round = [None] * nodes, 0
        self.nodes, self.radios, self.reads = {}, {}, {}
        for index in graph.stations():
            self.start_node(index)
        self.center = FusionCenter(graph, self.tasks)
        self.passes = []
        self.center.watchers.append(self._keep)
        self.started = False

    def start_node(self, index):
        radio = self.radios[index] = DirectRadio(self.air, RadioId(Role.NODE, index), self.bits)
        radio.cursor = self.hub.cursor
        members = [
            Member(k, lambda _, k=k: self.readings[k]) for k in self.flowgraph.stations()[index]
        ]
        path = self.state / f"{index}.json" if self.state else None
        self.nodes[index] = Node(radio, self.flowgraph, self.schedule, self.tasks, members, path)
        self.reads[index] = self.nodes[index].next_read()

    def kill_node(self, index):
        del self.nodes[index]

    def start(self):
        if not self.started:
            self.center.start(self.hub, clock_ms=lambda: 0)
            self.started = True

    def compute(self, readings):
        """Run one round, and return its results with their truth."""
        self.start()
        running = {k for index in self.nodes for k in self.flowgraph.stations()[index]}
        self.readings = [
            None if k not in running or x is None or np.isnan(x).any() else x
            for k, x in enumerate(readings)
        ]
        self.passes.clear()
        results = list(self.center.compute(self.round))
        self.round += 1
        return [
            replace(result, truth=task.truth(self.readings), has_truth=True)
            for result, task in zip(results, self.tasks, strict=True)
        ]

    def run(self, rows):
        return [result for row in rows for result in self.compute(row)]

    def _keep(self, measured):
        self.passes.append(measured)

    def _run_nodes(self, until):
        self.air.forget(
            min((self.radios[k].cursor for k in self.nodes), default=until), self.hub.cursor
        )
        for index, node in self.nodes.items():
            radio = self.radios[index]
            while True:
                count, start = self.reads[index]
                if (radio.cursor if start is None else start) + count > until:
                    break
                node.handle(radio.read(count, start))
                self.reads[index] = node.next_read()


def errors(results):
    return np.array([np.subtract(r.value, r.truth) for r in results if r.value is not None])


def rmse(results):
    return float(np.sqrt(np.mean(errors(results) ** 2)))


def ok(results):
    return [r for r in results if r.status == "ok"]


def coverage(results):
    return float(
        np.mean(
            [np.less_equal(r.low, r.truth) & np.less_equal(r.truth, r.high) for r in ok(results)]
        )
    )


def room(rng, rounds, nodes, spread=1.5):
    """Readings that differ between nodes and wander together."""
    wander = np.cumsum(rng.normal(0, 0.1 * spread, (rounds, 1)), axis=0)
    return 21 + wander + spread * (rng.normal(size=nodes) + 0.2 * rng.normal(size=(rounds, nodes)))


def far_off(results):
    """The `ok` results that miss the truth by more than twice the interval's half-width."""
    return [
        r
        for r in ok(results)
        if np.any(np.abs(np.subtract(r.value, r.truth)) > np.subtract(r.high, r.low))
    ]


def binomial_reach(share, trials):
    """Three standard errors of a share that is measured in this many trials."""
    return 3 * np.sqrt(share * (1 - share) / trials)
