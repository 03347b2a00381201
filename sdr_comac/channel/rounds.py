"""Where rounds begin, for the impairments that count them: block fading, drift and interferers.

The air learns that as a node would, by decoding the beacons. So it works behind any driver.
"""

import bisect
from collections import deque

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.link.beacon import BeaconFlags
from sdr_comac.link.search import BeaconSearch
from sdr_comac.phy.modem import Modem


class Rounds:
    """Counts epochs: rounds, and steps of start-up.

    Attributes:
        number: The round that the latest beacon with data named. None during start-up.
    """

    def __init__(self, modem: Modem) -> None:
        self.number: int | None = None
        self._modem, self._latest = modem, 0
        self._starts: deque[int] = deque([0], maxlen=16)

    def epoch(self, time: int) -> int:
        """Return the epoch at a time."""
        return self._latest - (len(self._starts) - bisect.bisect_right(self._starts, time))

    def watch(self, samples: Samples, at: int) -> None:
        """Look for beacons in what the fusion center sends."""
        padded = np.concatenate([samples, np.zeros(64, np.complex64)])
        for found in BeaconSearch(self._modem).feed(padded, 0):
            if found.beacon.parts:
                self.number = found.beacon.round
            if BeaconFlags.NEW_RESULT in found.beacon.flags:
                self._starts.append(max(at, self._starts[-1]))
                self._latest += 1
