"""What one node needs on `lab`: the time to answer a beacon, and memory.

The clock runs from the node being given its last block to `Radio.send` being called. The network
runs in one process, so whatever the air or another node has cached by decoding the same beacon is
cleared beforehand. Memory is that of a `comac node` that has been started alone.
"""

import json
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.processes import comac
from benchmarks.report import Row, figure, main, require
from benchmarks.simulate import NODES, WARM_UP_ROUNDS, Rooms
from sdr_comac.common.arrays import Samples
from sdr_comac.link import beacon, layout
from sdr_comac.node import gate
from sdr_comac.phy import pilot
from sdr_comac.radio.base import Block

BEACON_CACHES = (beacon.decode, gate._is_possible, pilot._pilot, layout.layout_of)


def latencies_s(rounds: int) -> list[float]:
    """Return the wall time that one node took for each of its bursts."""
    network, given_s, taken_s = Rooms(NODES), 0.0, []
    network.run(WARM_UP_ROUNDS)
    radio = network.simulation.radios[0]
    read, send = radio.read, radio.send

    def timed_read(count: int, start: int | None = None) -> Block:
        nonlocal given_s
        block = read(count, start)
        for cache in BEACON_CACHES:
            cache.cache_clear()
        given_s = time.perf_counter()
        return block

    def timed_send(samples: Samples, at: int) -> None:
        taken_s.append(time.perf_counter() - given_s)
        send(samples, at)

    radio.read, radio.send = timed_read, timed_send
    network.run(rounds)
    require(len(taken_s) >= rounds, "rounds went unanswered")
    return taken_s


def peak_memory_mb(rounds: int) -> float:
    """Return the peak resident size of a node's process."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--nodes=1", "--channel=lab", f"--endpoint=ipc://{folder}/air")
        with (
            comac("channel", *flags),
            comac("node", *flags, f"--state={folder}") as node,
            comac("fusion", *flags, f"--rounds={rounds}", "--json") as fusion,
        ):
            answered = sum(json.loads(line)["nodes"] for line in fusion.stdout)
            status = Path(f"/proc/{node.pid}/status").read_text()
    require(answered > 0.9 * rounds, f"the node answered {answered} of {rounds} rounds")
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def measure(quick: bool) -> Iterator[Row]:
    rounds = 150 if quick else 1000
    taken_ms = 1000 * np.array(latencies_s(rounds))
    yield {
        "Bursts": str(len(taken_ms)),
        "Time to answer, median": figure(np.median(taken_ms), "ms"),
        "99th percentile": figure(np.percentile(taken_ms, 99), "ms"),
        "Peak resident memory": figure(peak_memory_mb(rounds), "MB"),
    }


if __name__ == "__main__":
    main(__doc__, measure)
