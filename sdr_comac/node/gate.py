"""Which beacons a node obeys."""

import logging
import time
from functools import lru_cache

from sdr_comac.link.beacon import COUNTER_EPOCH_S, VERSION, Beacon, is_authentic, short_hash
from sdr_comac.link.layout import Sounding, layout_of
from sdr_comac.link.pilots import pilot_starts, pilot_symbols
from sdr_comac.link.presence import min_presence_symbols
from sdr_comac.link.query import PowerMap
from sdr_comac.link.search import Detection
from sdr_comac.node.spec import NodeSettings
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.prediction import NUM_PILOTS
from sdr_comac.radio.wire import MAX_SAMPLES

log = logging.getLogger(__name__)

FAR_BEHIND_MS = 600_000
"""A counter this far behind is not going to catch up soon. Empirical."""
MAX_PHASES, MAX_LEVEL_DB = 1024, 330.0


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
        complaint = self._unauthentic(found) or _unusable(found.beacon, found.modem)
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
def _unusable(beacon: Beacon, modem: Modem) -> str | None:
    if beacon.version != VERSION:
        return "they are from an older release; upgrade the fusion center"
    query, layout, nodes = beacon.query, layout_of(beacon), beacon.num_nodes
    slots = [run.symbols for run in (layout.data, layout.probes) if run.count]
    oversampled = modem.waveform.samples_per_symbol > 1
    timed = max(beacon.next_symbols, beacon.turnaround_symbols) <= MAX_SAMPLES and (
        not beacon.pilots
        or (
            beacon.pilots == NUM_PILOTS
            and beacon.pilot_spacing_symbols >= pilot_symbols(modem)
            and pilot_starts(beacon)[-1] < beacon.turnaround_symbols
        )
    )
    answerable = (
        4 * layout.burst_symbols <= MAX_SAMPLES
        and beacon.presence_symbols >= min_presence_symbols(nodes, oversampled)
        and beacon.soundings <= len(Sounding)
        and beacon.phases <= MAX_PHASES
        and max(map(abs, (beacon.level_db, beacon.presence_level_db, beacon.probe_level_db)))
        < MAX_LEVEL_DB
        and all(p.node < nodes and abs(p.correction_db) <= MAX_LEVEL_DB for p in beacon.probes)
        and min(slots, default=nodes) >= (nodes if beacon.tones else 1)
        and sum(map(abs, query.parameters)) < float("inf")
        and (query.power_map == PowerMap.NONE or query.num_slots > query.counts_nodes)
        and (query.power_map == PowerMap.NONE or query.counts_nodes or query.span > 0)
    )
    possible = timed and nodes > 0 and (answerable or not beacon.presence_symbols)
    return None if possible else "they ask for an impossible burst"
