"""The `[service]` table: where the fusion center keeps and publishes its results."""

from sdr_comac.config.base import Section


class ServiceSpec(Section):
    """The store, the outputs, the HTTP server and the recording."""
