"""Results per CPU second of `sdr_comac.simulate` with 8 nodes, with and without the C kernels."""

from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.report import Row, cpu_s, figure, interleave, main, require
from sdr_comac.config.load import load_flowgraph
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.phy import kernels
from sdr_comac.result import Result

NODES, WARM_UP_ROUNDS = 8, 5
ROUNDS = {"lab": 50, "room": 20, "cheap": 6}


class Rooms:
    """A simulated network whose readings differ between nodes and wander together."""

    def __init__(self, nodes: int, channel: str = "lab") -> None:
        keys = {"network.nodes": nodes, "network.seed": 1, "channel.model": channel}
        self.simulation = Simulation(load_flowgraph(None, keys))
        self._rng = np.random.default_rng(1)
        self._levels = self._rng.normal(21, 1.5, nodes)

    def run(self, rounds: int) -> list[Result]:
        """Return so many results."""
        results = []
        for _ in range(rounds):
            self._levels += self._rng.normal(0, 0.15)
            results += self.simulation.compute(self._rng.normal(self._levels, 0.3))
        answered = sum(result.value is not None for result in results)
        require(answered >= 0.8 * rounds, f"only {answered} of {rounds} results have a value")
        return results


def rate(network: Rooms, rounds: int, library: object) -> float:
    """Return the results per CPU second with this library of kernels, or with None."""
    with patch.object(kernels, "compiled", library):
        return rounds / cpu_s(partial(network.run, rounds))[0]


def measure(quick: bool) -> Iterator[Row]:
    require(kernels.compiled is not None, "the C kernels have not been compiled")
    for channel, rounds in ROUNDS.items():
        network = Rooms(NODES, channel)
        startup_s, _ = cpu_s(network.simulation.start)
        network.run(WARM_UP_ROUNDS)
        run = partial(rate, network, rounds)
        rates = interleave(
            2 if quick else 5, compiled=partial(run, kernels.compiled), numpy=partial(run, None)
        )
        yield {
            "Channel": f"`{channel}`",
            "Results per CPU second": figure(rates["compiled"]),
            "Without the C kernels": figure(rates["numpy"]),
            "Start-up": figure(startup_s, "s"),
        }


if __name__ == "__main__":
    main(__doc__, measure)
