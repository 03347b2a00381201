"""Where readings come from: the `[readings]` table, and a node's `source`."""

from sdr_comac.config.base import FilePath, Section


class ReadingsSpec(Section):
    """A file of readings for the whole network, and how to read it."""

    file: FilePath | None = None


class SourceSpec(Section):
    """One node's live sensor."""
