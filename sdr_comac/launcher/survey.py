"""How fast the channel moves and how well it is predicted, from a few rounds with the nodes."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict

import numpy as np

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.radios import open_fusion_radio
from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.simulation import Simulation

ROUNDS = 16
USABLE_DB = 1.0
"""The rms gain error above which the channel's motion is the larger part of a mean's. Empirical."""


def examine_motion(flowgraph: Flowgraph) -> Generator[Finding, None, None]:
    """Be the fusion center of running nodes, or of simulated ones where no radio is named."""
    named = any(radio.soapy for radio in flowgraph.radios())
    if named or "endpoint" in flowgraph.channel.model_fields_set:
        setup = Setup.of(flowgraph, with_readings=False)
        center = FusionCenter(setup.link, setup.schemes)
        with closing(open_fusion_radio(setup.flowgraph)) as radio:
            center.start(radio)
            for round_index in range(ROUNDS):
                center.compute(round_index)
    else:
        simulation = Simulation(flowgraph)
        center, aggregate = simulation.center, simulation.schemes[0].aggregate
        shape = (flowgraph.num_nodes, aggregate.length) if aggregate.length else flowgraph.num_nodes
        readings = np.full(shape, np.mean(aggregate.domain))
        for _ in range(ROUNDS):
            simulation.compute(readings)
    if not center.table.gains.known.any():
        advice = "start the nodes first, and stop any other fusion center of this network"
        yield Finding("motion", "failed", "no node has answered", advice)
        return
    report = center.motion()
    figures = {key: float(value) for key, value in asdict(report).items() if value is not None}
    poor = (report.error_db or 0.0) > USABLE_DB
    yield judge(
        "motion",
        report.summary,
        (poor, "warning", report.advice),
        (report.moving, "ok", report.advice),
        **figures,
    )
