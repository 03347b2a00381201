"""`comac demo`: a small generated network."""

import sys

from sdr_comac.cli.flags import JsonFlag
from sdr_comac.cli.run import run_network
from sdr_comac.config.load import load_flowgraph

INTRODUCTION = """\
Eight emulated nodes measure a room's temperature and all transmit at once, through the `lab`
channel. The fusion center reads their mean from the received energy, and decodes none of them.
"""


def command(as_json: JsonFlag = False) -> None:
    """Compute a mean over an emulated network of eight nodes. Needs no arguments."""
    print(INTRODUCTION, file=sys.stderr)
    settings = {"network.nodes": 8, "network.rounds": 15, "network.interval_s": 0.1}
    run_network(load_flowgraph(None, settings), as_json)
    print("\nNext: comac run --readings YOUR.csv --function mean,max", file=sys.stderr)
