"""All that the fusion center is told of its link. It holds no channel, no seed and no readings."""

import json
import re
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from sdr_comac.link.timing import Schedule


@dataclass(frozen=True, kw_only=True)
class LinkSpec:
    """The like-named keys of `[network]`, and what follows from the radios.

    Attributes:
        addresses: What each node is called on the air: its name, or `#` and its position.
        names: What each node is called in results and logs.
        weights: Each node's weight in each function; empty if no function has weights.
        definitions: Each function's, as a beacon carries it.
        tones: Each node sends its own tone, not random phases.
        calibrates: The fusion center calibrates the nodes.
        equal_gains: Neither calibration nor inversion has been switched off.
        key: The network key, with which beacons are authenticated.
    """

    name: str
    addresses: tuple[str, ...]
    names: tuple[str, ...]
    weights: tuple[tuple[float, ...], ...]
    definitions: tuple[str, ...]
    schedule: Schedule
    snr_db: float
    symbols: int
    max_symbols: int
    tolerance: float | None
    tones: bool
    inversion: Literal["amplitude", "complex", "off"]
    calibrates: bool
    equal_gains: bool
    power_control: bool
    key: bytes | None = field(repr=False)

    @property
    def num_nodes(self) -> int:
        """How many members the network has."""
        return len(self.addresses)

    @cached_property
    def takes_nameless_nodes(self) -> bool:
        """A node that has only a position may stand in for a silent member of that position.

        That is ruled out where a name looks like a position, as its node may answer to both.
        """
        return not any(re.fullmatch(r"(node)?[0-9]{1,4}", name) for name in self.addresses)

    @cached_property
    def membership(self) -> int:
        """A hash of all that an invitation tells a node."""
        return zlib.crc32(json.dumps([self.name, self.addresses, self.weights]).encode())
