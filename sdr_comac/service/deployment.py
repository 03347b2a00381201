"""All that the service around a fusion center is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sdr_comac.common.security import SecuritySpec
from sdr_comac.link.spec import LinkSpec
from sdr_comac.scheme.base import Scheme
from sdr_comac.service.spec import ServiceSpec

MAX_HELD_COMPONENTS = 2_000_000
"""Each takes about 100 bytes, with its interval."""
_IN_THE_READINGS_UNIT = {
    *("mean", "sum", "weighted_sum", "geomean", "norm", "norm_max", "max", "min", "median"),
    *("quantile", "std", "vector_mean"),
}


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """One network, as its operator sees it.

    Attributes:
        network: The `[network]` table, for recordings and the live page.
        channel: The emulator's model, or None on real boards.
    """

    link: LinkSpec
    schemes: Sequence[Scheme]
    network: dict[str, Any]
    interval_s: float
    channel: str | None
    frequency_hz: float
    service: ServiceSpec
    security: SecuritySpec

    @property
    def names(self) -> Sequence[str]:
        """The nodes', by index."""
        return self.link.names

    @property
    def labels(self) -> list[str]:
        """The names that the functions' results carry."""
        return [scheme.aggregate.label for scheme in self.schemes]

    @property
    def length(self) -> int:
        """How many components a reading has."""
        return self.schemes[0].aggregate.length or 1

    def affordable(self, results: int) -> int:
        """Return how many of so many results to hold at once: fewer, if they are long vectors."""
        return min(results, max(MAX_HELD_COMPONENTS // self.length, 2))

    @property
    def units(self) -> list[str | None]:
        """Each function's unit: the readings', or None for one such as a count or a variance."""
        unit, names = self.network.get("unit"), [each.aggregate.name for each in self.schemes]
        return [unit if name in _IN_THE_READINGS_UNIT else None for name in names]
