"""A file's readings."""

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.readings.base import ColumnSource, Source


class Table:
    def __init__(self, names: list[str], values: Floats) -> None:
        self.names, self._values, self.num_rounds = names, values, len(values)

    def row(self, round_index: int) -> Floats:
        return np.array(self._values[round_index % self.num_rounds])

    def source(self, column: int) -> Source:
        return ColumnSource(lambda index, node: float(self.row(index)[node]), column)
