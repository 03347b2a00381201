"""`comac node`: one node alone."""

import logging
import os
from pathlib import Path
from typing import Annotated

import typer

from sdr_comac.cli.flags import FlowgraphArgument, Overrides, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS, FUNCTION_FLAGS, NETWORK_FLAGS
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.cli.reading_flags import FILE_FLAGS, READINGS_FLAG, SOURCE_FLAGS
from sdr_comac.cli.service_flags import SECURITY_FLAGS
from sdr_comac.cli.used_flags import check_flags
from sdr_comac.common.section import validate
from sdr_comac.config.flowgraph import NodeSpec
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party
from sdr_comac.errors import ConfigError
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.nodes import run_nodes
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.sources import check_sources
from sdr_comac.readings.spec import SOURCE_KINDS, SourceSpec

log = logging.getLogger(__name__)

NameFlag = Annotated[
    str | None,
    typer.Option("--name", "--index", help="Which node: its name, or else its position from 0."),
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
    source = _take_source(overrides)
    if name is not None:
        validate(NodeSpec, {"name": name}, "--name")
    graph = load_flowgraph(flowgraph, overrides)
    graph = graph.with_network(state_dir=graph.network.state_dir or _state_home())
    setup, index = Setup.of(graph).as_node(name, source)
    label, table = setup.node_name(index), setup.flowgraph.node_spec(index)
    if table.host:
        raise ConfigError(f"{label} runs on the radio of {table.host}: start that node")
    check_flags(setup.flowgraph, Party.NODE, overrides)
    check_sources(setup, setup.flowgraph.stations()[index])
    if table.source and "readings.file" in overrides:
        log.warning("%s has a live sensor, and so takes no reading from --readings", label)
    if source and (replaced := graph.node_spec(index).source):
        _warn_of_lost_keys(replaced, source)
    log.info("%s is listening for beacons", label)
    run_nodes(setup, [index])


def _take_source(overrides: Overrides) -> SourceSpec | None:
    """Remove the flags of a live sensor, which are no keys of a flowgraph, and return it."""
    keys = {
        key.removeprefix("source."): overrides.pop(key)
        for key in list(overrides)
        if key.startswith("source.")
    }
    if not keys:
        return None
    if "readings.where" in overrides:  # One flag serves files and live sensors.
        keys["where"] = overrides.pop("readings.where")
    return validate(SourceSpec, keys, "flags")


def _warn_of_lost_keys(replaced: SourceSpec, source: SourceSpec) -> None:
    if lost := replaced.model_fields_set - source.model_fields_set - set(SOURCE_KINDS):
        text = "the flags replace this node's whole `source`, so these keys have no effect: %s"
        log.warning(text, ", ".join(sorted(lost)))


def _state_home() -> Path:
    if service_folder := os.environ.get("STATE_DIRECTORY"):
        return Path(service_folder.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "sdr-comac"
