"""Sorting a log's readings into rounds, in flat memory.

Packets go to a temporary file as they come. Once all rounds are known, the table is cut into
windows of whole rounds, and each stretch of the file is sorted by window. A window is then filled
from its part of every stretch.
"""

import os
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.files.blocks import Indices
from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.table import Table

STRETCH_PACKETS = 1 << 16
WINDOW_CELLS = 1 << 18
_KEPT_CLASHES = 2000
_PACKET = np.dtype([("key", "f8"), ("value", "f8"), ("node", "u4"), ("line", "u4")])
_PLACED = np.dtype([("value", "f8"), ("cell", "u4"), ("line", "u4")])


class Packets:
    """The readings of a log. A *clash* is one that differs from the first of its node and round."""

    def __init__(self, report: Report) -> None:
        self._file = report.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._rounds: Floats = np.empty(0)
        self._positions: Floats = np.empty(0)
        self._unmerged: list[Floats] = []
        self._num_unmerged = 0
        self.num_values = self.num_clashes = 0
        self.clashes = np.empty((0, 3), np.intp)
        """For the clashes of the first rounds: the cell, the first packet's line, and their own."""

    def add_rounds(self, keys: Floats) -> None:
        """Note the keys of some lines, whether or not they have readings."""
        if len(self._rounds):
            keys = keys[self._rounds[self._positions_of(keys)] != keys]
        self._unmerged.append(_distinct(keys))
        self._num_unmerged += len(self._unmerged[-1])
        if self._num_unmerged > len(self._rounds) // 4:
            self.rounds()

    def rounds(self) -> Floats:
        """The keys of all rounds, in order."""
        self._rounds = _distinct(np.concatenate([self._rounds, *self._unmerged]))
        self._positions = np.arange(len(self._rounds), dtype=float)
        self._unmerged, self._num_unmerged = [], 0
        return self._rounds

    @property
    def least_rounds(self) -> int:
        """How many rounds there are at least."""
        return len(self._rounds)

    def _positions_of(self, keys: Floats) -> Indices:
        """Unlike `searchsorted`, `interp` looks near the last key first, where the next one is."""
        return np.interp(keys, self._rounds, self._positions).astype(np.intp)

    def add(self, keys: Floats, nodes: Indices, values: Floats, lines: Indices) -> None:
        """Store readings, in the order of their lines."""
        packets = np.empty(len(keys), _PACKET)
        packets["key"], packets["value"] = keys, values
        packets["node"], packets["line"] = nodes, lines
        self._file.write(packets.data)
        self.num_values += len(packets)

    def fill(self, table: Table, columns: Indices) -> None:
        """Append all rounds to a table, in which node n has the column `columns[n]`."""
        self._file.flush()
        rounds, width = self.rounds(), len(table.names)
        window_cells = max(1, WINDOW_CELLS // width) * width
        window_starts = range(0, len(rounds) * width, window_cells)
        offsets = range(0, self._file.tell(), STRETCH_PACKETS * _PACKET.itemsize)
        bounds = np.zeros((len(offsets), len(window_starts) + 1), np.uint32)
        for offset, ends in zip(offsets, bounds, strict=True):
            packets = self._read(_PACKET, offset, STRETCH_PACKETS)
            cells = self._positions_of(packets["key"]) * width + columns[packets["node"]]
            windows = (cells // window_cells).astype(np.min_scalar_type(len(window_starts)))
            placed = np.empty(len(packets), _PLACED)
            placed["value"], placed["line"] = packets["value"], packets["line"]
            placed["cell"] = cells
            self._file.seek(offset)
            self._file.write(placed.take(np.argsort(windows, kind="stable")).data)
            ends[1:] = np.cumsum(np.bincount(windows, minlength=len(window_starts)))
        self._file.flush()
        for window, start in enumerate(window_starts):
            values = np.full(min(window_cells, len(rounds) * width - start), np.nan)
            lines = np.zeros(len(values), np.uint32)
            spans = bounds[:, window : window + 2].tolist()
            for offset, (first, end) in zip(offsets, spans, strict=True):
                if end > first:
                    placed = self._read(_PLACED, offset + first * _PLACED.itemsize, end - first)
                    self._place(placed, start, values, lines)
            table.append(values.reshape(-1, width))

    def _read(self, kind: np.dtype[Any], offset: int, count: int) -> NDArray[Any]:
        return np.frombuffer(os.pread(self._file.fileno(), count * kind.itemsize, offset), kind)

    def _place(
        self, packets: NDArray[Any], start: int, values: Floats, lines: NDArray[np.uint32]
    ) -> None:
        """Put packets in the empty cells of the window that begins at cell `start`."""
        cells = packets["cell"].astype(np.intp) - start
        # Of several values assigned to one cell the last stays, so they go in backwards.
        fresh = np.flatnonzero(np.isnan(values[cells]))[::-1]
        values[cells[fresh]], lines[cells[fresh]] = packets["value"][fresh], packets["line"][fresh]
        clashing = np.flatnonzero(values[cells] != packets["value"])
        self.num_clashes += len(clashing)
        if len(clashing) and (len(self.clashes) < _KEPT_CLASHES or self.clashes[-1, 0] >= start):
            at = cells[clashing]
            found = np.column_stack([start + at, lines[at], packets["line"][clashing]])
            both = np.concatenate([self.clashes, found])
            self.clashes = both[np.argsort(both[:, 0], kind="stable")[:_KEPT_CLASHES]]


def _distinct(keys: Floats) -> Floats:
    """The different keys, in order. Sorting is much quicker here than `np.unique`'s hashing."""
    ordered = np.sort(keys)
    return ordered[np.diff(ordered, prepend=-np.inf) > 0]
