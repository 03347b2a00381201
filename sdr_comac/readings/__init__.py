"""Where a node's readings come from: a file, a live sensor or a generator."""

from sdr_comac.readings.base import Readings, Source
from sdr_comac.readings.files import open_table
from sdr_comac.readings.generated import GeneratedReadings
from sdr_comac.readings.live import open_source
from sdr_comac.readings.table import Table

__all__ = ["GeneratedReadings", "Readings", "Source", "Table", "open_source", "open_table"]
