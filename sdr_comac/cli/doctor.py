"""`comac doctor`: checks the installation, a board, a running network, or a scheme."""

from collections.abc import Generator
from contextlib import closing
from typing import Annotated

import typer

from sdr_comac.cli.flags import FlowgraphArgument, JsonFlag, Overrides, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS, FUNCTION_FLAGS, NETWORK_FLAGS, ROUND_FLAGS
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.common.section import validate
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.load import load_flowgraph
from sdr_comac.doctor.examine import examine_board, examine_installation
from sdr_comac.doctor.finding import Finding
from sdr_comac.doctor.members import table_lines
from sdr_comac.errors import ConfigError
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.scheme_check import examine_scheme
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.survey import examine_members, examine_motion
from sdr_comac.radio.spec import RadioSpec
from sdr_comac.readings.names import listed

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
MembersFlag = Annotated[
    bool,
    typer.Option(
        "--members", help="Send beacons to the running nodes, and say why the network fails."
    ),
]
_NETWORK_FLAGS = [flag for flag in NETWORK_FLAGS if flag.name in ("--network", "--nodes", "--seed")]
_AIR_KEYS = ("model", "realtime", "doppler_hz", "trace", "antennas", "endpoint")
_AIR_FLAGS = [flag for flag in CHANNEL_FLAGS if flag.key.removeprefix("channel.") in _AIR_KEYS]
_SCHEME_FLAGS = [
    flag
    for flag in (*NETWORK_FLAGS, *FUNCTION_FLAGS, *ROUND_FLAGS)
    if flag not in _NETWORK_FLAGS and flag.name not in ("--state", "--unit", "--interval")
]


@with_flags(Board=RADIO_FLAGS, Network=_NETWORK_FLAGS, Scheme=_SCHEME_FLAGS, Virtual=_AIR_FLAGS)
def command(
    flowgraph: FlowgraphArgument = None,
    transmit: TransmitFlag = False,
    members: MembersFlag = False,
    motion: MotionFlag = False,
    receiver: ReceiverFlag = None,
    name: NameFlag = None,
    as_json: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Check the installation, a board, a network or a scheme. Exit 1 if a check fails.

    Without a board it opens no device. Without --transmit, --members or --motion it only listens.
    With --scheme it simulates that scheme, and compares its results with the truth.
    """
    exit_on_sigterm()
    graph = load_flowgraph(flowgraph, overrides)
    of_a_scheme = [flag.name for flag in _SCHEME_FLAGS if flag.key in overrides]
    if "--scheme" in of_a_scheme:
        if members or motion or transmit or receiver or name:
            raise ConfigError("--scheme is checked in simulation, and goes with no other check")
        findings = examine_scheme(graph)
    elif of_a_scheme:
        raise ConfigError(f"{of_a_scheme[0]} is for checking a scheme; name one with --scheme")
    elif members or motion:
        of_a_board = {"--transmit": transmit, "--receiver": receiver, "--name": name}
        for flag, value in of_a_board.items():
            if value not in (None, False):
                raise ConfigError(
                    f"{flag} is for checking one board; --members and --motion use the "
                    "flowgraph's fusion center"
                )
        findings = examine_members(graph) if members else examine_motion(graph)
    else:
        findings = _examine_radio(graph, name, receiver, transmit)
    failed = False
    with closing(findings):
        for finding in findings:
            print(finding.to_json() if as_json else _lines(finding), flush=True)
            failed |= finding.status == "failed"
    if failed:
        raise typer.Exit(1)


def _examine_radio(
    graph: Flowgraph, name: str | None, receiver: str | None, transmit: bool
) -> Generator[Finding, None, None]:
    """Check the board that is named, or else the installation."""
    spec = graph.fusion_radio() if name is None else graph.node_radio(_index_of(graph, name))
    listener = graph.fusion_receiver() if name is None else None
    if receiver:
        keys = {"device" if "=" in receiver else "board": receiver}
        listener = validate(RadioSpec, keys | {"frequency_hz": spec.frequency_hz}, "--receiver")
        listener = graph.in_band(listener)
    if spec.soapy:
        return examine_board(graph, spec, listener, transmit=transmit)
    if transmit or receiver or spec.model_fields_set:
        raise ConfigError("say which board to check, with --device, --board or a flowgraph")
    return examine_installation(graph)


def _lines(finding: Finding) -> str:
    lines = [f"{finding.status:<9}{finding.check:<15} {finding.detail}"]
    if finding.advice:
        lines.append(f"{'':25}-> {finding.advice}")
    if finding.members:
        lines += [f"{'':9}{line}" for line in table_lines(finding.members)]
    return "\n".join(lines)


def _index_of(flowgraph: Flowgraph, name: str) -> int:
    """Return the index of the node whose radio this one uses."""
    roster = Setup.of_fusion(flowgraph).roster
    member = roster.find(name)
    if member is None:
        labels = listed((each.label for each in roster.members), 20)
        raise ConfigError(f"no node {name!r}; allowed: 0 to {len(roster.members) - 1}, or {labels}")
    host = flowgraph.node_spec(member.index).host
    return [node.name for node in flowgraph.node].index(host) if host else member.index
