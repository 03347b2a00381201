"""Each node's place in the emulated room, which gives it its path and its radio's flaws."""

from collections.abc import Callable, Sequence
from itertools import chain, count

from sdr_comac.channel.spec import NodeFault
from sdr_comac.errors import ConfigError

FIRST_NEW_PLACE = 1 << 16
"""Places below this are nodes' indices."""


class Places:
    """A name keeps its place, whatever position it has in the flowgraph that its node has read."""

    def __init__(self, names: Sequence[str | None], num_nodes: int) -> None:
        self._of_name = {name: [place] for place, name in enumerate(names) if name}
        self._given = {place for [place] in self._of_name.values()}
        self._num_nodes, self._new = num_nodes, count(FIRST_NEW_PLACE)

    def take(self, name: str, index: int, occupied: Callable[[int], bool]) -> int:
        """Return a free place of this name's. A second node of one name stands somewhere else."""
        own = self._of_name.setdefault(name, [])
        by_index = [index] if index < self._num_nodes and index not in self._given else []
        place = next(each for each in chain(own, by_index, self._new) if not occupied(each))
        if place not in own:
            own.append(place)
            self._given.add(place)
        return place


def faults_by_place(
    faults: Sequence[NodeFault], names: Sequence[str | None], num_nodes: int
) -> tuple[tuple[int, NodeFault], ...]:
    """Return each planted fault after the place of its node."""
    placed: dict[int, NodeFault] = {}
    for fault in faults:
        if isinstance(fault.node, int) and fault.node < num_nodes:
            place = fault.node
        elif fault.node in names:
            place = names.index(fault.node)
        else:
            raise ConfigError(
                f"channel.fault.node = {fault.node!r}: must be the name of a [[node]] table, or a "
                f"position from 0 to {num_nodes - 1}"
            )
        if place in placed:
            raise ConfigError(f"channel.fault.node = {fault.node!r}: that node has two tables")
        placed[place] = fault
    return tuple(placed.items())
