"""What one pass has shown."""

from collections.abc import Sequence
from dataclasses import dataclass

from sdr_comac.common.arrays import Mask
from sdr_comac.fusion.block import Window
from sdr_comac.fusion.causes import Cause
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.presence import Presence
from sdr_comac.link.beacon import Part
from sdr_comac.link.faults import Fault
from sdr_comac.scheme.signals import Observation


@dataclass(frozen=True, kw_only=True)
class Look:
    """What one pass has shown of one function. A result is made from its looks alone.

    Attributes:
        observation: Its data slots, if any node sent in them.
        unit_power: The sample power that its sums have been divided by.
        members: For each node, whether a result that lacks it is degraded.
    """

    part: Part
    observation: Observation | None
    faults: Sequence[Fault]
    presence: Presence
    members: Mask
    air_time_s: float
    unit_power: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What one exchange showed.

    Attributes:
        noise: The noise power per symbol, in sample units.
        faults: Everything that was wrong with it.
        jitter_samples: From the start of the first burst to the start of the last.
        absent: For each node, whether it has lately answered, and did not now.
        disturbed: A foreign signal was seen, whether or not it did any harm.
    """

    exchange: Exchange
    windows: Sequence[Window]
    noise: float
    faults: Sequence[Fault]
    cause: Cause
    absent: Mask
    jitter_samples: int = 0
    presence: Presence | None = None
    looks: Sequence[Look] = ()
    disturbed: bool = False
