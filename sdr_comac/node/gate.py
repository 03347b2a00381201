"""Which beacons a node obeys."""

import logging
import time

from sdr_comac.link.beacon import COUNTER_EPOCH_S, Beacon, is_authentic, short_hash
from sdr_comac.link.layout import PRESENCE_STATES, layout_of
from sdr_comac.link.query import PowerMap
from sdr_comac.link.search import Detection
from sdr_comac.node.spec import NodeSettings
from sdr_comac.radio.wire import MAX_SAMPLES

log = logging.getLogger(__name__)

FAR_BEHIND_MS = 600_000
"""A counter this far behind is not going to catch up soon. Empirical."""


class Gate:
    """Lets through this network's beacons: with a key, only authentic ones, and each only once."""

    def __init__(self, settings: NodeSettings, counter: int) -> None:
        self.counter = counter
        self._network = short_hash(settings.network)
        self._digests = settings.digests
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
        complaint = self._unauthentic(found) or self._unusable(found.beacon)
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

    def _unusable(self, beacon: Beacon) -> str | None:
        query, layout = beacon.query, layout_of(beacon)
        if beacon.digest not in self._digests[beacon.function : beacon.function + 1]:
            return "the fusion center's function, range or scheme differs from this flowgraph's"
        if not beacon.presence_symbols:
            return None
        slots = [run.symbols for run in (layout.data, layout.probes) if run.count]
        possible = (
            4 * layout.burst_symbols <= MAX_SAMPLES
            and 4 * max(beacon.next_symbols, beacon.turnaround_symbols) <= 4 * MAX_SAMPLES
            and beacon.presence_symbols >= PRESENCE_STATES * layout.num_tone_groups > 0
            and min(slots, default=1 << 16) >= (beacon.num_nodes if beacon.tones else 1)
            and sum(map(abs, query.parameters)) < float("inf")
            and (query.power_map == PowerMap.NONE or query.num_slots > query.counts_nodes)
            and (query.power_map == PowerMap.NONE or query.counts_nodes or query.span > 0)
        )
        return None if possible else "they ask for an impossible burst"
