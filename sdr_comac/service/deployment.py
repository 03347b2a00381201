"""All that the service around a fusion center is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sdr_comac.link.spec import LinkSpec
from sdr_comac.scheme.base import Scheme
from sdr_comac.security import SecuritySpec
from sdr_comac.service.spec import ServiceSpec


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """One network, as its operator sees it.

    Attributes:
        names: The nodes', by index.
        network: The `[network]` table, for recordings and the live page.
        channel: The emulator's model, or None on real boards.
    """

    link: LinkSpec
    schemes: Sequence[Scheme]
    names: Sequence[str]
    network: dict[str, Any]
    interval_s: float
    channel: str | None
    frequency_hz: float
    service: ServiceSpec
    security: SecuritySpec

    @property
    def labels(self) -> list[str]:
        """The names that the functions' results carry."""
        return [scheme.aggregate.label for scheme in self.schemes]
