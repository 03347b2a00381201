"""The Python API: a network of real processes, given its readings round by round."""

import contextlib
import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.packing import from_line
from sdr_comac.config.unused import Party
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.launcher.arguments import as_readings, check_arguments, flowgraph_of, overrides_of
from sdr_comac.launcher.children import start_interpreter
from sdr_comac.result import Result


class Network:
    """An emulator, nodes and a fusion center, each in a process, until `close`.

    A node that has a `source` in the flowgraph reads that, and must be given None in each round.

    Args:
        flowgraph: A flowgraph file, which the other arguments override.
        channel: A reference channel's name, or keys of the `[channel]` table.
        board: Put every radio on this virtual board, through SoapySDR.
        **network: Keys of the `[network]` table, such as `nodes`, `function`, `symbols` or `seed`.

    Raises:
        ComacError: A setting is wrong, or a process has failed. The message names the cause.

    >>> with Network(nodes=3, function="mean", seed=1) as network:
    ...     result = network.compute([20.0, 21.0, 25.0])
    >>> result.status, result.nodes, round(result.value)
    ('ok', 3, 22)
    """

    def __init__(
        self,
        flowgraph: str | os.PathLike[str] | None = None,
        *,
        channel: str | dict[str, Any] | None = None,
        board: str | None = None,
        **network: Any,
    ) -> None:
        graph = flowgraph_of(flowgraph, channel, board, network)  # A wrong one starts no process.
        check_arguments(graph, Party.NETWORK, channel, network)
        self._with_sensors = {k: node.name for k, node in enumerate(graph.node) if node.source}
        path = None if flowgraph is None else os.path.abspath(flowgraph)
        overrides, imports = overrides_of(channel, board, network), list(map(str, sys.path))
        request = json.dumps({"path": path, "overrides": overrides, "sys_path": imports})
        self._process = start_interpreter("sdr_comac.launcher.driven")
        started = json.loads(self._ask(f"{request}\n".encode(), 1)[0])
        self._shape, self._num_functions = tuple(started["shape"]), int(started["functions"])

    def compute(self, readings: Sequence[ArrayLike | None] | ArrayLike) -> Result:
        """Run one round on one reading per node; None or NaN is a missing one."""
        if self._num_functions > 1:
            raise ConfigError("this network has several functions: use compute_all")
        return self.compute_all(readings)[0]

    def compute_all(self, readings: Sequence[ArrayLike | None] | ArrayLike) -> list[Result]:
        """Run one round, and return the result of each of the network's functions."""
        given: Any = readings
        convertible = hasattr(given, "__array__") or isinstance(given, Mapping | Set | str)
        if isinstance(given, Iterable) and not convertible:
            given = list(given)
        values = as_readings(given, self._shape)
        if values.shape == self._shape[:1] and np.isnan(values).all():
            values = np.full(self._shape, np.nan)
        if values.shape != self._shape:
            raise ConfigError(f"readings must be shaped {self._shape}, not {values.shape}")
        for index, name in self._with_sensors.items():
            if not np.isnan(values[index]).all():
                raise ConfigError(
                    f"node {name or index!r} reads its `source`, so it would not use this reading: "
                    "give None for it, or take the source out of the flowgraph"
                )
        return [from_line(line) for line in self._ask(values.tobytes(), self._num_functions)]

    def close(self) -> None:
        """Stop every process. Closing twice is harmless."""
        self._process.terminate()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                if pipe:
                    pipe.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, request: bytes, count: int) -> list[bytes]:
        stdin, stdout = self._process.stdin, self._process.stdout
        if stdin is None or stdout is None or stdin.closed:
            raise ComacError("the network has been closed")
        try:
            with contextlib.suppress(BrokenPipeError):
                stdin.write(request)
                stdin.flush()
            lines = [stdout.readline() for _ in range(count)]
            for line in lines:
                if not line or line.startswith(b'{"error"'):
                    raise ComacError(json.loads(line)["error"] if line else "the network has ended")
        except BaseException:
            self.close()
            raise
        return lines
