"""Opening a file of readings."""

import csv

import numpy as np

from sdr_comac.config.readings import ReadingsSpec
from sdr_comac.readings.table import Table
from sdr_comac.textfile import read_text


def open_table(spec: ReadingsSpec) -> Table:
    assert spec.file is not None
    names, *rows = csv.reader(read_text(spec.file, 1 << 28).splitlines())
    return Table(names, np.array([[float(cell or "nan") for cell in row] for row in rows]))
