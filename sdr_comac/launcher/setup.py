"""A flowgraph made ready to run: its readings opened, its nodes counted and its schemes built."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sdr_comac.arrays import Reading
from sdr_comac.config.flowgraph import MAX_NODES, Flowgraph
from sdr_comac.config.link import link_of, node_settings, schedule_of
from sdr_comac.config.schemes import schemes_of
from sdr_comac.errors import ConfigError
from sdr_comac.link.beacon import by_position
from sdr_comac.link.spec import LinkSpec
from sdr_comac.link.timing import Schedule
from sdr_comac.node.loop import Node
from sdr_comac.node.member import Member
from sdr_comac.radio.base import Radio
from sdr_comac.readings import GeneratedReadings, Readings, Source, open_source, open_table
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.catalog import SCHEMES
from sdr_comac.scheme.definition import Repertoire

_NODE_STREAM = 100


@dataclass(frozen=True)
class Setup:
    """What every process of a network starts from.

    Attributes:
        flowgraph: With `network.nodes` filled in.
        readings: For the nodes that have no live source. None in a process that needs none.
        alone: Its node was started apart from the fusion center, whose flowgraph may differ.
        listed: That node is in its own flowgraph, and so has a position there.
        together: All parties start from this one setup. The columns' names then stay off the air,
            so that a seed gives the same values whatever the columns are called.
    """

    flowgraph: Flowgraph
    schemes: list[Scheme]
    readings: Readings | None
    column_names: Sequence[str] = ()
    alone: bool = False
    listed: bool = True
    together: bool = False

    @classmethod
    def of(cls, flowgraph: Flowgraph, *, with_readings: bool = True) -> Self:
        """Check and prepare. Without readings, their file is opened only to count its columns."""
        network, nodes = flowgraph.network, flowgraph.num_nodes
        readings: Readings | None = None
        if flowgraph.readings.file and (with_readings or not network.nodes):
            readings = open_table(flowgraph.readings)
            nodes = _nodes_in(flowgraph, len(readings.names))
        elif flowgraph.readings.model_fields_set - {"file"} and not flowgraph.readings.file:
            key = min(flowgraph.readings.model_fields_set - {"file"})
            raise ConfigError(f"readings.{key} needs a file of readings (--readings)")
        flowgraph = flowgraph.with_network(nodes=nodes)
        try:
            schemes = schemes_of(flowgraph)
        except ConfigError as error:
            raise flowgraph.blame(error) from None
        names = readings.names if readings else []
        columns = [name for k, name in enumerate(names[:nodes]) if not flowgraph.node_spec(k).name]
        if twice := {node.name for node in flowgraph.node}.intersection(columns):
            names = [f"{name} (2)" if name in twice else name for name in names]
        if not with_readings:
            return cls(flowgraph, schemes, None, names)
        if readings is None and flowgraph.emulated:
            readings = GeneratedReadings(nodes, network.seed, *network.range)
        return cls(flowgraph, schemes, readings, names)

    @cached_property
    def link(self) -> LinkSpec:
        """What the fusion center is told."""
        nodes = range(self.flowgraph.num_nodes)
        addresses = [self._name_on_air(index) or by_position(index) for index in nodes]
        return link_of(self.flowgraph, self.schemes, [*map(self.node_name, nodes)], addresses)

    @cached_property
    def _schedule(self) -> Schedule:
        return schedule_of(self.flowgraph)

    @cached_property
    def _repertoire(self) -> Repertoire:
        functions = [each.aggregate.function for each in self.schemes if ":" in each.aggregate.name]
        own_scheme = self.flowgraph.network.scheme not in SCHEMES
        return Repertoire(list(filter(None, functions)), [type(self.schemes[0])] * own_scheme)

    def member(self, index: int, sensor: Callable[[int], Reading | None]) -> Member:
        """Make a node. It also answers to its position, for a fusion center that has no names."""
        if name := self._name_on_air(index):
            return Member([name, *[by_position(index)] * self.listed], index, sensor)
        return Member([by_position(index), by_position(index, named=True)], index, sensor)

    def node(self, radio: Radio, members: Sequence[Member]) -> Node:
        """Make the node that runs these members on one radio."""
        index = members[0].key
        rng = np.random.default_rng([self.flowgraph.network.seed, _NODE_STREAM, index])
        settings = node_settings(self.flowgraph, self._schedule, index, self.alone)
        return Node(radio, settings, self._repertoire, members, rng)

    def node_name(self, index: int) -> str:
        """Return a node's name: from its table, its column, or its index."""
        return self.flowgraph.node_spec(index).name or self._column_name(index) or f"node{index}"

    def _name_on_air(self, index: int) -> str | None:
        column = None if self.together else self._column_name(index)
        return self.flowgraph.node_spec(index).name or column

    def _column_name(self, index: int) -> str | None:
        return self.column_names[index] if index < len(self.column_names) else None

    def find_node(self, name: str) -> int | None:
        """Return the index of the node that has this name, or else this index, if there is any."""
        names = [self.node_name(index) for index in range(self.flowgraph.num_nodes)]
        if name in names:
            return names.index(name)
        if name.isascii() and name.isdigit() and int(name[:9]) < len(names):
            return int(name)
        return None

    def open_source(self, index: int) -> Source:
        """Open one node's sensor."""
        if spec := self.flowgraph.node_spec(index).source:
            return open_source(spec)
        length = self.schemes[0].aggregate.length or 1
        if length > 1 and self.readings and self.readings.row(0).ndim == 1:
            raise ConfigError(
                f"{self.schemes[0].aggregate.label} needs a vector per node, which only a "
                "Python `source`, sdr_comac.Network or sdr_comac.simulate can give"
            )
        if self.readings is None:
            raise ConfigError(
                f"{self.node_name(index)} is on a real board, where readings are never made up: "
                "give it a `source`, or the network a file of readings"
            )
        return self.readings.source(index)


def _nodes_in(flowgraph: Flowgraph, columns: int) -> int:
    nodes = flowgraph.network.nodes or max(columns, len(flowgraph.node))
    if nodes > MAX_NODES:
        raise ConfigError(
            f"{flowgraph.readings.file} has {columns} sensors; a network has at most {MAX_NODES}"
        )
    if any(flowgraph.node_spec(index).source is None for index in range(columns, nodes)):
        raise ConfigError(f"{flowgraph.readings.file} has {columns} sensors, for {nodes} nodes")
    return nodes
