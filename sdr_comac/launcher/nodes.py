"""A process of nodes: one radio, or a pool of emulated ones."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from itertools import chain, islice

from sdr_comac.config.radios import open_node_radio
from sdr_comac.launcher.inbox import InboxMember
from sdr_comac.launcher.reopen import with_radio
from sdr_comac.launcher.setup import Setup
from sdr_comac.node.loop import Node
from sdr_comac.node.member import Member
from sdr_comac.radio.base import Radio
from sdr_comac.radio.emulator import Connection, EmulatorRadio

POOL_BATCH = 8


def run_nodes(setup: Setup, stations: Sequence[int]) -> None:
    """Run these nodes, and those that they host, until interrupted."""
    flowgraph = setup.flowgraph
    members_of = flowgraph.stations()
    with ExitStack() as stack:
        members = {
            station: [_open_member(setup, index, stack) for index in members_of[station]]
            for station in stations
        }

        def node_on(radio: Radio, station: int) -> Node:
            return setup.node(radio, members[station])

        def run_alone(radio: Radio) -> None:
            with closing(node_on(radio, stations[0])) as node:
                node.run()

        if len(stations) == 1:
            with_radio(lambda: open_node_radio(flowgraph, stations[0]), run_alone)
        else:
            _run_pool(setup, stations, node_on, stack)


def _open_member(setup: Setup, index: int, stack: ExitStack) -> Member:
    source = setup.flowgraph.node_spec(index).source
    if source and source.inbox:
        return stack.enter_context(closing(InboxMember(setup, index, source.inbox)))
    return setup.member(index, stack.enter_context(closing(setup.open_source(index))).read)


def _run_pool(
    setup: Setup, stations: Sequence[int], node_on: Callable[[Radio, int], Node], stack: ExitStack
) -> None:
    """Each node keeps its own radio and receiver; they share only the process and the socket."""
    flowgraph = setup.flowgraph
    connection = Connection(flowgraph.channel.endpoint, flowgraph.security)
    nodes: dict[EmulatorRadio, Node] = {}
    for station in stations:
        radio = EmulatorRadio(connection, "node", station, flowgraph.link_rate_hz)
        stack.callback(radio.close)
        nodes[radio] = stack.enter_context(closing(node_on(radio, station)))
    for radio, node in nodes.items():
        radio.request(*node.next_read())
    while True:
        ready = chain([connection.receive()], iter(connection.poll, None))
        with connection.batch():
            for radio in islice(ready, POOL_BATCH):
                nodes[radio].handle(radio.collect())
                radio.request(*nodes[radio].next_read())
