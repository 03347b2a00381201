"""`comac channel`: the emulator alone."""

import logging
from contextlib import closing

from sdr_comac.channel.server import Emulator
from sdr_comac.cli.flags import FlowgraphArgument, Overrides, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS, NETWORK_FLAGS
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.cli.service_flags import SECURITY_FLAGS
from sdr_comac.cli.used_flags import check_flags
from sdr_comac.config.link import air_for
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.setup import Setup

log = logging.getLogger(__name__)


@with_flags(Air=[*CHANNEL_FLAGS, *RADIO_FLAGS], Network=[*NETWORK_FLAGS, *SECURITY_FLAGS])
def command(flowgraph: FlowgraphArgument = None, *, overrides: Overrides) -> None:
    """Run the channel emulator until it is stopped."""
    exit_on_sigterm()
    graph = Setup.of(load_flowgraph(flowgraph, overrides), with_readings=False).flowgraph
    check_flags(graph, Party.CHANNEL, overrides)
    with closing(Emulator(air_for(graph), graph.security)) as emulator:
        model, nodes = graph.channel.model, graph.num_nodes
        log.info("the %s channel for %d nodes is listening on %s", model, nodes, emulator.endpoint)
        emulator.run()
