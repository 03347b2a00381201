"""One beacon and what was received after it: all that a result is computed from."""

from dataclasses import dataclass
from functools import cached_property

from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ComacError
from sdr_comac.link.beacon import Beacon, decode
from sdr_comac.link.faults import Fault
from sdr_comac.phy.dsp import db_to_power


@dataclass(frozen=True, kw_only=True)
class Exchange:
    """A pass, as a recording holds it. If the samples are scaled, only `unit_power` changes.

        | quiet | slack | search | uplink block | slack |

    Attributes:
        frame: The beacon that was sent.
        samples: What was received, from the start of the quiet window.
        time: The first sample's time on the radio's clock.
        quiet_samples: The length of the quiet window.
        slack_samples: How much too early or late a burst can be and still be seen to be.
        search_samples: By how much the block's origin may lie after the first slack.
        margin_samples: The room at each end of a guard.
        timed: All radios have timestamps.
        unit_power: The sample power that the nominal level arrives with.
        carrier_offset: The receiver's own offset, in cycles per sample.
        lines: The band's steady lines, in cycles per sample from its centre.
        faults: What the radio reported.
        air_time_s: Beacon, turnaround and uplink block, and any pilot before them.
    """

    frame: bytes
    samples: Samples
    time: int
    quiet_samples: int
    slack_samples: int
    search_samples: int
    margin_samples: int
    timed: bool
    unit_power: float
    carrier_offset: float = 0.0
    lines: tuple[float, ...] = ()
    faults: tuple[Fault, ...] = ()
    air_time_s: float

    @cached_property
    def beacon(self) -> Beacon:
        """The beacon as the nodes read it, with its levels rounded."""
        beacon = decode(self.frame)
        if beacon is None:
            raise ComacError("the beacon's frame is damaged")
        return beacon

    def sample_power(self, level_db: float) -> float:
        """Return the sample power that one of the beacon's levels arrives with."""
        return self.unit_power * db_to_power(level_db)
