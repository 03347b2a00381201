"""The uplink block that a beacon asks for: where each slot is sent, and where it is measured.

    head tone | report | each part's data slots | soundings | answers | tail tone

The head and the tail are the presence tones, and `link.presence` explains them and the report.

Bursts start anywhere within one guard of the block's origin. A random-phase slot is measured over
a window that covers every burst. A tone is held for a guard longer and measured where all bursts
overlap, where the tones are orthogonal.
"""

from dataclasses import dataclass
from functools import lru_cache

from sdr_comac.link.beacon import Beacon, Inversion
from sdr_comac.link.presence import answer_symbols


@dataclass(frozen=True)
class Slots:
    """A run of equal slots. Positions are in symbols from the start of a burst, or the origin.

    Attributes:
        gap: For packets, which are found within their windows: the room between two slots. It
            need only cover how far the nodes' starts differ, so the windows overlap.
    """

    start: int
    count: int
    symbols: int
    guard: int
    tone: bool
    gap: int | None = None

    @property
    def period(self) -> int:
        """From one slot to the next."""
        return self.symbols + (self.guard if self.gap is None else self.gap)

    @property
    def sent_symbols(self) -> int:
        """How long a node sends in one slot."""
        return self.symbols + self.guard if self.tone else self.symbols

    @property
    def window_symbols(self) -> int:
        """How long the receiver measures one slot."""
        return self.symbols if self.tone else self.symbols + self.guard

    @property
    def window_start(self) -> int:
        """Where the first slot's window opens."""
        return self.start + (self.guard if self.tone else 0)

    @property
    def end(self) -> int:
        """Where the last slot's window closes, and the next run may start."""
        return self.start + (self.count - 1) * self.period + self.symbols + self.guard

    def middle(self, slot: float) -> float:
        """Return the time of a slot's middle."""
        return self.start + slot * self.period + self.sent_symbols / 2


@dataclass(frozen=True)
class Layout:
    """All slots of one pass, in order. A run that the pass does not have has a count of 0."""

    head: Slots
    report: Slots
    data: tuple[Slots, ...]
    soundings: Slots
    answers: Slots
    tail: Slots

    @property
    def burst_symbols(self) -> int:
        """The length of a burst."""
        return self.tail.end

    @property
    def block_symbols(self) -> int:
        """From the origin to the end of the latest burst."""
        return self.tail.end + self.tail.guard


class Runs:
    """Puts runs of slots one after another."""

    def __init__(self, guard: int) -> None:
        self._guard, self._end, self._after_tone = guard, 0, False

    def add(self, count: int, symbols: int, tone: bool, gap: int | None = None) -> Slots:
        """Return the next run."""
        start = self._end
        if self._after_tone and not tone:
            # A late tone runs one guard into the next slot. A tone's window opens after that guard,
            # but a random-phase slot's would cover it.
            start += self._guard
        run = Slots(start, count, symbols, self._guard, tone, gap)
        if count:
            self._end, self._after_tone = run.end, tone
        return run

    def add_tail(self, symbols: int) -> Slots:
        """Return a last tone that rises out of silence, so that its edge can show lost samples."""
        if self._after_tone:
            self._end += self._guard
        return self.add(1, symbols, tone=True)


@lru_cache(maxsize=4)
def layout_of(beacon: Beacon) -> Layout:
    """Lay out the block that a beacon announces."""
    runs, symbols = Runs(beacon.guard_symbols), beacon.presence_symbols
    head, report = runs.add(1, symbols, tone=True), runs.add(1, symbols, tone=True)
    data = []
    for part in beacon.parts:
        tone = beacon.tones and part.gap_symbols is None
        data.append(runs.add(part.query.num_slots, part.query.slot_symbols, tone, part.gap_symbols))
    soundings = runs.add(len(Inversion) if beacon.soundings else 0, symbols, tone=True)
    answers = runs.add(len(beacon.questions), answer_symbols(len(beacon.calls), symbols), tone=True)
    return Layout(head, report, tuple(data), soundings, answers, runs.add_tail(symbols))


def recall_slot(beacon: Beacon) -> Slots:
    """Return the one slot of a late node's recall. Its guard allows for the beacon's error too."""
    return Slots(0, 1, beacon.presence_symbols, 2 * beacon.guard_symbols, tone=True)
