"""All that a node is told. It holds no channel, no seed and no readings."""

from dataclasses import dataclass, field
from pathlib import Path

from sdr_comac.phy.modem import Modem


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """The settings of one radio's nodes. The rest reaches them in beacons.

    Attributes:
        network: The network's name.
        modems: Those that beacons may come in, the likeliest first.
        search_samples: What to read at a time while waiting for a beacon.
        latency_samples: By how much this radio has to start a burst early.
        key, max_beacon_age_s: Those of `[security]`.
        state_paths: Where the node keeps its state, if anywhere, and then where else it may be.
        setup: A hash of all that a calibration depends on.
    """

    network: str
    sample_rate_hz: float
    modems: tuple[Modem, ...]
    search_samples: int
    latency_samples: int
    key: bytes | None = field(repr=False)
    max_beacon_age_s: float | None
    state_paths: tuple[Path, ...]
    setup: str
