"""A node's time from the beacon's end to its burst being queued, on `lab` with 1000 symbols.

The clock runs from `Node.handle` being given the block that completes a beacon to `Radio.send`
being called. The network runs in one process, so whatever the air or another node has cached by
decoding the same beacon is cleared beforehand.
"""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.report import Figure, main, require
from sdr_comac.analysis.scores import ok
from sdr_comac.arrays import Samples
from sdr_comac.link import layout, search
from sdr_comac.phy import pilot
from sdr_comac.radio.base import Block
from tests.networks import Sim

NODES, WARM_UP_ROUNDS = 8, 3
BEACON_CACHES = (search._decode, pilot._pilot, layout.layout_of)


def measure(quick: bool) -> Iterator[Figure]:
    rounds, rng = 300 if quick else 3000, np.random.default_rng(1)
    sim = Sim(NODES, "lab", symbols=1000, seed=1)
    sim.run(rng.normal(21, 1, (WARM_UP_ROUNDS, NODES)))
    radio = sim.radios[0]
    given_s, taken_s = np.zeros(2), []

    def clocks_s() -> tuple[float, float]:
        return time.perf_counter(), time.thread_time()

    def on_read(block: Block) -> Block:
        for cache in BEACON_CACHES:
            cache.cache_clear()
        given_s[:] = clocks_s()
        return block

    def on_send(samples: Samples, at: int) -> tuple[Samples, int]:
        taken_s.append(clocks_s() - given_s)
        return samples, at

    radio.on_read, radio.on_send = on_read, on_send
    results = sim.run(rng.normal(21, 1, (rounds, NODES)))
    require(len(taken_s) >= rounds and len(ok(results)) > 0.8 * rounds, "rounds went unanswered")
    wall_ms, cpu_ms = 1000 * np.transpose(taken_s)
    yield Figure(f"wall clock, median of {len(taken_s)} bursts", np.median(wall_ms), "ms")
    yield Figure("wall clock, 99th percentile", np.percentile(wall_ms, 99), "ms", at_most=2)
    yield Figure("CPU time, 99th percentile", np.percentile(cpu_ms, 99), "ms")


if __name__ == "__main__":
    main(__doc__, measure)
