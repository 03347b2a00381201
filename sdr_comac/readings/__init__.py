"""Where a node's readings come from: a file, a live sensor or a generator.

Each name is imported on first use, so that reading a flowgraph loads none of the readers.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdr_comac.readings.base import Readings, Source
    from sdr_comac.readings.files import open_table
    from sdr_comac.readings.files.table import Table
    from sdr_comac.readings.generated import GeneratedReadings
    from sdr_comac.readings.live import open_source

__all__ = ["GeneratedReadings", "Readings", "Source", "Table", "open_source", "open_table"]
_HOMES = ("generated", "base", "base", "files.table", "live", "files")


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[__all__.index(name)]}"), name)
