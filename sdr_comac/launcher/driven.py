"""The process behind `Network`: a supervisor whose readings arrive on standard input.

The first line holds the flowgraph's path, its overrides and the caller's import path, in JSON.
Each round's readings follow as the bytes of an array. Each result, or one error, is a line.
"""

import json
import mmap
import os
import select
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sdr_comac.arrays import Floats, Reading
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ComacError
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.supervisor import Supervisor


class _SharedReadings:
    """The current round's readings, in memory that forked processes share."""

    num_rounds = None

    def __init__(self, num_nodes: int, num_components: int | None) -> None:
        self.names = [f"node{index}" for index in range(num_nodes)]
        shape = (num_nodes, num_components) if num_components else (num_nodes,)
        self.values = np.frombuffer(mmap.mmap(-1, 8 * int(np.prod(shape)))).reshape(shape)

    def row(self, round_index: int) -> Floats:
        return self.values

    def source(self, column: int) -> "_SharedSource":
        return _SharedSource(self.values, column)


@dataclass(frozen=True)
class _SharedSource:
    values: Floats
    column: int

    def read(self, round_index: int) -> Reading | None:
        value = self.values[self.column]
        if np.isnan(value).any():
            return None
        return float(value) if self.values.ndim == 1 else np.array(value)

    def close(self) -> None:
        """The memory belongs to the whole network."""


def _serve() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    sys.path += request["sys_path"]  # for a function named as module:name
    path = Path(request["path"]) if request["path"] else None
    setup = Setup.of(load_flowgraph(path, request["overrides"]), with_readings=False)
    nodes, components = setup.flowgraph.num_nodes, setup.schemes[0].aggregate.length
    readings, (go, go_in) = _SharedReadings(nodes, components), os.pipe()

    def ready() -> bool:
        return bool(select.select([go], [], [], 0.1)[0] and os.read(go, 1))

    flowgraph = setup.flowgraph.with_network(rounds=None)
    with Supervisor(replace(setup, flowgraph=flowgraph, readings=readings), ready) as supervisor:
        print(
            json.dumps({"shape": readings.values.shape, "functions": len(setup.schemes)}),
            flush=True,
        )
        lines, size = supervisor.lines(), readings.values.nbytes
        while len(data := sys.stdin.buffer.read(size)) == size:
            readings.values.ravel()[:] = np.frombuffer(data)
            os.write(go_in, b"\1")
            for _, line in zip(setup.schemes, lines, strict=False):
                print(line.decode(), flush=True)


if __name__ == "__main__":
    exit_on_sigterm()
    try:
        _serve()
    except ComacError as error:
        print(json.dumps({"error": str(error)}), flush=True)
    except (KeyboardInterrupt, BrokenPipeError):
        pass
