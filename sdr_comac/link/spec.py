"""All that the fusion center is told of its link. It holds no channel, no seed and no readings."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from sdr_comac.link.timing import Schedule

Inversion: TypeAlias = Literal["amplitude", "complex", "off"]


@dataclass(frozen=True, kw_only=True)
class LinkSpec:
    """The like-named keys of `[network]`, and what follows from the radios.

    Attributes:
        tones: Each node sends its own tone, not random phases.
        calibrates: The fusion center calibrates the nodes.
        equal_gains: Neither calibration nor inversion has been switched off.
        digests: A hash of each function's definition, which a node compares with its own.
        key: The network key, with which beacons are authenticated.
    """

    name: str
    num_nodes: int
    schedule: Schedule
    snr_db: float
    symbols: int
    max_symbols: int
    tolerance: float | None
    tones: bool
    calibrates: bool
    equal_gains: bool
    power_control: bool
    digests: tuple[int, ...]
    key: bytes | None = field(repr=False)
