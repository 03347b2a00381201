"""The fusion center's own cost against the number of nodes, on `lab` with 1000 symbols.

The network runs in one process, and the CPU time spent inside the fusion center's radio, which is
the air's and the nodes', is taken off.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.report import Figure, main, require
from tests.networks import Sim

WARM_UP_ROUNDS = 3


class OwnClock:
    """CPU time that stands still inside the functions that it has wrapped."""

    def __init__(self) -> None:
        self._excluded_s = 0.0

    def now_s(self) -> float:
        return time.process_time() - self._excluded_s

    def excluding(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapped(*arguments: Any) -> Any:
            start_s = time.process_time()
            outcome = function(*arguments)
            self._excluded_s += time.process_time() - start_s
            return outcome

        return wrapped


def cost(nodes: int, rounds: int) -> Iterator[Figure]:
    """Start a network and run it."""
    sim, clock, rng = Sim(nodes, "lab", seed=1), OwnClock(), np.random.default_rng(1)
    sim.radio.read, sim.radio.send = map(clock.excluding, (sim.radio.read, sim.radio.send))
    start_s = clock.now_s()
    sim.start()
    startup_s = clock.now_s() - start_s
    passes = [measured.exchange for measured in sim.passes]
    sim.run(rng.normal(21, 1, (WARM_UP_ROUNDS, nodes)))
    times_s, results = [], []
    for index in range(WARM_UP_ROUNDS, WARM_UP_ROUNDS + rounds):
        sim.readings = rng.normal(21, 1, nodes).tolist()
        start_s = clock.now_s()
        results += sim.center.compute(index)
        times_s.append(clock.now_s() - start_s)
    require(all(result.value is not None for result in results), "results have failed")
    air_s = np.median([result.air_time_s for result in results])
    yield Figure(f"{nodes} nodes: CPU time of a result, median", 1000 * np.median(times_s), "ms")
    yield Figure("  air time of a result, median", 1000 * air_s, "ms")
    yield Figure("  start-up: calibration passes", sum(bool(each.beacon.probes) for each in passes))
    yield Figure("  start-up: air time", sum(each.air_time_s for each in passes), "s")
    yield Figure("  start-up: CPU time", startup_s, "s")


def measure(quick: bool) -> Iterator[Figure]:
    for nodes in (10, 100, 300) if quick else (10, 30, 100, 300, 1000):
        yield from cost(nodes, 5 if quick else 15)


if __name__ == "__main__":
    main(__doc__, measure)
