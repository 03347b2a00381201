"""`comac fusion`: the fusion center alone."""

import logging
import sys

from sdr_comac.cli.flags import FlowgraphArgument, JsonFlag, Overrides, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS, FUNCTION_FLAGS, NETWORK_FLAGS, ROUND_FLAGS
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.cli.service_flags import SECURITY_FLAGS, SERVICE_FLAGS
from sdr_comac.cli.table import HEADINGS, cells, line
from sdr_comac.cli.used_flags import check_flags
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.fusion import Hooks, run_fusion
from sdr_comac.launcher.reload import Reloader
from sdr_comac.launcher.setup import Setup
from sdr_comac.result import Result

log = logging.getLogger(__name__)


@with_flags(
    Service=[*SERVICE_FLAGS, *SECURITY_FLAGS],
    Function=FUNCTION_FLAGS,
    Network=[*NETWORK_FLAGS, *ROUND_FLAGS],
    Air=[*CHANNEL_FLAGS, *RADIO_FLAGS],
)
def command(
    flowgraph: FlowgraphArgument = None, as_json: JsonFlag = False, *, overrides: Overrides
) -> None:
    """Run the fusion center for --rounds, or until it is stopped. SIGHUP reloads the flowgraph."""
    exit_on_sigterm()

    def read() -> Setup:
        graph = load_flowgraph(flowgraph, overrides)
        check_flags(graph, Party.FUSION, overrides)
        return Setup.of_fusion(graph)

    hooks, setup = Hooks(reloader=Reloader(read)), read()
    headings = [line(HEADINGS) + "\n"]

    def as_row(result: Result) -> str:
        return (headings.pop() if headings else "") + line(cells(result))

    graph = setup.flowgraph
    titles = ", ".join(repr(function.title) for function in graph.network.function)
    log.info("the fusion center is starting: %s over %d nodes", titles, graph.num_nodes)
    try:
        run_fusion(setup, sys.stdout, Result.to_json if as_json else as_row, hooks)
    except SystemExit:
        log.info("the fusion center has stopped, as it was told to")
        raise
