"""A short simulation of a planned network, on the emulator's own radios."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from sdr_comac.analysis.scores import errors, ok
from sdr_comac.common.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph, FusionSpec
from sdr_comac.launcher.meter import Meter
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.planning.requirements import SETTLING_ROUNDS
from sdr_comac.radio.spec import RadioSpec
from sdr_comac.readings.spec import ReadingsSpec
from sdr_comac.result import Result

AIR_PER_ROUND_S = 0.1
"""Long guards are slow to emulate. A trial ends early once it has used this much air for each
round that was asked for, and a quarter of those rounds are done."""
MAX_CONVERTER_BITS = 16


@dataclass(frozen=True)
class Trial:
    """What a simulation's settled rounds came to.

    Attributes:
        errors: Of the results that are `ok`.
        ok: Their share of all results.
        air_time_s, period_s: A result's mean air time, and the mean time to the next one if no duty
            cycle holds it back.
        sending_s: For how long the busiest radio sends, per result.
        inverts: What most nodes divide their power by.
    """

    errors: Floats
    ok: float
    air_time_s: float
    period_s: float
    sending_s: float
    inverts: str


def run_trial(flowgraph: Flowgraph, rows: Floats) -> Trial:
    """Simulate a network with a node for each column of `rows`, and at most a round per row."""
    results: list[Result] = []
    rounds = len(rows) - SETTLING_ROUNDS
    with _silenced():
        simulation = Simulation(_without_boards(flowgraph, rows.shape[1]))
        for row in rows[:SETTLING_ROUNDS]:
            simulation.compute(row)
        start, meter = simulation.radio.cursor, Meter(simulation.air)
        for row in rows[SETTLING_ROUNDS:]:
            results += simulation.compute(row)
            air_time_s = sum(result.air_time_s for result in results)
            if air_time_s > AIR_PER_ROUND_S * rounds and len(results) >= rounds / 4:
                break
    return Trial(
        errors=errors(ok(results)),
        ok=len(ok(results)) / len(results),
        air_time_s=air_time_s / len(results),
        period_s=(simulation.radio.cursor - start) / flowgraph.link_rate_hz / len(results),
        sending_s=max(meter.samples.values()) / flowgraph.link_rate_hz / len(results),
        inverts=_inversion(simulation),
    )


def air_per_node_s(flowgraph: Flowgraph, reading: float, nodes: int) -> float:
    """Return the air time that one more node costs a scheme in which each has its own slot.

    It is the step from half of `nodes` to all of them, with no fading to cause a repeat and no
    host to wait for.
    """
    calm = {"fading": "none", "trace": None, "interferer": None, "host_delay_s": 0.0}
    flowgraph = flowgraph.model_copy(update={"channel": flowgraph.channel.model_copy(update=calm)})
    sizes, times_s = (nodes // 2, nodes), []
    with _silenced():
        for size in sizes:
            simulation = Simulation(_without_boards(flowgraph, size))
            results = [r for _ in range(3) for r in simulation.compute(np.full(size, reading))]
            times_s.append(min(result.air_time_s for result in results))
    return (times_s[1] - times_s[0]) / (sizes[1] - sizes[0])


def _without_boards(flowgraph: Flowgraph, nodes: int) -> Flowgraph:
    """Return a network of plain emulated nodes, with the boards' timing and converters.

    It opens no sensor and no file of readings, writes no state, never rests, and has
    no faults planted in single nodes.
    """
    rate_hz, channel, network = flowgraph.link_rate_hz, flowgraph.channel, flowgraph.network
    turnaround_s = network.turnaround_s
    if boards := [radio.board_profile() for radio in flowgraph.radios() if radio.soapy]:
        air, timings = channel.impairments(), [r.timing(rate_hz) for r in flowgraph.node_radios()]
        lead_s = air.host_delay_s + max(each.lead_s + max(each.latency_s, 0.0) for each in timings)
        turnaround_s = max(turnaround_s or 0.0, lead_s)
        jitter_s = max(0.0 if each.timed else each.jitter_s for each in timings)
        bits = min(air.bits or MAX_CONVERTER_BITS, *(board.bits for board in boards))
        channel = channel.model_copy(update={"untimed_s": air.untimed_s + jitter_s, "bits": bits})
    tables = {
        "channel": channel.model_copy(update={"fault": ()}),
        "radio": RadioSpec(),
        "fusion": FusionSpec(),
        "node": [],
        "readings": ReadingsSpec(),
    }
    plain = flowgraph.model_copy(update=tables)
    return plain.with_network(nodes=nodes, turnaround_s=turnaround_s, state_dir=None)


def _inversion(simulation: Simulation) -> str:
    motion, network = simulation.center.motion(), simulation.flowgraph.network
    if not motion.moving:
        return "pilot"
    # Tones are equalised at the receiver, and a packet needs no exact gain.
    needed = network.sequences == "random" and simulation.schemes[0].needs_equal_gains
    if needed and 2 * motion.predicting > simulation.flowgraph.num_nodes:
        return "prediction"
    return "mean gain"


@contextmanager
def _silenced() -> Iterator[None]:
    """What a trial's fusion center logs is about no network that the user runs."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
