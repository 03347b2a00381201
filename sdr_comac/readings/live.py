"""Live sensors."""

from sdr_comac.config.readings import SourceSpec
from sdr_comac.errors import ComacError
from sdr_comac.readings.base import Source


def open_source(spec: SourceSpec) -> Source:
    raise ComacError("live sources are not available")
