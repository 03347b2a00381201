"""The fusion center's own cost against the number of nodes, on `lab` with 1000 symbols.

The network runs in one process, and the CPU time spent inside the fusion center's radio, which is
the air's and the nodes', is taken off.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.report import Row, figure, main
from benchmarks.simulate import WARM_UP_ROUNDS, Rooms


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


def cost(nodes: int, rounds: int) -> Row:
    """Start a network and run it."""
    network, clock, passes = Rooms(nodes), OwnClock(), []
    simulation, radio = network.simulation, network.simulation.radio
    radio.read, radio.send = map(clock.excluding, (radio.read, radio.send))
    simulation.center.watchers.append(lambda each: passes.append(each.exchange.air_time_s))
    simulation.start()
    startup_air_s = passes.copy()
    network.run(WARM_UP_ROUNDS)
    passes.clear()
    start_s = clock.now_s()
    network.run(rounds)
    return {
        "Nodes": str(nodes),
        "CPU per result": figure(1000 * (clock.now_s() - start_s) / rounds, "ms"),
        "Passes per result": figure(len(passes) / rounds),
        "Air time per result": figure(1000 * sum(passes) / rounds, "ms"),
        "Passes at start-up": str(len(startup_air_s)),
        "Their air time": figure(sum(startup_air_s), "s"),
    }


def measure(quick: bool) -> Iterator[Row]:
    sizes = (10, 100, 300) if quick else (10, 100, 300, 1000)
    for nodes in sizes:
        yield cost(nodes, 5 if quick else 10)


if __name__ == "__main__":
    main(__doc__, measure)
