"""All that a node is told. It holds no channel, no seed and no readings."""

from dataclasses import dataclass, field
from pathlib import Path

from sdr_comac.link.spec import Inversion
from sdr_comac.link.timing import Schedule


@dataclass(frozen=True, kw_only=True)
class NodeSettings:
    """The settings of one radio's nodes.

    Attributes:
        network: The network's name.
        latency_samples: By how much this radio has to start a burst early.
        digests: A hash of each function's definition, which the beacon's must equal.
        key, max_beacon_age_s: Those of `[security]`.
        state_path: Where the node keeps its state, if anywhere.
        setup: A hash of all that a calibration depends on.
    """

    network: str
    schedule: Schedule
    latency_samples: int
    inversion: Inversion
    digests: tuple[int, ...]
    key: bytes | None = field(repr=False)
    max_beacon_age_s: float | None
    state_path: Path | None
    setup: str
