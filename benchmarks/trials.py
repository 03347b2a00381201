"""One network on one set of readings, as the accuracy benchmarks run it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdr_comac import Result
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.readings import GeneratedReadings
from sdr_comac.sweep.prediction import predicted_errors
from sdr_comac.sweep.readings import KnownReadings
from sdr_comac.sweep.summary import summarise

SEED, SETTLING_ROUNDS = 1, 4
PAPER_RANGE, TOLD_RANGE = (-55.0, 130.0), (10.0, 40.0)


@dataclass
class Trial:
    """`keys` are those of `[network]`. With `deaths`, so many nodes stop before that round."""

    rows: np.ndarray
    channel: str | dict[str, Any]
    keys: dict[str, Any]
    deaths: tuple[int, int] = (0, 0)

    def flowgraph(self) -> Flowgraph:
        rounds, nodes = self.rows.shape
        keys = {"nodes": nodes, "rounds": rounds, "seed": SEED} | self.keys
        return flowgraph_of(None, self.channel, None, keys)

    def results(self) -> list[Result]:
        simulation, (count, at), results = Simulation(self.flowgraph()), self.deaths, []
        for number, row in enumerate(self.rows):
            if number == at:
                for index in range(count):
                    del simulation.nodes[index]
            results += simulation.compute(row)
        return results

    def period_s(self) -> float:
        """Return all the air from one round's start to the next, once the network has settled."""
        simulation, starts = Simulation(self.flowgraph()), []
        for row in self.rows:
            simulation.compute(row)
            starts.append(simulation.radio.cursor / simulation.link.schedule.sample_rate_hz)
        return float(np.diff(starts[SETTLING_ROUNDS:]).mean())

    def figures(self) -> list[dict[str, Any]]:
        """Return what `comac sweep` would for each function, and the results themselves."""
        results = self.results()
        predicted = predicted_errors([KnownReadings(self.flowgraph(), self.rows)])
        groups = [results[number :: len(predicted)] for number in range(len(predicted))]
        return [
            summarise({}, group, errors).row() | {"results": group}
            for group, errors in zip(groups, predicted, strict=True)
        ]


def generated(rounds: int, nodes: int) -> np.ndarray:
    """Return the room temperatures that `comac run` makes up."""
    return np.array([*map(GeneratedReadings(nodes, SEED, *PAPER_RANGE).row, range(rounds))])


def number(value: float | None) -> str:
    """Show two significant digits, without an exponent."""
    if value is None:
        return "none"
    return np.format_float_positional(value, 2, unique=False, fractional=False).rstrip(".")


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.0f} %"


def milliseconds(time_s: float) -> str:
    return f"{number(1000 * time_s)} ms"
