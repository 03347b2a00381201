"""Finds beacons for a node that need not know in which modem they come."""

from collections.abc import Sequence

from sdr_comac.link.search import BeaconSearch, Detection
from sdr_comac.phy.modem import Modem
from sdr_comac.radio.base import Block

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

    @property
    def needs_until(self) -> int:
        """A beacon is under way that ends at this time, if that is still to come."""
        return self._searches[self.modem].needs_until

    def feed(self, block: Block) -> list[Detection]:
        """Return the beacons that end in a block."""
        trying = self._searched_s >= FORGET_S and (self._searched_s - FORGET_S) // TURN_S % 2 == 0
        self._searched_s += len(block.samples) / self._rate_hz
        found = []
        for modem in self._searches if trying else [self.modem]:
            if block.lost:
                self._searches[modem] = BeaconSearch(modem)
            found += self._searches[modem].feed(block.samples, block.time)
        return found

    def keep(self, modem: Modem) -> None:
        """Note that a beacon of the node's own network came in this modem."""
        self.modem, self._searched_s = modem, 0.0
