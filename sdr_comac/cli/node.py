"""`comac node`: one node alone."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sdr_comac.cli.flags import FlowgraphArgument, Overrides, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS, FUNCTION_FLAGS, NETWORK_FLAGS, READINGS_FLAG
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.cli.reading_flags import FILE_FLAGS, SOURCE_FLAGS
from sdr_comac.cli.service_flags import SECURITY_FLAGS
from sdr_comac.config.flowgraph import Flowgraph, NodeSpec
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.nodes import run_nodes
from sdr_comac.launcher.setup import Setup
from sdr_comac.readings.spec import SourceSpec
from sdr_comac.section import validate

log = logging.getLogger(__name__)

NameFlag = Annotated[
    str | None,
    typer.Option("--name", "--index", help="Which node: its name, or its position from 0."),
]


@with_flags(
    Sensor=SOURCE_FLAGS,
    Readings=[READINGS_FLAG, *FILE_FLAGS],
    Function=FUNCTION_FLAGS,
    Network=[*NETWORK_FLAGS, *SECURITY_FLAGS],
    Air=[*CHANNEL_FLAGS, *RADIO_FLAGS],
)
def command(
    flowgraph: FlowgraphArgument = None, name: NameFlag = None, *, overrides: Overrides
) -> None:
    """Run one node until it is stopped."""
    exit_on_sigterm()
    sensor = {
        key.partition(".")[2]: overrides[key] for key in overrides if key.startswith("source.")
    }
    if sensor and "readings.where" in overrides:  # one flag serves files and live sensors
        sensor["where"] = overrides.pop("readings.where")
    graph = load_flowgraph(
        flowgraph, {key: value for key, value in overrides.items() if not key.startswith("source.")}
    )
    setup = Setup.of(graph.with_network(state_dir=graph.network.state_dir or _state_home()))
    setup = replace(setup, alone=True)
    if name is None and setup.flowgraph.num_nodes > 1:
        raise ConfigError(
            f"say which of the {setup.flowgraph.num_nodes} nodes this is, with --name"
        )
    index = setup.find_node(name or "0")
    if index is None:
        setup, index = _unlisted(setup, name or "0", bool(sensor))
    if host := setup.flowgraph.node_spec(index).host:
        raise ConfigError(f"{setup.node_name(index)} runs on the radio of {host}: start that node")
    if sensor:
        source = validate(SourceSpec, sensor, "flags")
        setup = replace(setup, flowgraph=_with_source(setup.flowgraph, index, source))
    log.info("%s is listening for beacons", setup.node_name(index))
    run_nodes(setup, [index])


def _unlisted(setup: Setup, name: str, has_sensor: bool) -> tuple[Setup, int]:
    """Add a node that this flowgraph does not have. The fusion center's may."""
    graph = setup.flowgraph
    if not has_sensor:
        names = [setup.node_name(index) for index in range(min(graph.num_nodes, 20))]
        raise ConfigError(
            f"no node {name!r}; allowed: 0 to {graph.num_nodes - 1}, or {', '.join(names)}"
            f"{', …' * (graph.num_nodes > 20)}. Any other needs a sensor, such as --command"
        )
    position = re.fullmatch(r"(?:node)?(\d{1,4})", name, re.ASCII)
    index = graph.num_nodes if position is None else max(int(position[1]), graph.num_nodes)
    nodes = [graph.node_spec(k) for k in range(index)]
    nodes.append(validate(NodeSpec, {} if name.isdigit() else {"name": name}, "--name"))
    graph = graph.model_copy(update={"node": nodes}).with_network(nodes=index + 1)
    return replace(
        setup, flowgraph=graph, listed=bool(position and int(position[1]) == index)
    ), index


def _state_home() -> Path:
    if service_folder := os.environ.get("STATE_DIRECTORY"):
        return Path(service_folder.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sdr-comac"


def _with_source(flowgraph: Flowgraph, index: int, source: SourceSpec) -> Flowgraph:
    nodes = [flowgraph.node_spec(k) for k in range(max(len(flowgraph.node), index + 1))]
    nodes[index] = nodes[index].model_copy(update={"source": source})
    return flowgraph.model_copy(update={"node": nodes})
