import math

import pytest

from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec


@pytest.fixture
def load(tmp_path):
    """Write text or bytes to a file, and open it with these options."""

    def load(content, **options):
        path = tmp_path / "readings.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(ReadingsSpec(file=path, **options))

    return load


@pytest.fixture
def columns():
    """A table as each node's list of readings, with None for a missing one."""

    def columns(table):
        rows = [table.row(index).tolist() for index in range(table.num_rounds)]
        return {
            name: [None if math.isnan(row[node]) else row[node] for row in rows]
            for node, name in enumerate(table.names)
        }

    return columns
