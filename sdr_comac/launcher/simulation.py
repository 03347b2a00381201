"""A whole network in one process, with no sockets: the real nodes, air and fusion center."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.channel.air import Air
from sdr_comac.channel.draws import FUSION, RadioId, Role
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Reading, Samples
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import air_for
from sdr_comac.config.unused import Party
from sdr_comac.errors import ConfigError
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.launcher.arguments import as_readings, check_arguments, flowgraph_of
from sdr_comac.launcher.engine import Engine, sensor_values, with_truth
from sdr_comac.launcher.setup import Setup
from sdr_comac.node.loop import Node
from sdr_comac.radio.base import Block
from sdr_comac.radio.wire import FLOAT_RX_GAIN_DB, capabilities_of
from sdr_comac.readings.base import ArrayReadings, Readings
from sdr_comac.result import Result


def simulate(
    readings: ArrayLike,
    flowgraph: str | os.PathLike[str] | None = None,
    *,
    channel: str | dict[str, Any] | None = None,
    **network: Any,
) -> list[Result]:
    """Run a network in this process, and return the results that `comac run` would give.

    Args:
        readings: Shaped (rounds, nodes), or (rounds, nodes, length) for a function of vectors.
            None or NaN is a missing reading.
        flowgraph, channel, **network: As `Network` takes them. `nodes` defaults to the columns.

    Returns:
        A `Result` with its `truth` for each round and function, in that order.

    >>> [result] = simulate([[20.0, 21.0, 25.0]], seed=1)
    >>> result.status, result.truth, round(result.value)
    ('ok', 22.0, 22)
    """
    rows = as_readings(readings, "(rounds, nodes)")
    if rows.ndim not in (2, 3) or not rows.shape[1]:
        raise ConfigError(f"readings must be shaped (rounds, nodes), not {rows.shape}")
    graph = flowgraph_of(flowgraph, channel, None, network)
    if not (graph.network.nodes or graph.node):
        graph = flowgraph_of(flowgraph, channel, None, network | {"nodes": rows.shape[1]})
    check_arguments(graph, Party.SIMULATE, channel, network)
    rows = rows[:, : graph.num_nodes]
    simulation = Simulation(graph, ArrayReadings(rows))
    shape = simulation.setup.shape
    if rows.shape[1:] != shape:
        raise ConfigError(f"each round's readings must be shaped {shape}, not {rows.shape[1:]}")
    if not len(rows):
        return []
    with simulation:
        return list(simulation.results())


class DirectRadio:
    """A `Radio` that calls the air. `before_read` is told up to when it is about to read.

    Attributes:
        clock: Turns its own count of samples, in which all its times are, into the air's time.
    """

    def __init__(
        self, air: Air, spec: AirSpec, radio: RadioId, before_read: Callable[[int], None] | None
    ) -> None:
        self.capabilities = capabilities_of(spec.impairments.bits, realtime=False)
        self.cursor, self.rx_gain_db, self.tx_gain_db = 0, FLOAT_RX_GAIN_DB, 0.0
        self._air, self._radio, self._before_read = air, radio, before_read
        self.clock, self._lead = air.draws.sample_clock(radio), air.lead_samples(radio)
        self._late = False

    def now(self) -> int:
        return self.cursor

    def read(self, count: int, start: int | None = None) -> Block:
        first = self.cursor if start is None else max(start, self.cursor)
        if self._before_read:
            self._before_read(first + count)
        self.cursor, late, self._late = first + count, self._late, False
        samples = self._air.receive(self._radio, first, count, self.rx_gain_db)
        return Block(samples, first, lost=start is not None and start < first, late=late)

    def send(self, samples: Samples, at: int) -> None:
        if at < self.cursor + self._lead:
            self._late = True
        else:
            self._air.transmit(self._radio, samples, at, self.tx_gain_db)

    def set_rx_gain(self, gain_db: float) -> float:
        self.rx_gain_db = float(np.clip(round(gain_db), *self.capabilities.rx_gain_range_db))
        return self.rx_gain_db

    def set_tx_gain(self, gain_db: float) -> float:
        self.tx_gain_db = float(np.clip(round(gain_db), *self.capabilities.tx_gain_range_db))
        return self.tx_gain_db

    def idle(self, duration_s: float) -> None:
        """The air stands still meanwhile."""

    def close(self) -> None:
        """There is nothing to release."""


class Simulation(Engine):
    """The engine in one process. Its nodes run whenever the fusion center reads.

    Args:
        readings: What `results` runs on. Without them, give `compute` each round's.

    Attributes:
        readings: What the nodes' sensors give in the present round.
        nodes, radios: Of the nodes, by their places in the room.
        radio: The fusion center's.
    """

    def __init__(self, flowgraph: Flowgraph, readings: Readings | None = None) -> None:
        if any(radio.soapy for radio in flowgraph.radios()):
            raise ConfigError("simulate has no boards, not even virtual ones: use Network")
        setup = Setup.of(flowgraph.with_network(nodes=flowgraph.num_nodes), with_readings=False)
        self.setup = replace(setup, readings=readings)
        self.flowgraph, self.schemes = setup.flowgraph, setup.schemes
        self.link, self._spec = self.setup.link, air_for(self.flowgraph)
        self.air, self.center = Air(self._spec), FusionCenter(self.link, self.schemes)
        self.radio = DirectRadio(self.air, self._spec, FUSION, self._run_nodes)
        self.readings: Sequence[Reading | None] = [None] * flowgraph.num_nodes
        self.round, self._started, self._stations = 0, False, self.flowgraph.stations()
        self.nodes: dict[int, Node] = {}
        self.radios: dict[int, DirectRadio] = {}
        self._reads: dict[int, tuple[int, int | None]] = {}
        for index in self._stations:
            self.start_node(index)

    def start_node(self, index: int) -> None:
        """Start a node, or start it again. To stop one, take it out of `nodes`."""
        members = [self.setup.member(k, partial(self._reading, k)) for k in self._stations[index]]
        self.place_node(index, lambda radio: self.setup.node(radio, members))

    def place_node(self, place: int, node_on: Callable[[DirectRadio], Node]) -> None:
        """Start any node at a place in the room."""
        radio = DirectRadio(self.air, self._spec, RadioId(Role.NODE, place), None)
        radio.cursor, self.radios[place] = radio.clock.count_at(self.radio.cursor), radio
        self.nodes[place] = node_on(radio)
        self._reads[place] = self.nodes[place].next_read()

    def start(self) -> None:
        """Let the nodes set their gains, and calibrate them, unless that has been done."""
        if not self._started:
            self.center.start(self.radio, clock_ms=lambda: 0)
            self._started = True

    def close(self) -> None:
        """Nothing runs but within a call, so there is nothing to stop."""

    def results(self) -> Iterator[Result]:
        readings, end = self.setup.readings, self.setup.num_rounds
        assert readings is not None, "this simulation was given no readings"
        while end is None or self.round < end:
            yield from self.compute(readings.row(self.round))

    def compute(self, readings: ArrayLike) -> list[Result]:
        """Run one round, and return its results with the truth of the nodes that are running."""
        self.start()
        row = np.asarray(readings, dtype=np.float64)
        running = {k for index in self.nodes for k in self._stations[index]}
        self.readings = sensor_values(row, [k in running for k in range(len(row))])
        results = self.center.compute(self.round)
        self.round += 1
        return with_truth(results, self.schemes, self.readings)

    def _reading(self, node: int, round_index: int) -> Reading | None:
        return self.readings[node]

    def _run_nodes(self, until: int) -> None:
        radios = [self.radios[index] for index in self.nodes]
        oldest = min((radio.clock.air_time(radio.cursor) for radio in radios), default=until)
        self.air.forget(oldest, self.radio.cursor)
        for index, node in self.nodes.items():
            radio, (count, start) = self.radios[index], self._reads[index]
            while radio.clock.air_time((radio.cursor if start is None else start) + count) <= until:
                node.handle(radio.read(count, start))
                count, start = self._reads[index] = node.next_read()
