"""Rounds by nodes of float64, kept in a nameless temporary file."""

import os
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats
from sdr_comac.readings.files import limits
from sdr_comac.readings.files.sheet import Report

_BLOCK_CELLS = 1 << 16
_CELL_BYTES = 8


def check_shape(num_rounds: int, num_nodes: int, report: Report) -> None:
    """Refuse a table past the limits."""
    if num_nodes > limits.MAX_NODES:
        raise report.error(
            f"more than the limit of {limits.MAX_NODES:,} nodes; check --transpose and"
            " --node-column, or choose some with --columns"
        )
    if num_rounds * num_nodes > limits.MAX_CELLS:
        raise report.error(
            f"nodes times rounds pass the limit of {limits.MAX_CELLS:,}; choose fewer nodes with"
            " --columns, group rounds by --round-step, or split the file"
        )


class Grid:
    """Starts with `num_rounds` rounds of NaN.

    Reads name their offset, so forked processes share the file safely. It is not mapped: that
    would count as memory, and turn a full disk into a crash.
    """

    def __init__(self, num_nodes: int, num_rounds: int = 0) -> None:
        self.num_nodes, self.num_rounds = num_nodes, num_rounds
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        size = num_nodes * num_rounds
        for start in range(0, size, _BLOCK_CELLS):
            self._write(start, np.full(min(_BLOCK_CELLS, size - start), np.nan))

    def read(self, start: int, count: int) -> Floats:
        """Up to `count` cells, from cell `start` in round-major order."""
        data = os.pread(self._file.fileno(), count * _CELL_BYTES, start * _CELL_BYTES)
        return np.frombuffer(data, np.float64).copy()

    def blocks(self) -> Iterator[Floats]:
        """All rounds in order, a bounded number at a time, shaped (rounds, nodes)."""
        count = max(1, _BLOCK_CELLS // self.num_nodes) * self.num_nodes
        for start in range(0, self.num_rounds * self.num_nodes, count):
            yield self.read(start, count).reshape(-1, self.num_nodes)

    def append(self, rounds: Floats) -> None:
        """Add rounds at the end."""
        self._write(self.num_rounds * self.num_nodes, rounds)
        self.num_rounds += len(rounds)

    def scatter(self, cells: NDArray[np.int_], values: Floats) -> Floats:
        """Put values into cells that have none yet. Returns what each value found there."""
        earlier = np.full(len(values), np.nan)
        order = np.flatnonzero(~np.isnan(values))
        order = order[np.argsort(cells[order], kind="stable")]
        for part in np.split(order, np.flatnonzero(np.diff(cells[order] // _BLOCK_CELLS)) + 1):
            if len(part):
                start = int(cells[part[0]])
                offsets = cells[part] - start
                block = self.read(start, int(offsets[-1]) + 1)
                takes = (np.diff(offsets, prepend=-1) > 0) & np.isnan(block[offsets])
                block[offsets[takes]] = values[part[takes]]
                earlier[part[~takes]] = block[offsets[~takes]]
                self._write(start, block)
        return earlier

    def _write(self, start: int, values: Floats) -> None:
        data, offset = memoryview(values.tobytes()), start * _CELL_BYTES
        while data:
            written = os.pwrite(self._file.fileno(), data, offset)
            data, offset = data[written:], offset + written
