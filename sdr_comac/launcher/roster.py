"""Who each node is, what it answers to on the air, and which column of readings is its own.

A name always wins over a position:

- A `[[node]]` table takes the column that has its name. Tables and columns are paired by position
  only while no name contradicts that. A column that no table takes is a member too.
- A node answers to its name first. Its position serves only a fusion center that has no name for
  that member.
- What `--name` gives is always a name. It is also a position if it looks like one, such as `2` or
  `node2`, and no member is called so.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from sdr_comac.config.flowgraph import MAX_NODES, Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.link.beacon import by_position
from sdr_comac.readings.names import identity as spelling
from sdr_comac.readings.names import listed, unique

_POSITION = re.compile(r"(?:node)?([0-9]{1,4})")
_ADDRESS_OF_A_POSITION = re.compile(r"\\*[#?][0-9]+")


@dataclass(frozen=True)
class Identity:
    """One node.

    Attributes:
        index: Its position in the flowgraph that this process has read.
        name: From its table, its column or `--name`. None if it has only a position.
        label: What results and logs call it.
        column: Its own in the file of readings, if it has one.
        addresses: What it answers to on the air, in the order of preference. A fusion center
            invites it by the first.
    """

    index: int
    name: str | None
    label: str
    column: int | None
    addresses: tuple[str, ...]


@dataclass(frozen=True)
class Roster:
    """A flowgraph's members: first its tables, then its other columns, then nameless nodes.

    Attributes:
        columns: The names in the file of readings, if that has been opened.
        stated: The flowgraph says which nodes there are. If not, they are the default ones.
    """

    members: tuple[Identity, ...]
    columns: tuple[str, ...]
    stated: bool

    @classmethod
    def of(cls, flowgraph: Flowgraph, columns: Sequence[str] = ()) -> Self:
        """List the members of a flowgraph whose file of readings has these columns."""
        own_columns = _pair(flowgraph, columns)
        count = flowgraph.network.nodes or len(own_columns) or flowgraph.num_nodes
        if count > MAX_NODES:
            raise ConfigError(
                f"{flowgraph.readings.file} has {len(columns)} sensors; "
                f"a network has at most {MAX_NODES}"
            )
        own_columns = (own_columns + [None] * count)[:count]
        names: list[str | None] = []
        for index, column in enumerate(own_columns):
            of_column = None if column is None else columns[column]
            names.append(flowgraph.node_spec(index).name or of_column)
        members = tuple(
            Identity(
                index, names[index], label, own_columns[index], _addresses(names[index], index)
            )
            for index, label in enumerate(_labels(names))
        )
        stated = bool(flowgraph.network.nodes or flowgraph.node or columns)
        return cls(members, tuple(columns), stated)

    def with_columns_off_the_air(self, flowgraph: Flowgraph) -> Self:
        """For parties that all start from this roster: a seed's values then hang on no header."""
        members = tuple(
            replace(each, addresses=_addresses(flowgraph.node_spec(each.index).name, each.index))
            for each in self.members
        )
        return replace(self, members=members)

    def check_positions(self) -> None:
        """Refuse a member that has only a position, if another's name reads as that position.

        A node that is started by that name could not tell which of the two it is.
        """
        for member in self.members:
            position = position_in(member.name or "")
            if position is None or position >= len(self.members):
                continue
            if self.members[position].name is None:
                raise ConfigError(
                    f"one node is called {member.name!r}, and another is known only by the "
                    f"position {position}: give that one a `name` too"
                )

    def find(self, wanted: str) -> Identity | None:
        """Return the member that is called so, or else the one at the position of that number."""
        for member in self.members:
            if member.label == wanted:
                return member
        position = position_in(wanted)
        if wanted.isdigit() and position is not None and position < len(self.members):
            return self.members[position]
        return None

    def identify(self, flowgraph: Flowgraph, wanted: str | None, has_sensor: bool) -> Identity:
        """Say who a node is that was started alone, with `--name wanted`.

        One that has a sensor of its own need not be in this roster: the fusion center's may differ.
        """
        if wanted is None:
            if len(self.members) > 1:
                raise ConfigError(
                    f"say which of the {len(self.members)} nodes this is, with --name"
                )
            return self.members[0]
        member = self.find(wanted)
        if member is None and not has_sensor:
            raise ConfigError(
                f"no node {wanted!r}; allowed: 0 to {len(self.members) - 1}, or "
                f"{listed((each.label for each in self.members), 20)}. "
                "Any other needs a sensor, such as --command"
            )
        if member is None or not self.stated:
            return self._newcomer(wanted)
        if member.name is None:
            # Only a bare number may stand in for a member that the fusion center has a name for.
            positions = member.addresses if wanted.isdigit() else member.addresses[:1]
            return replace(member, addresses=(_on_air(wanted), *positions))
        live = has_sensor or flowgraph.node_spec(member.index).source
        if live and member.name != wanted and member.name.isdigit():
            raise ConfigError(
                f"no node is called {wanted!r}, and the one at that position is called "
                f"{member.name!r}: where names are numbers, --name must give a name"
            )
        return member

    def _newcomer(self, name: str) -> Identity:
        position = position_in(name)
        if position is None or (self.stated and position < len(self.members)):
            return Identity(len(self.members), name, name, None, (_on_air(name),))
        return Identity(position, name, name, None, _addresses(name, position))


def position_in(name: str) -> int | None:
    """Return the position that a name can be read as.

    >>> [position_in(name) for name in ("2", "node12", "room2")]
    [2, 12, None]
    """
    found = _POSITION.fullmatch(name)
    return int(found[1]) if found else None


def _on_air(name: str) -> str:
    """Keep a name such as `#2` apart from the address of a position."""
    return f"\\{name}" if _ADDRESS_OF_A_POSITION.fullmatch(name) else name


def _addresses(name: str | None, index: int) -> tuple[str, ...]:
    if name is None:
        return by_position(index), by_position(index, named=True)
    return _on_air(name), by_position(index)


def _labels(names: Sequence[str | None]) -> list[str]:
    """Call a nameless node by its position, in a way that no other node is called.

    >>> _labels([None, "node0", None])
    ['node0 (2)', 'node0', 'node2']
    """
    given = [name for name in names if name]
    defaults = [f"node{index}" for index, name in enumerate(names) if not name]
    made_up = iter(unique(given + defaults)[len(given) :])
    return [name or next(made_up) for name in names]


def _pair(flowgraph: Flowgraph, columns: Sequence[str]) -> list[int | None]:
    """Return each table's column, if it has one, and after them the columns that are left."""
    tables = flowgraph.node
    by_name = _columns_by_name([table.name for table in tables], columns)
    paired: list[int | None] = []
    if all(column == index for index, column in by_name.items()):
        paired += range(len(columns))
        return paired + [None] * (len(tables) - len(columns))
    left = iter(sorted(set(range(len(columns))) - set(by_name.values())))
    for index, table in enumerate(tables):
        if table.name or table.source:
            paired.append(by_name.get(index))
        else:
            paired.append(next(left, None))
    return [*paired, *left]


def _columns_by_name(names: Sequence[str | None], columns: Sequence[str]) -> dict[int, int]:
    """Map names' positions to their columns. Another spelling counts where it fits only one.

    >>> _columns_by_name(["b", None, "Hall", "07"], ["7", "hall", "b"])
    {0: 2, 2: 1, 3: 0}
    """
    exact = {name: column for column, name in enumerate(columns)}
    found = {index: exact[name] for index, name in enumerate(names) if name in exact}
    taken = set(found.values())
    free = {column: spelling(name) for column, name in enumerate(columns) if column not in taken}
    wanted = {
        index: spelling(name) for index, name in enumerate(names) if name and index not in found
    }
    offers, demands = Counter(free.values()), Counter(wanted.values())
    column_of = {spelt: column for column, spelt in free.items()}
    for index, spelt in wanted.items():
        if offers[spelt] == demands[spelt] == 1:
            found[index] = column_of[spelt]
    return found
