"""`comac doctor`: checks the installation and a board."""

from contextlib import closing
from typing import Annotated

import typer

from sdr_comac.cli.flags import FlowgraphArgument, JsonFlag, Overrides, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.load import load_flowgraph
from sdr_comac.doctor.examine import examine_board, examine_installation
from sdr_comac.doctor.finding import Finding
from sdr_comac.errors import ConfigError
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.survey import examine_motion
from sdr_comac.radio.spec import RadioSpec
from sdr_comac.section import validate

TransmitFlag = Annotated[
    bool, typer.Option("--transmit", help="Also measure linearity and turnaround, by sending.")
]
ReceiverFlag = Annotated[
    str | None,
    typer.Option(metavar="ARGS", help="Another device to listen with, or a virtual board's name."),
]
NameFlag = Annotated[
    str | None,
    typer.Option("--name", "--index", help="Check this node's radio, not the fusion center's."),
]
MotionFlag = Annotated[
    bool,
    typer.Option(
        "--motion", help="Send beacons to the running nodes, and measure how the channel moves."
    ),
]
_AIR_KEYS = ("model", "realtime", "doppler_hz", "trace", "antennas", "endpoint")
_AIR_FLAGS = [flag for flag in CHANNEL_FLAGS if flag.key.removeprefix("channel.") in _AIR_KEYS]


@with_flags(Board=RADIO_FLAGS, Virtual=_AIR_FLAGS)
def command(
    flowgraph: FlowgraphArgument = None,
    transmit: TransmitFlag = False,
    motion: MotionFlag = False,
    receiver: ReceiverFlag = None,
    name: NameFlag = None,
    as_json: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Check the installation and a board, and say what to change. Exit 1 if a check fails.

    Without a board it opens no device. Without --transmit or --motion it only listens.
    """
    exit_on_sigterm()
    graph = load_flowgraph(flowgraph, overrides)
    spec = graph.fusion_radio() if name is None else graph.node_radio(_index_of(graph, name))
    listener = graph.fusion_receiver() if name is None else None
    if receiver:
        keys = {"device" if "=" in receiver else "board": receiver}
        listener = validate(RadioSpec, keys | {"frequency_hz": spec.frequency_hz}, "--receiver")
        listener = graph.in_band(listener)
    if motion:
        findings = examine_motion(graph)
    elif spec.soapy:
        findings = examine_board(graph, spec, listener, transmit=transmit)
    elif transmit or receiver or spec.model_fields_set:
        raise ConfigError("say which board to check, with --device, --board or a flowgraph")
    else:
        findings = examine_installation(graph)
    failed = False
    with closing(findings):
        for finding in findings:
            print(finding.to_json() if as_json else _lines(finding), flush=True)
            failed |= finding.status == "failed"
    if failed:
        raise typer.Exit(1)


def _lines(finding: Finding) -> str:
    advice = f"\n{'':25}-> {finding.advice}" if finding.advice else ""
    return f"{finding.status:<9}{finding.check:<15} {finding.detail}{advice}"


def _index_of(flowgraph: Flowgraph, name: str) -> int:
    """Return the index of the node whose radio this one uses."""
    names = [node.name for node in flowgraph.node]
    if name in names:
        index = names.index(name)
    elif name.isascii() and name.isdigit() and int(name[:9]) < flowgraph.num_nodes:
        index = int(name)
    else:
        known = "".join(f", {each}" for each in names[:20] if each)
        raise ConfigError(f"no node {name!r}; allowed: 0 to {flowgraph.num_nodes - 1}{known}")
    host = flowgraph.node_spec(index).host
    return names.index(host) if host else index
