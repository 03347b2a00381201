"""One node's place in the network, which it learns from the fusion center, and its sensor."""

import logging
from collections.abc import Callable, Sequence

from sdr_comac.arrays import Reading
from sdr_comac.link.beacon import Beacon, BeaconFlags, Probe, name_hash
from sdr_comac.link.presence import Report
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Contribution, Emission

log = logging.getLogger(__name__)

EAGER_ROUNDS, LONGEST_WAIT_ROUNDS = 8, 64
"""A node asks to join in each of its first rounds, then ever more seldom: it may be no member."""


class Member:
    """One node. A radio may stand in for several.

    Args:
        addresses: What it answers to, its own name first.
        key: Under which its radio's state keeps its correction.
    """

    def __init__(
        self, addresses: Sequence[str], key: int, sensor: Callable[[int], Reading | None]
    ) -> None:
        self.name, self.key, self._sensor = addresses[0], key, sensor
        self.hashes = [name_hash(address) for address in addresses]
        self._invitation: Probe | None = None
        self._membership = self._waited_rounds = self._round = -1
        self._reading: Reading | None = None
        self._judged: tuple[Scheme | None, bool] = None, False
        self._complaints: set[str] = set()

    @property
    def index(self) -> int | None:
        """Its index under the latest beacon's membership, if it has been invited."""
        return self._invitation.node if self._invitation else None

    def follow(self, beacon: Beacon) -> None:
        """Give up an index that no longer holds, and count the rounds without one."""
        if beacon.membership != self._membership or (self.index or 0) >= beacon.num_nodes:
            self._membership, self._invitation, self._waited_rounds = beacon.membership, None, 0
        if (
            not self._invitation
            and beacon.query.num_slots
            and BeaconFlags.NEW_RESULT in beacon.flags
        ):
            self._waited_rounds += 1
            if self._waited_rounds == EAGER_ROUNDS:
                log.warning(
                    "the fusion center does not invite %r: is it in its flowgraph?", self.name
                )

    @property
    def asks_to_join(self) -> bool:
        """It has no index, and should say so in this round."""
        waited = self._waited_rounds
        due = waited <= EAGER_ROUNDS or waited.bit_count() == 1 or waited % LONGEST_WAIT_ROUNDS == 0
        return due and not self._invitation

    def probed(self, beacon: Beacon) -> tuple[int, Probe] | None:
        """Return its probe in a beacon, with that probe's slot, and accept any invitation.

        Only a random-phase probe invites, as only that shows two nodes of one name.
        """
        if not beacon.tones and beacon.probe_symbols:
            named = [probe for probe in beacon.probes if probe.name in self.hashes]
            if choices := named + ([self._invitation] if self._invitation else []):
                self._invitation = min(choices, key=lambda probe: self.hashes.index(probe.name))
        return next(((k, p) for k, p in enumerate(beacon.probes) if p.node == self.index), None)

    def emissions(self, beacon: Beacon, scheme: Scheme | str) -> Sequence[Emission] | Report:
        """Return what to send, or why there is nothing. All passes of a round get one reading."""
        assert self._invitation is not None
        if self._round != beacon.round or BeaconFlags.NEW_RESULT in beacon.flags:
            self._round, self._reading = beacon.round, self._sensor(beacon.round)
            self._judged = None, False
        if isinstance(scheme, str):
            return self._cannot_follow(scheme)
        if self._reading is None:
            return Report.NO_READING
        if self._judged[0] is not scheme:  # A long vector takes many passes, and is checked once.
            self._judged = scheme, scheme.aggregate.accepts(self._reading)
        if not self._judged[1]:
            return Report.OUT_OF_RANGE
        try:
            node, weights = self._invitation.node, self._invitation.weights
            own = Contribution(node, self._reading, weights[beacon.function] if weights else 1.0)
            emissions = scheme.modulate(own, beacon.query)
            if not all(0 <= each.slot < beacon.query.num_slots for each in emissions or ()):
                raise ValueError("it sends in a slot that the pass does not have")
        except (
            Exception
        ) as error:  # A user's scheme may fail in any way, and so may a forged query.
            return self._cannot_follow(f"its scheme fails here: {error!r}")
        return Report.OUT_OF_RANGE if emissions is None else emissions

    def _cannot_follow(self, why: str) -> Report:
        if why not in self._complaints and len(self._complaints) < LONGEST_WAIT_ROUNDS:
            self._complaints.add(why)
            log.warning("%r cannot follow the fusion center: %s", self.name, why)
        return Report.CANNOT_FOLLOW
