"""The uplink block that a beacon asks for: where each slot is sent, and where it is measured.

    head chip | count | data slots | call slots | tail chip

Bursts start anywhere within one guard of the block's origin. A random-phase slot is measured over
a window that covers every burst. A tone is held for a guard longer and measured where all bursts
overlap, where the tones are orthogonal.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from sdr_comac.phy.beacon import Beacon

CHIP_STATES = 4
"""In a chip each node sends one of this many tones, all its own."""
ROSTER_LIMIT = 128
"""Above this many nodes, chips carry only exceptions, and a count slot counts."""
CROWD_SEATS = 16
"""In a crowd, a node with an exception to report picks one of this many sets of tones."""


class Answer(IntEnum):
    """The head chip: what a node did."""

    SENT = 0
    NO_READING = 1
    OUT_OF_RANGE = 2
    SAT_OUT = 3


class Remark(IntEnum):
    """The tail chip: what the fusion center should know besides."""

    NONE = 0
    LOW_HEADROOM = 1
    BEYOND_SPAN = 2
    UNCALIBRATED = 3


@dataclass(frozen=True)
class Slots:
    """A run of equal slots. Positions are in symbols from the start of a burst, or the origin."""

    start: int
    count: int
    symbols: int
    guard: int
    tone: bool

    @property
    def period(self) -> int:
        """From one slot to the next."""
        return self.symbols + self.guard

    @property
    def sent_symbols(self) -> int:
        """How long a node sends in one slot."""
        return self.period if self.tone else self.symbols

    @property
    def window_symbols(self) -> int:
        """How long the receiver measures one slot."""
        return self.symbols if self.tone else self.period

    @property
    def window_start(self) -> int:
        """Where the first slot's window opens."""
        return self.start + (self.guard if self.tone else 0)

    @property
    def end(self) -> int:
        """Where the next run may start."""
        return self.start + self.count * self.period


@dataclass(frozen=True)
class Layout:
    """All slots of one pass."""

    head: Slots
    count: Slots
    data: Slots
    calls: Slots
    tail: Slots
    num_seats: int

    @property
    def burst_symbols(self) -> int:
        """The length of a burst."""
        return self.tail.end

    @property
    def block_symbols(self) -> int:
        """From the origin to the end of the latest burst."""
        return self.tail.end + self.tail.guard


def num_seats(num_nodes: int) -> int:
    """Return how many sets of tones a chip has."""
    return num_nodes if num_nodes <= ROSTER_LIMIT else CROWD_SEATS


@lru_cache(maxsize=4)
def layout_of(beacon: Beacon) -> Layout:
    """Lay out the block that a beacon announces."""
    guard, tones, query = beacon.guard_symbols, beacon.tones, beacon.query
    head = Slots(0, 1, beacon.chip_symbols, guard, tone=True)
    # A late tone runs a guard into what follows. Another tone allows for that; nothing else does.
    counted = beacon.count_symbols > 0
    after_head = head.end + (guard if counted or not tones else 0)
    count = Slots(after_head, int(counted), beacon.count_symbols, guard, tone=False)
    data = Slots(count.end, query.num_slots, query.slot_symbols, guard, tones)
    calls = Slots(data.end, len(beacon.calls), beacon.call_symbols, guard, tones)
    # The tail chip rises out of silence, so that its edge can show lost samples.
    tail = Slots(calls.end + (guard if tones else 0), 1, beacon.chip_symbols, guard, tone=True)
    return Layout(head, count, data, calls, tail, num_seats(beacon.num_nodes))
