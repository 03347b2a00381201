"""A flowgraph made ready to run: its readings opened, its nodes listed and its schemes built."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sdr_comac.common.arrays import Reading
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import link_of, node_settings, schedule_of
from sdr_comac.config.schemes import schemes_of
from sdr_comac.errors import ConfigError
from sdr_comac.launcher.roster import Roster
from sdr_comac.launcher.sources import MembersColumns
from sdr_comac.link.spec import LinkSpec
from sdr_comac.link.timing import Schedule
from sdr_comac.node.loop import Node
from sdr_comac.node.member import Member
from sdr_comac.radio.base import Radio
from sdr_comac.readings import GeneratedReadings, Readings, Source, open_source, open_table
from sdr_comac.readings.names import listed
from sdr_comac.readings.spec import SourceSpec
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.catalog import SCHEMES
from sdr_comac.scheme.definition import Repertoire

log = logging.getLogger(__name__)

_NODE_STREAM = 100


@dataclass(frozen=True)
class Setup:
    """What every process of a network starts from.

    Attributes:
        flowgraph: With `network.nodes` filled in.
        readings: In the members' order, for those that have no live source. None in a process
            that needs none.
        alone: Its node was started apart from the fusion center, whose flowgraph may differ.
    """

    flowgraph: Flowgraph
    schemes: list[Scheme]
    roster: Roster
    readings: Readings | None = None
    alone: bool = False

    @classmethod
    def of(cls, flowgraph: Flowgraph, *, with_readings: bool = True) -> Self:
        """Check and prepare. Without readings, their file is opened only to count its columns."""
        network = flowgraph.network
        if flowgraph.readings.file and (with_readings or not network.nodes):
            table = open_table(flowgraph.readings)
            setup = cls._with_columns(flowgraph, table.names)
            if not with_readings:
                return setup
            return replace(setup, readings=MembersColumns(table, setup.roster))
        setup = cls._with_columns(flowgraph, ())
        if not (with_readings and flowgraph.emulated):
            return setup
        nodes = setup.flowgraph.num_nodes
        return replace(setup, readings=GeneratedReadings(nodes, network.seed, *network.range))

    @classmethod
    def of_fusion(cls, flowgraph: Flowgraph) -> Self:
        """Prepare a fusion center whose nodes are started apart from it.

        It takes the columns' names too. If `network.nodes` is set, it can do without their file.
        """
        file = flowgraph.readings.file
        if file and flowgraph.network.nodes and not file.exists():
            log.warning("%s is not there, so nodes without a `name` go by their positions", file)
            file = None
        setup = cls._with_columns(flowgraph, open_table(flowgraph.readings).names if file else ())
        setup.roster.check_positions()
        return setup

    @classmethod
    def _with_columns(cls, flowgraph: Flowgraph, columns: Sequence[str]) -> Self:
        if not flowgraph.readings.file and (keys := flowgraph.readings.model_fields_set - {"file"}):
            raise ConfigError(f"readings.{min(keys)} needs a file of readings (--readings)")
        roster = Roster.of(flowgraph, columns)
        tables = len(flowgraph.node)
        others = [each.label for each in roster.members[tables:] if each.column is not None]
        if others and any(table.name for table in flowgraph.node) and not flowgraph.network.nodes:
            log.warning(
                "columns without a [[node]] table are members too: %s. To leave them out, set "
                "network.nodes = %d",
                listed(others),
                tables,
            )
        flowgraph = flowgraph.with_network(nodes=len(roster.members))
        try:
            return cls(flowgraph, schemes_of(flowgraph), roster)
        except ConfigError as error:
            raise flowgraph.blame(error) from None

    def as_node(self, name: str | None, source: SourceSpec | None) -> tuple[Self, int]:
        """Return the setup and the index of a node that is started alone, as `--name` names it."""
        own = self.roster.identify(self.flowgraph, name, has_sensor=source is not None)
        # Its radio's state and its place in an emulator follow the name in its table.
        flowgraph = self.flowgraph.with_node(own.index, own.name, source)
        members = list(self.roster.members)
        members += Roster.of(flowgraph).members[len(members) :]
        members[own.index] = own
        roster = replace(self.roster, members=tuple(members))
        return replace(self, flowgraph=flowgraph, roster=roster, alone=True), own.index

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one round's readings: (nodes,), or (nodes, length) for a function of vectors."""
        nodes, length = self.flowgraph.num_nodes, self.schemes[0].aggregate.length
        return (nodes, length) if length else (nodes,)

    @property
    def num_rounds(self) -> int | None:
        """How many a run has: `network.rounds`, or else all of the readings, which may not end."""
        return self.flowgraph.network.rounds or (
            self.readings.num_rounds if self.readings else None
        )

    @cached_property
    def link(self) -> LinkSpec:
        """What the fusion center is told."""
        labels = [each.label for each in self.roster.members]
        addresses = [each.addresses[0] for each in self.roster.members]
        return link_of(self.flowgraph, self.schemes, labels, addresses)

    @cached_property
    def _schedule(self) -> Schedule:
        return schedule_of(self.flowgraph)

    @cached_property
    def _repertoire(self) -> Repertoire:
        functions = [each.aggregate.function for each in self.schemes if ":" in each.aggregate.name]
        own_schemes = [] if self.flowgraph.network.scheme in SCHEMES else [type(self.schemes[0])]
        return Repertoire(list(filter(None, functions)), own_schemes)

    def member(self, index: int, sensor: Callable[[int], Reading | None]) -> Member:
        """Make one of the nodes that a radio runs."""
        return Member(self.roster.members[index].addresses, index, sensor)

    def node(self, radio: Radio, members: Sequence[Member]) -> Node:
        """Make the node that runs these members on one radio."""
        index = members[0].key
        rng = np.random.default_rng([self.flowgraph.network.seed, _NODE_STREAM, index])
        settings = node_settings(self.flowgraph, self._schedule, index, self.alone)
        return Node(radio, settings, self._repertoire, members, rng)

    def node_name(self, index: int) -> str:
        """Return what results and logs call a node."""
        return self.roster.members[index].label

    def find_node(self, name: str) -> int | None:
        """Return the index of the node that has this name, or else this index, if there is any."""
        member = self.roster.find(name)
        return member.index if member else None

    def open_source(self, index: int) -> Source:
        """Open one node's sensor. `sources.check_sources` has found that it has one."""
        if spec := self.flowgraph.node_spec(index).source:
            return open_source(spec)
        assert self.readings is not None
        return self.readings.source(index)
