"""Makes sure, before a node starts, that it has readings and that they are its own."""

import logging
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.errors import ConfigError
from sdr_comac.launcher.roster import Identity, Roster
from sdr_comac.readings import GeneratedReadings, Readings, Source
from sdr_comac.readings.names import identity as spelling
from sdr_comac.readings.names import listed

if TYPE_CHECKING:
    from sdr_comac.launcher.setup import Setup

log = logging.getLogger(__name__)


class MembersColumns:
    """A file's `Readings` in the order of the members. One that has no column reads NaN."""

    def __init__(self, table: Readings, roster: Roster) -> None:
        self.names = [each.label for each in roster.members]
        self.num_rounds, self._table = table.num_rounds, table
        beyond = len(table.names)
        self._columns = np.array([beyond if m.column is None else m.column for m in roster.members])

    def row(self, round_index: int) -> Floats:
        """Return one reading per member."""
        return np.take(np.append(self._table.row(round_index), np.nan), self._columns)

    def source(self, column: int) -> Source:
        """Return the sensor of the member `names[column]`."""
        return self._table.source(int(self._columns[column]))


def check_sources(setup: "Setup", indices: Iterable[int]) -> None:
    """Refuse to start these nodes if any would send no readings, another's, or invented ones."""
    flowgraph, readings = setup.flowgraph, setup.readings
    members = [setup.roster.members[index] for index in indices]
    sources = {each.label: flowgraph.node_spec(each.index).source for each in members}
    piped = [label for label, source in sources.items() if source and source.stdin]
    if len(piped) > 1:
        raise ConfigError(f"{listed(piped)} would take each other's lines from standard input")
    sensorless = [each for each in members if not sources[each.label]]
    if not sensorless:
        if isinstance(readings, MembersColumns) and not setup.alone:
            log.warning("every node has a `source`, so none reads %s", flowgraph.readings.file)
        return
    if readings is None:
        raise ConfigError(
            f"{sensorless[0].label} is on a real board, where readings are never made up: "
            "give it a `source`, or the network a file of readings"
        )
    aggregate = setup.schemes[0].aggregate
    if (aggregate.length or 1) > 1 and readings.row(0).ndim == 1:
        raise ConfigError(
            f"{aggregate.label} needs a vector per node, which only a "
            "Python `source`, an inbox, sdr_comac.Network or sdr_comac.simulate can give"
        )
    if isinstance(readings, MembersColumns):
        _check_columns(setup, sensorless)
    elif isinstance(readings, GeneratedReadings):
        _check_generated(setup, sensorless)


def _check_columns(setup: "Setup", members: Sequence[Identity]) -> None:
    file, columns = setup.flowgraph.readings.file, setup.roster.columns
    by_position = []
    for member in members:
        if member.column is None and member.name:
            raise ConfigError(
                f"{file} has no column for {member.name!r}, only {listed(columns)}: give that node "
                "a column of its name, or a `source`"
            )
        if member.column is None:
            raise ConfigError(
                f"{file} has {len(columns)} sensors, for {setup.flowgraph.num_nodes} nodes"
            )
        if spelling(member.label) != spelling(columns[member.column]):
            by_position.append((member.label, columns[member.column]))
    if by_position:
        names, taken = zip(*by_position, strict=True)
        text = "%s has no column called %s, so the order of the [[node]] tables decides: %s"
        log.warning(text, file, listed(names), listed(taken))


def _check_generated(setup: "Setup", members: Sequence[Identity]) -> None:
    """A table without a source beside tables with one is an oversight. Further nodes are not."""
    flowgraph = setup.flowgraph
    live = [setup.node_name(index) for index, table in enumerate(flowgraph.node) if table.source]
    forgotten = [each.label for each in members if each.index < len(flowgraph.node)]
    if live and forgotten:
        raise ConfigError(
            f"no `source` for {listed(forgotten)}, though there is one for {listed(live)}; "
            "generated readings would pass for live ones. Give it one, or a file of readings"
        )
    if live or setup.alone:
        names = listed(each.label for each in members)
        log.warning("the readings of %s are generated: no sensor and no file was given", names)
