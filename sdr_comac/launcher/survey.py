"""A few rounds as the fusion center of a network, for `doctor` to see what that has learnt."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.radios import open_fusion_radio
from sdr_comac.doctor.finding import Finding
from sdr_comac.doctor.installation import check_binding, check_driver, check_python
from sdr_comac.doctor.members import member_rows
from sdr_comac.doctor.network import check_motion, check_network
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.result import Result

ROUNDS = 16


class Survey(NamedTuple):
    """A fusion center after its rounds."""

    flowgraph: Flowgraph
    center: FusionCenter
    results: list[Result]


def examine_members(flowgraph: Flowgraph) -> Generator[Finding, None, None]:
    """Give the versions that a bug report needs, and then all that is known of the network."""
    yield check_python()
    if (radio := flowgraph.fusion_radio()).soapy:
        yield check_binding(needed=True)
        yield check_driver(radio)
    yield from check_network(*survey(flowgraph))


def examine_motion(flowgraph: Flowgraph) -> Generator[Finding, None, None]:
    """Give one finding: how the channel moves, with the table of members."""
    surveyed = survey(flowgraph)
    yield replace(check_motion(surveyed.center), members=member_rows(*surveyed))


def survey(flowgraph: Flowgraph) -> Survey:
    """Be the fusion center of running nodes, or of simulated ones where no radio is named."""
    named = any(radio.soapy for radio in flowgraph.radios())
    if not (named or "endpoint" in flowgraph.channel.model_fields_set):
        return survey_simulation(Simulation(flowgraph))
    setup = Setup.of_fusion(flowgraph)
    center = FusionCenter(setup.link, setup.schemes)
    with closing(open_fusion_radio(setup.flowgraph)) as radio:
        center.start(radio)
        results = [result for index in range(ROUNDS) for result in center.compute(index)]
    return Survey(setup.flowgraph, center, results)


def survey_simulation(simulation: Simulation) -> Survey:
    """Run the rounds with every reading in the middle of its range."""
    readings = np.full(simulation.setup.shape, np.mean(simulation.schemes[0].aggregate.domain))
    results = [result for _ in range(ROUNDS) for result in simulation.compute(readings)]
    return Survey(simulation.flowgraph, simulation.center, results)
