"""One run of a sweep: a flowgraph at one point and seed, with the truth beside each result."""

import json
import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from sdr_comac import __version__
from sdr_comac.analysis.pools import check_release
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ComacError
from sdr_comac.launcher.engine import sensor_values, with_truth
from sdr_comac.launcher.meter import Meter
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.launcher.supervisor import Supervisor
from sdr_comac.result import Result
from sdr_comac.scheme.tdma import MAX_BITS, TdmaScheme
from sdr_comac.sweep.grid import Point
from sdr_comac.sweep.readings import KnownReadings


@dataclass(frozen=True)
class Run:
    """A point at one seed. Its flowgraph has its `nodes` and `rounds` filled in."""

    point: Point
    readings: KnownReadings

    @property
    def flowgraph(self) -> Flowgraph:
        """What is run."""
        return self.readings.flowgraph

    @property
    def name(self) -> str:
        """That of its files."""
        return f"point-{self.point.number:03}-seed-{self.flowgraph.network.seed}"

    @property
    def num_results(self) -> int:
        """One per round and function."""
        return (self.flowgraph.network.rounds or 0) * len(self.flowgraph.network.function)

    @property
    def work_per_result(self) -> int:
        """For the time left. Emulating takes longer with each radio, and real air does not."""
        return 1 + self.flowgraph.num_nodes if self.flowgraph.emulated else 1

    @property
    def live(self) -> bool:
        """Some node reads a sensor, so only the air can tell the truth."""
        return any(node.source for node in self.flowgraph.node)

    @property
    def repeatable(self) -> bool:
        """Made again, it gives the same results."""
        graph = self.flowgraph
        outside = graph.channel.realtime or graph.channel.inject or graph.network.state_dir
        return graph.emulated and not (outside or graph.service.store or self.live)

    @property
    def in_one_process(self) -> bool:
        """It needs no board, no socket and no clock, so any worker can run it."""
        graph = self.flowgraph
        watched = graph.service.lasting or graph.service.record or graph.channel.tap
        boards = any(radio.soapy for radio in graph.radios())
        return self.repeatable and not (boards or watched or graph.network.interval_s)

    def job(self) -> str:
        """Describe it to `simulate_job`, which needs no file of readings and no flowgraph file."""
        table = self.readings.table
        return json.dumps(
            {
                "release": __version__,
                "flowgraph": self.flowgraph.model_dump(mode="json", exclude_unset=True),
                "table": None if table is None else table.tolist(),
                "length": self.readings.length,
            }
        )

    def as_processes(self, first: int = 0) -> Generator[Result, None, None]:
        """Start the network as `comac run` does, and yield the results from round `first` on."""
        graph, readings = self.flowgraph, replace(self.readings, first=first)
        graph = graph.with_network(rounds=(graph.network.rounds or 0) - first)
        if base := graph.service.record:
            own = base.with_name(f"{base.name}-{self.name}-{{time}}")
            service = graph.service.model_copy(update={"record": own})
            graph = graph.model_copy(update={"service": service})
        setup = replace(Setup.of(graph, with_readings=False), readings=readings)
        with Supervisor(_with_tdma(setup) if self.live else setup) as engine:
            for index, results in enumerate(engine.rounds(), first):
                if self.live:
                    results = _judged_by_tdma(results)
                elif not results[0].has_truth:  # On real boards, only a sweep claims to know it.
                    sent = sensor_values(readings.row(results[0].round))
                    results = with_truth(results, setup.schemes, sent)
                yield from (replace(result, round=index) for result in results)


def _with_tdma(setup: Setup) -> Setup:
    """Follow each round's functions with their TDMA twins. A node has one reading per round."""
    functions = setup.flowgraph.network.function
    twins = [each.model_copy(update={"label": f"{each.title} (tdma)"}) for each in functions]
    schemes = [
        TdmaScheme(replace(own.aggregate, label=twin.title), replace(own.medium, bits=MAX_BITS))
        for own, twin in zip(setup.schemes, twins, strict=True)
    ]
    flowgraph = setup.flowgraph.with_network(function=functions + twins)
    return replace(setup, flowgraph=flowgraph, schemes=[*setup.schemes, *schemes])


def _judged_by_tdma(results: list[Result]) -> list[Result]:
    """Return a round's own results. Each one's truth is its twin's value, if that is `ok`."""
    count = len(results) // 2
    return [
        replace(own, truth=twin.value if twin.status == "ok" else None, has_truth=True)
        for own, twin in zip(results[:count], results[count:], strict=True)
    ]


def simulate_job(text: str) -> str:
    """Run a `Run.job` in this process. Return its results and their energies, or else its error.

    A round's functions share its energy as they do its air time. Start-up counts for neither.
    """
    job, lines, energies = json.loads(text), list[str](), list[float]()
    try:
        check_release(job["release"])
        graph = Flowgraph.model_validate(job["flowgraph"])
        table = None if job["table"] is None else np.array(job["table"], dtype=np.float64)
        with Simulation(graph, KnownReadings(graph, table, job["length"])) as engine:
            meter = Meter(engine.air)
            for results in engine.rounds():
                air_time_s = sum(result.air_time_s for result in results) or math.inf
                lines += [result.to_json() for result in results]
                energies += [meter.energy * result.air_time_s / air_time_s for result in results]
                meter.energy = 0.0
    except ComacError as error:
        return json.dumps({"error": str(error)})
    return json.dumps({"lines": lines, "energies": [float(f"{each:.6g}") for each in energies]})


def results_of(answer: str) -> tuple[list[Result], list[float]]:
    """Read what `simulate_job` returned."""
    found = json.loads(answer)
    if "error" in found:
        raise ComacError(found["error"])
    return [Result.from_json(line) for line in found["lines"]], found["energies"]
