"""The tasks that a flowgraph's functions stand for, checked against the rest of the network."""

import json

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.errors import ConfigError
from sdr_comac.phy.beacon import short_hash
from sdr_comac.scheme.linear import LinearTask
from sdr_comac.scheme.task import MIN_SLOT_SYMBOLS, Task

MAX_BURST_SAMPLES = 28_000_000
MAX_AIR_SAMPLES = 1 << 29
"""Of all nodes' bursts in one pass, which the emulator holds at once: 4 GB."""


def min_slot_symbols(flowgraph: Flowgraph) -> int:
    """Return the shortest slot: with tones, one that has a tone for every node."""
    tones = flowgraph.network.sequences == "tones"
    return max(MIN_SLOT_SYMBOLS, flowgraph.num_nodes if tones else 0)


def build_tasks(flowgraph: Flowgraph) -> list[Task]:
    """Return one task a function."""
    network, nodes = flowgraph.network, flowgraph.num_nodes
    balanced = network.scheme == "balanced"
    tasks = [function.task(network, network.range, balanced) for function in network.function]
    if len({task.num_components or 1 for task in tasks}) > 1:
        raise ConfigError("a node has one reading, so all functions need the same `length`")
    key = "max_symbols" if network.tolerance else "symbols"
    symbols = getattr(network, key)
    for task in tasks:
        if isinstance(task, LinearTask) and task.weights and len(task.weights) != nodes:
            raise ConfigError(f"{task.label} has {len(task.weights)} weights for {nodes} nodes")
        if symbols < (needed := task.min_symbols(MIN_SLOT_SYMBOLS)):
            raise ConfigError(f"network.{key} = {symbols}: {task.label} needs {needed} or more")
        if symbols < (needed := task.min_symbols(min_slot_symbols(flowgraph))):
            raise ConfigError(
                f"too many nodes for tones: {nodes} nodes need slots of {nodes} symbols, so "
                f"{task.label} needs {needed} symbols, not {symbols}; raise network.{key} "
                "(--symbols) or use --sequences random"
            )
        _check_size(flowgraph, task, symbols)
    return tasks


def _check_size(flowgraph: Flowgraph, task: Task, symbols: int) -> None:
    """Refuse a pass that would not fit in memory. Each slot brings a guard with it."""
    schedule, network = Schedule.of(flowgraph), flowgraph.network
    guard = max(schedule.nodes.jitter, (network.guard_s or 0) * network.sample_rate_hz)
    burst = symbols * schedule.waveform.samples_per_symbol + (task.min_symbols(1) + 8) * guard
    limit = MAX_BURST_SAMPLES
    if flowgraph.emulated:
        limit = min(limit, MAX_AIR_SAMPLES // flowgraph.num_nodes)
    if burst > limit:
        raise ConfigError(
            f"{task.label}: a pass would take {burst:.0f} samples, guards included; the limit for "
            f"this network is {limit}. Use fewer symbols, bins, components or nodes"
        )


def digests(flowgraph: Flowgraph) -> list[int]:
    """Hash what each function means, so that a node with another flowgraph stays silent."""
    network = flowgraph.network
    return [
        short_hash(
            json.dumps(
                [
                    function.name.rpartition(":")[2],
                    function.completed(network),
                    [network.range, network.scheme, network.phases],
                ],
                sort_keys=True,
            )
        )
        for function in network.function
    ]
