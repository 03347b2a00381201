"""Finds beacons for a node that need not know in which modem they come."""

import logging
from collections.abc import Sequence

from sdr_comac.link.beacon import VERSION
from sdr_comac.link.search import BeaconSearch, Detection
from sdr_comac.phy.modem import Modem
from sdr_comac.radio.base import Block

log = logging.getLogger(__name__)

ALIKE_HEADS, DAMAGED_BEACONS = 3, 8
"""What it takes to complain. A damaged head passes for one of some version once in 256 times."""
TURN_S = 0.5
"""A node without a modem tries all of them for so long, and then only the likeliest for as long,
in which a slow host catches up."""
FORGET_S = 60.0
"""After so long a search, the fusion center may have been started again with another modem."""


class Listener:
    """Searches with one modem once a beacon has come in it, and until then with several."""

    def __init__(self, modems: Sequence[Modem], rate_hz: float) -> None:
        self._searches = {modem: BeaconSearch(modem) for modem in modems}
        self._rate_hz, self.modem = rate_hz, modems[0]
        self._searched_s = FORGET_S
        self._complaints: set[str] = set()

    @property
    def needs_until(self) -> int:
        """A beacon is under way that ends at this time, if that is still to come."""
        return self._searches[self.modem].needs_until

    def feed(self, block: Block) -> list[Detection]:
        """Return the beacons that end in a block."""
        turn = (self._searched_s - FORGET_S) // TURN_S
        modems = list(self._searches) if turn >= 0 and turn % 2 == 0 else [self.modem]
        self._searched_s += len(block.samples) / self._rate_hz
        found = []
        for modem in modems:
            if block.lost:
                self._searches[modem] = BeaconSearch(modem)
            found += self._searches[modem].feed(block.samples, block.time)
            self._explain(self._searches[modem])
        return found

    def keep(self, modem: Modem) -> None:
        """Note that a beacon of the node's own network came in this modem."""
        self.modem, self._searched_s = modem, 0.0
        self._searches[modem].damaged = 0
        self._searches[modem].other_versions.clear()

    def _explain(self, search: BeaconSearch) -> None:
        """Say once why beacons that keep coming are not answered."""
        complaints = [
            f"they are of version {version}, and this node reads version {VERSION}. Run the same "
            "release on the fusion center and on its nodes"
            for version, count in search.other_versions.items()
            if count >= ALIKE_HEADS
        ]
        if search.damaged >= DAMAGED_BEACONS:
            complaints.append(
                "they arrive too weak to decode. Move this node, or raise network.beacon_spread"
            )
        for complaint in set(complaints) - self._complaints:
            self._complaints.add(complaint)
            log.warning("ignoring beacons: %s", complaint)
