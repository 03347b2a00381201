"""The process behind `Network`: a supervisor whose readings arrive on standard input.

The first line holds the flowgraph's path, its overrides and the caller's import path, in JSON.
Each round's readings follow as the bytes of an array. Each result, or one error, is a line.
"""

import json
import math
import mmap
import os
import select
import sys
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ComacError
from sdr_comac.launcher.children import exit_on_sigterm
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.supervisor import Supervisor
from sdr_comac.readings.base import ArrayReadings


def _serve() -> None:
    request = json.loads(sys.stdin.buffer.readline())
    sys.path += request["sys_path"]  # for a function named as module:name
    path = Path(request["path"]) if request["path"] else None
    setup = Setup.of(load_flowgraph(path, request["overrides"]), with_readings=False)
    # The present round's readings lie in memory that the forked processes share.
    shared = np.frombuffer(mmap.mmap(-1, 8 * math.prod(setup.shape)))
    readings = ArrayReadings(shared.reshape(1, *setup.shape), endless=True)
    go, go_in = os.pipe()

    def ready() -> bool:
        return bool(select.select([go], [], [], 0.1)[0] and os.read(go, 1))

    flowgraph = setup.flowgraph.with_network(rounds=None)
    with Supervisor(replace(setup, flowgraph=flowgraph, readings=readings), ready) as engine:
        print(json.dumps({"shape": setup.shape, "functions": len(setup.schemes)}), flush=True)
        lines = engine.lines()  # They stay packed, as a long vector is slow to pack again.
        while len(data := sys.stdin.buffer.read(shared.nbytes)) == shared.nbytes:
            shared[:] = np.frombuffer(data)
            os.write(go_in, b"\1")
            for line in islice(lines, len(setup.schemes)):
                print(line.decode(), flush=True)


if __name__ == "__main__":
    exit_on_sigterm()
    try:
        _serve()
    except ComacError as error:
        print(json.dumps({"error": str(error)}), flush=True)
    except (KeyboardInterrupt, BrokenPipeError):
        pass
