"""One node's place in the network, which it learns from the fusion center, and its sensor."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Reading
from sdr_comac.link.beacon import Beacon, BeaconFlags, Call, Inversion, Part, name_hash
from sdr_comac.link.presence import Report
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Contribution, Emission

log = logging.getLogger(__name__)

EAGER_ROUNDS, LONGEST_WAIT_ROUNDS = 8, 64
"""A node asks to join in each of its first rounds, then ever more seldom: it may be no member."""
MAX_COMPLAINTS = 64


class Member:
    """One node. A radio may stand in for several.

    Args:
        addresses: What it answers to, its own name first.
        key: Under which its radio's state keeps its correction.
        hear_run: Is told every beacon's `run`, before any reading is asked for.

    Attributes:
        correction_db, settled, inversion: As in its latest call.
    """

    def __init__(
        self,
        addresses: Sequence[str],
        key: int,
        sensor: Callable[[int], Reading | None],
        hear_run: Callable[[int], None] | None = None,
    ) -> None:
        self._hear_run = hear_run
        self.name, self.key, self._sensor = addresses[0], key, sensor
        self.hashes = [name_hash(address) for address in addresses]
        self.correction_db, self.settled, self.inversion = 0.0, False, Inversion.LATEST
        self._invitation: Call | None = None
        self._membership = self._waited_rounds = -1
        self._round: tuple[int, int] | None = None
        self._reading: Reading | None = None
        self._accepted: dict[Scheme, bool] = {}
        self._complaints: set[str] = set()

    @property
    def index(self) -> int | None:
        """Its index under the latest beacon's membership, if it has been invited."""
        return self._invitation.node if self._invitation else None

    def follow(self, beacon: Beacon) -> None:
        """Give up an index that no longer holds, and count the rounds without one."""
        if self._hear_run:
            self._hear_run(beacon.run)
        if beacon.membership != self._membership or (self.index or 0) >= beacon.num_nodes:
            self._membership, self._invitation, self._waited_rounds = beacon.membership, None, 0
            self.correction_db, self.settled, self.inversion = 0.0, False, Inversion.LATEST
        if not self._invitation and beacon.parts and BeaconFlags.NEW_RESULT in beacon.flags:
            self._waited_rounds += 1
            if self._waited_rounds == EAGER_ROUNDS:
                log.warning(
                    "the fusion center does not invite %r: is it in its flowgraph?", self.name
                )

    @property
    def asks_to_join(self) -> bool:
        """It has no index, and should say so in this round."""
        waited = self._waited_rounds
        power_of_two = waited.bit_count() == 1
        due = waited <= EAGER_ROUNDS or power_of_two or waited % LONGEST_WAIT_ROUNDS == 0
        return due and not self._invitation

    def take_call(self, beacon: Beacon) -> int | None:
        """Obey its call in a beacon, which may invite it. Return its position among the calls."""
        for call in beacon.calls:
            if call.node == self.index and call.name and call.name not in self.hashes:
                self._invitation = None  # Its place is being offered under another name.
        # Of all invitations to any of its addresses, it keeps the one to the foremost address.
        choices = [call for call in beacon.calls if call.name in self.hashes]
        if self._invitation:
            choices.append(self._invitation)
        if choices:
            self._invitation = min(choices, key=lambda call: self.hashes.index(call.name))
        for position, call in enumerate(beacon.calls):
            if call.node == self.index:
                self.correction_db, self.settled = call.correction_db, call.settled
                self.inversion = call.inversion
                return position
        return None

    def begin_pass(self, beacon: Beacon) -> None:
        """Read the sensor, if a round begins. All passes of a round get one reading."""
        if self._round != (beacon.run, beacon.round) or BeaconFlags.NEW_RESULT in beacon.flags:
            self._round, self._reading = (beacon.run, beacon.round), self._sensor(beacon.round)
            self._accepted = {}

    def emissions(
        self, part: Part, scheme: Scheme | str, **known: Any
    ) -> Sequence[Emission] | Report:
        """Return what to send for one function, or why there is nothing.

        `known` is the rest of its `Contribution`.
        """
        assert self._invitation is not None
        if isinstance(scheme, str):
            return self._excuse(Report.CANNOT_FOLLOW, f"cannot follow the fusion center: {scheme}")
        if self._reading is None:
            return Report.NO_READING
        if scheme not in self._accepted:  # A long vector takes many passes, and is checked once.
            self._accepted[scheme] = scheme.aggregate.accepts(self._reading)
        if not self._accepted[scheme]:
            length, wanted = np.size(self._reading), scheme.aggregate.length or 1
            if length == wanted:
                return Report.OUT_OF_RANGE
            why = f"has a reading of length {length}, but the function's length is {wanted}"
            return self._excuse(Report.WRONG_LENGTH, why)
        try:
            node, weights = self._invitation.node, self._invitation.weights
            weight = weights[part.function] if weights else 1.0
            own = Contribution(node, self._reading, weight, **known)
            emissions = scheme.modulate(own, part.query)
            if not all(0 <= each.slot < part.query.num_slots for each in emissions or ()):
                raise ValueError("it sends in a slot that the pass does not have")
        except Exception as error:  # A user's scheme may fail in any way, as may a forged query.
            why = f"cannot follow the fusion center: its scheme fails here: {error!r}"
            return self._excuse(Report.CANNOT_FOLLOW, why)
        return Report.OUT_OF_RANGE if emissions is None else emissions

    def _excuse(self, report: Report, why: str) -> Report:
        if why not in self._complaints and len(self._complaints) < MAX_COMPLAINTS:
            self._complaints.add(why)
            log.warning("%r %s", self.name, why)
        return report
