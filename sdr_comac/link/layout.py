"""The uplink block that a beacon asks for: where each slot is sent, and where it is measured.

    head tone | reference | data slots | reference | soundings | probes | tail tone

The head and the tail are the presence tones. Only a moving channel has soundings, and only tones
on one have references.

Bursts start anywhere within one guard of the block's origin. A random-phase slot is measured over
a window that covers every burst. A tone is held for a guard longer and measured where all bursts
overlap, where the tones are orthogonal.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

from sdr_comac.link.beacon import Beacon

REFERENCE_POWER = 0.5
"""Of a reference, over the pass's level: about that of data, so that both are compressed alike."""


class Sounding(IntEnum):
    """The tones that follow the data on a moving channel, by the gain that each one inverts."""

    AS_DATA = 0
    PREDICTED = 1
    MEAN = 2
    LAST_PILOT = 3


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

    def middle(self, slot: float) -> float:
        """Return the time of a slot's middle."""
        return self.start + slot * self.period + self.sent_symbols / 2


@dataclass(frozen=True)
class Layout:
    """All slots of one pass, in order. A run that the pass does not have has a count of 0."""

    head: Slots
    count: Slots
    before: Slots
    data: Slots
    after: Slots
    soundings: Slots
    probes: Slots
    tail: Slots

    @property
    def burst_symbols(self) -> int:
        """The length of a burst."""
        return self.tail.end

    @property
    def block_symbols(self) -> int:
        """From the origin to the end of the latest burst."""
        return self.tail.end + self.tail.guard

    @property
    def data_middle(self) -> float:
        """The time of the middle of the data slots."""
        return (self.data.start + self.data.end) / 2


@lru_cache(maxsize=4)
def layout_of(beacon: Beacon) -> Layout:
    """Lay out the block that a beacon announces."""
    guard, tones, query = beacon.guard_symbols, beacon.tones, beacon.query
    references = int(tones and beacon.soundings > 0 and query.num_slots > 0)
    wanted = [
        (1, beacon.presence_symbols, True),
        (int(beacon.count_symbols > 0), beacon.count_symbols, False),
        (references, query.slot_symbols, True),
        (query.num_slots, query.slot_symbols, tones),
        (references, query.slot_symbols, True),
        (beacon.soundings, beacon.presence_symbols, True),
        (len(beacon.probes) * (beacon.probe_symbols > 0), beacon.probe_symbols, tones),
    ]
    runs, end, after_tone = [], 0, False
    for count, symbols, tone in wanted:
        # A late tone runs one guard into the next slot. A tone's window opens after that guard,
        # but a random-phase slot's covers it, so such a slot starts one guard later.
        runs.append(Slots(end + guard * (after_tone and not tone), count, symbols, guard, tone))
        if count:
            end, after_tone = runs[-1].end, tone
    # The tail tone rises out of silence, so that its edge can show lost samples.
    runs.append(Slots(end + guard * after_tone, 1, beacon.presence_symbols, guard, tone=True))
    return Layout(*runs)
