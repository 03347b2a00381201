"""The readings of a file, ready to be read in any order by any process."""

from sdr_comac.arrays import Floats
from sdr_comac.readings.base import ColumnSource, Source
from sdr_comac.readings.files.grid import Grid
from sdr_comac.readings.files.sheet import Report
from sdr_comac.readings.files.survey import survey


class Table:
    """Rounds by nodes, from `open_table`. It stays valid in processes forked afterwards.

    `notes` say how the file was understood, `warnings` what was doubtful, and `figures` hold
    each node's count, sum and extremes.
    """

    def __init__(self, names: list[str], grid: Grid, report: Report) -> None:
        self.names = names
        self.num_rounds = grid.num_rounds
        self.figures = survey(names, grid, report)
        self.notes, self.warnings = report.notes, report.warnings
        self._grid = grid

    def row(self, round_index: int) -> Floats:
        """One reading a node, with NaN for a missing one. After the last round comes the first."""
        return self._grid.read(self._start(round_index), len(self.names))

    def source(self, column: int) -> Source:
        """The sensor of the node `names[column]`."""
        return ColumnSource(self._cell, range(len(self.names))[column])

    def close(self) -> None:
        """Free the temporary file now, instead of when the table is dropped."""
        self._grid.close()

    def _start(self, round_index: int) -> int:
        return round_index % self.num_rounds * len(self.names)

    def _cell(self, round_index: int, column: int) -> float:
        return float(self._grid.read(self._start(round_index) + column, 1)[0])
