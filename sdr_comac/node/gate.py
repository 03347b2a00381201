"""Which beacons a node obeys."""

import logging
import time
from functools import lru_cache
from itertools import pairwise

from sdr_comac.link.beacon import (
    COUNTER_EPOCH_S,
    SHIFT_STEP,
    Beacon,
    Part,
    is_authentic,
    short_hash,
)
from sdr_comac.link.layout import layout_of
from sdr_comac.link.pilots import pilot_symbols
from sdr_comac.link.presence import min_presence_symbols
from sdr_comac.link.query import PowerMap
from sdr_comac.link.search import Detection
from sdr_comac.link.timing import NUM_PILOTS
from sdr_comac.node.spec import NodeSettings
from sdr_comac.phy.modem import Modem
from sdr_comac.radio.wire import MAX_SAMPLES

log = logging.getLogger(__name__)

FAR_BEHIND_MS = 600_000
"""A counter this far behind is not going to catch up soon. Empirical."""
MAX_PHASES, MAX_LEVEL_DB, MAX_RAISE_DB = 1024, 330.0, 100.0


class Gate:
    """Lets through this network's beacons: with a key, only authentic ones, and each only once."""

    def __init__(self, settings: NodeSettings, counter: int) -> None:
        self.counter = counter
        self._network = short_hash(settings.network)
        self._key = settings.key
        self._max_age_s = settings.max_beacon_age_s
        self._complaints: set[str] = set()
        self._way_out = ""

    @property
    def keyed(self) -> bool:
        """The network has a key."""
        return self._key is not None

    def admits(self, found: Detection) -> bool:
        """Judge a beacon. Each kind of refusal is logged once."""
        if found.beacon.network != self._network:
            return False
        complaint = self._unauthentic(found)
        if not (complaint or _is_possible(found.beacon, found.modem)):
            complaint = "they ask for an impossible burst"
        if complaint and complaint not in self._complaints:
            self._complaints.add(complaint)
            log.warning("ignoring beacons: %s", complaint)
        return complaint is None

    def _unauthentic(self, found: Detection) -> str | None:
        if self._key is None:
            return None
        if not is_authentic(found.frame, self._key):
            return "they are not signed with the network key"
        counter = found.beacon.counter
        if counter <= self.counter:
            return self._stale(counter)
        if self._max_age_s and time.time() - COUNTER_EPOCH_S - counter / 1000 > self._max_age_s:
            return "they are older than security.max_beacon_age_s"
        self.counter = counter
        return None

    def _stale(self, counter: int) -> str:
        if self.counter - counter < FAR_BEHIND_MS:
            return "they are no newer than one heard before"
        self._way_out = self._way_out or (
            f"their counter is {(self.counter - counter) / 3.6e6:.1f} h behind one heard before. "
            "Either they are replayed, or the fusion center's clock was set back and it has lost "
            f"its store; then start it with --min-beacon-counter {self.counter + FAR_BEHIND_MS}"
        )
        return self._way_out


@lru_cache(maxsize=2)
def _is_possible(beacon: Beacon, modem: Modem) -> bool:
    """Say whether a node can do what a beacon asks, in bounded time and memory."""
    nodes, length = beacon.num_nodes, pilot_symbols(modem)
    times = (beacon.next_symbols, beacon.turnaround_symbols, beacon.recall_symbols)
    if not (
        0 < nodes <= MAX_SAMPLES
        and max(times) <= MAX_SAMPLES
        and len(beacon.pilots) <= NUM_PILOTS
        and all(later - start >= length for start, later in pairwise(beacon.pilots))
        and all(start < beacon.turnaround_symbols for start in beacon.pilots)
        and abs(beacon.nominal_db) < MAX_LEVEL_DB
    ):
        return False
    if not beacon.presence_symbols:
        return True
    oversampled = modem.waveform.samples_per_symbol > 1 and not beacon.tones
    return (
        4 * layout_of(beacon).burst_symbols <= MAX_SAMPLES
        and beacon.presence_symbols >= min_presence_symbols(nodes, oversampled)
        and beacon.phases <= MAX_PHASES
        and abs(beacon.presence_level_db) < MAX_RAISE_DB
        and abs(beacon.tone_shift * SHIFT_STEP) < 0.1
        and all(c.node < nodes and abs(c.correction_db) < MAX_RAISE_DB for c in beacon.calls)
        and all(_part_is_possible(part, beacon) for part in beacon.parts)
    )


def _part_is_possible(part: Part, beacon: Beacon) -> bool:
    query = part.query
    on_tones = beacon.tones and part.gap_symbols is None
    least_slots = 2 if query.counts_nodes else 1
    return (
        abs(part.level_db) < MAX_RAISE_DB
        and query.num_slots >= least_slots
        and query.slot_symbols >= (beacon.num_nodes if on_tones else 1)
        and (part.gap_symbols or 0) <= beacon.guard_symbols
        and sum(map(abs, query.parameters)) < float("inf")
        and (query.power_map == PowerMap.NONE or query.counts_nodes or query.span > 0)
    )
