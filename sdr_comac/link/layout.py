"""The uplink block that a beacon asks for: where each slot is sent, and where it is measured.

    head presence tone | count | data slots | probe slots | tail presence tone

Bursts start anywhere within one guard of the block's origin. A random-phase slot is measured over
a window that covers every burst. A tone is held for a guard longer and measured where all bursts
overlap, where the tones are orthogonal.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from sdr_comac.link.beacon import Beacon

PRESENCE_STATES = 4
"""In the head and in the tail, each node sends one of this many tones, all its own."""
OWN_TONES_LIMIT = 128
"""Above this many nodes, presence tones are shared, and a count slot counts."""
SHARED_GROUPS = 16
"""Each node then picks one of this many groups of tones at random."""


class Answer(IntEnum):
    """The head tone: what a node did."""

    SENT = 0
    NO_READING = 1
    OUT_OF_RANGE = 2
    SAT_OUT = 3


class Remark(IntEnum):
    """The tail tone: what the fusion center should know besides."""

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
    probes: Slots
    tail: Slots
    num_tone_groups: int

    @property
    def burst_symbols(self) -> int:
        """The length of a burst."""
        return self.tail.end

    @property
    def block_symbols(self) -> int:
        """From the origin to the end of the latest burst."""
        return self.tail.end + self.tail.guard


def shares_tones(num_nodes: int) -> bool:
    """Say whether there are too many nodes for each to have presence tones of its own."""
    return num_nodes > OWN_TONES_LIMIT


def num_tone_groups(num_nodes: int) -> int:
    """Return how many groups of presence tones there are."""
    return SHARED_GROUPS if shares_tones(num_nodes) else num_nodes


@lru_cache(maxsize=4)
def layout_of(beacon: Beacon) -> Layout:
    """Lay out the block that a beacon announces."""
    guard, tones, query = beacon.guard_symbols, beacon.tones, beacon.query
    head = Slots(0, 1, beacon.presence_symbols, guard, tone=True)
    # A late tone runs one guard into the next slot. A tone's window opens after that guard, but a
    # random-phase slot's covers it, so such a slot starts one guard later.
    counted = beacon.count_symbols > 0
    after_head = head.end + (guard if counted or not tones else 0)
    count = Slots(after_head, int(counted), beacon.count_symbols, guard, tone=False)
    data = Slots(count.end, query.num_slots, query.slot_symbols, guard, tones)
    probes = Slots(data.end, len(beacon.probes), beacon.probe_symbols, guard, tones)
    # The tail tone rises out of silence, so that its edge can show lost samples.
    tail = Slots(probes.end + (guard if tones else 0), 1, beacon.presence_symbols, guard, tone=True)
    return Layout(head, count, data, probes, tail, num_tone_groups(beacon.num_nodes))
