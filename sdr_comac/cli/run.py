"""`comac run`: a whole network on this machine."""

import logging

from sdr_comac.cli.flags import FlowgraphArgument, JsonFlag, Overrides, with_flags
from sdr_comac.cli.network_flags import (
    CHANNEL_FLAGS,
    FUNCTION_FLAGS,
    NETWORK_FLAGS,
    PROCESSES_FLAG,
    ROUND_FLAGS,
)
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.cli.reading_flags import FILE_FLAGS, READINGS_FLAG
from sdr_comac.cli.service_flags import SECURITY_FLAGS, SERVICE_FLAGS
from sdr_comac.cli.table import show
from sdr_comac.cli.used_flags import check_flags
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.supervisor import Supervisor

log = logging.getLogger(__name__)

TRIAL_ROUNDS = 20
RUN_FLAGS = {
    "Function": FUNCTION_FLAGS,
    "Network": [*NETWORK_FLAGS, *ROUND_FLAGS, PROCESSES_FLAG],
    "Readings": [READINGS_FLAG, *FILE_FLAGS],
    "Air": [*CHANNEL_FLAGS, *RADIO_FLAGS],
    "Service": [*SERVICE_FLAGS, *SECURITY_FLAGS],
}


@with_flags(**RUN_FLAGS)
def command(
    flowgraph: FlowgraphArgument = None, as_json: JsonFlag = False, *, overrides: Overrides
) -> None:
    """Start the emulator, the nodes and the fusion center, each as a process.

    Without --rounds, a file of readings is run to its end. Generated readings are run for 20
    rounds, or until stopped if there is an interval, a store or a server.
    """
    graph = load_flowgraph(flowgraph, overrides)
    check_flags(graph, Party.RUN, overrides)
    run_network(graph, as_json)


def run_network(flowgraph: Flowgraph, as_json: bool) -> None:
    """Run a network and print its results."""
    exit_on_sigterm()
    network = flowgraph.network
    lasting = network.interval_s or flowgraph.service.lasting
    own_readings = flowgraph.readings.file or any(node.source for node in flowgraph.node)
    if not (network.rounds or lasting or own_readings):
        flowgraph = flowgraph.with_network(rounds=TRIAL_ROUNDS)
    setup = Setup.of(flowgraph)
    rows = setup.readings.num_rounds if setup.readings else None
    rounds = setup.num_rounds
    if rows and rounds and rounds > rows:
        log.warning("the readings have %d rows, so they repeat from round %d on", rows, rows)
    with Supervisor(setup) as engine:
        show(engine.results(), rounds and rounds * len(setup.schemes), as_json)
