"""The readings of a file, ready to be read in any order by any process."""

import functools
import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats
from sdr_comac.readings.base import ColumnSource, Source
from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.sheet import Limit

BLOCK_CELLS = 1 << 16
_CELL_BYTES = 8


class Figures(NamedTuple):
    """For each node: how many readings it has, their sum, and the least and greatest."""

    counts: NDArray[np.int_]
    sums: Floats
    lows: Floats
    highs: Floats


class Table:
    """Rounds by nodes, from `open_table`, kept in a nameless temporary file.

    `notes` say how the file was understood, and `warnings` what was doubtful. Reads name their
    offset, so forked processes share the file safely. It is not mapped: that would count as
    memory, and turn a full disk into a crash.
    """

    def __init__(self, names: list[str], report: Report) -> None:
        report.check(len(names), Limit.NODES)
        self.names, self.num_rounds = names, 0
        self.notes = report.notes
        self.warnings: list[str] = []
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        """Frees the temporary file now, instead of when the table is dropped."""

    def append(self, rounds: Floats) -> None:
        """Add rounds at the end."""
        self._file.write(rounds.tobytes())
        self._file.flush()
        self.num_rounds += len(rounds)

    def cells(self, start: int, count: int) -> Floats:
        """Up to `count` cells, from cell `start` in round-major order."""
        data = os.pread(self._file.fileno(), count * _CELL_BYTES, start * _CELL_BYTES)
        return np.frombuffer(data, np.float64).copy()

    def row(self, round_index: int) -> Floats:
        """One reading per node, with NaN for a missing one. The first round follows the last."""
        return self.cells(round_index % self.num_rounds * len(self.names), len(self.names))

    def source(self, column: int) -> Source:
        """The sensor of the node `names[column]`."""
        return ColumnSource(self, range(len(self.names))[column])

    def blocks(self) -> Iterator[Floats]:
        """All rounds in order, a bounded number at a time, shaped (rounds, nodes)."""
        width = len(self.names)
        count = max(1, BLOCK_CELLS // width) * width
        for start in range(0, self.num_rounds * width, count):
            yield self.cells(start, count).reshape(-1, width)

    @functools.cached_property
    def figures(self) -> Figures:
        """Of all readings."""
        counts, sums = np.zeros(len(self.names), int), np.zeros(len(self.names))
        lows, highs = np.full((2, len(self.names)), np.nan)
        for block in self.blocks():
            is_gap = np.isnan(block)
            counts += len(block) - is_gap.sum(axis=0)
            lows = np.fmin(lows, np.fmin.reduce(block))
            highs = np.fmax(highs, np.fmax.reduce(block))
            with np.errstate(over="ignore", invalid="ignore"):
                sums += np.where(is_gap, 0, block).sum(axis=0)
        return Figures(counts, sums, lows, highs)

    @functools.cached_property
    def num_heard(self) -> int:
        """How many rounds have a reading."""
        return sum(int((~np.isnan(block)).any(axis=1).sum()) for block in self.blocks())

    def ends_between(self, above: Floats, below: Floats) -> tuple[Floats, Floats]:
        """Each node's least and greatest reading that lies strictly between its two bounds."""
        lows, highs = np.full((2, len(self.names)), np.nan)
        for block in self.blocks():
            block[(block <= above) | (block >= below)] = np.nan
            lows = np.fmin(lows, np.fmin.reduce(block))
            highs = np.fmax(highs, np.fmax.reduce(block))
        return lows, highs
