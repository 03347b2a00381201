"""A node that takes its readings from an inbox, and tells that inbox what the beacons ask for."""

import contextlib
from collections.abc import Collection
from pathlib import Path

from sdr_comac.launcher.setup import Setup
from sdr_comac.link.beacon import Beacon, BeaconFlags
from sdr_comac.node.member import Member
from sdr_comac.readings.live.inbox import Inbox, Limits


class InboxMember(Member):
    """Readings must suit the functions that its run has asked for, or else its own flowgraph's."""

    def __init__(self, setup: Setup, index: int, path: Path) -> None:
        self._own_limits = _stated_limits(setup)
        self._inbox = inbox = Inbox(path, setup.node_name(index), self._own_limits)
        self._asked: set[Limits] = set()
        self._asked_in_run: int | None = None
        super().__init__(setup.roster.members[index].addresses, index, inbox.read, inbox.hear_run)

    def follow(self, beacon: Beacon) -> None:
        super().follow(beacon)
        begins_round = beacon.parts and BeaconFlags.NEW_RESULT in beacon.flags
        if begins_round or beacon.run != self._asked_in_run:
            self._asked, self._asked_in_run = set(), beacon.run
        for part in beacon.parts:
            with contextlib.suppress(ValueError):  # The node says so when it is to follow that.
                self._asked.add(_limits_in(part.definition))
        self._inbox.limits = _widest(self._asked) if self._asked else self._own_limits

    def close(self) -> None:
        """Close the inbox."""
        self._inbox.close()


def _stated_limits(setup: Setup) -> Limits:
    """Return what the node's flowgraph or flags say. Defaults need not be the fusion center's."""
    stated = setup.flowgraph.network.model_fields_set
    aggregates = [scheme.aggregate for scheme in setup.schemes]
    limits = _widest([Limits(each.length or 1, *each.domain) for each in aggregates])
    if "function" not in stated:
        limits = limits._replace(length=None)
    if "range" not in stated:
        limits = Limits(limits.length)
    return limits


def _limits_in(definition: str) -> Limits:
    """Read a function's definition, as `scheme.definition` writes it.

    >>> _limits_in("ofdm vector_mean -1 2.5 length=7850")
    Limits(length=7850, low=-1.0, high=2.5)
    """
    _, _, low, high, *pairs = definition.split()
    parameters = dict(pair.split("=") for pair in pairs)
    return Limits(int(parameters.get("length", 1)), float(low), float(high))


def _widest(limits: Collection[Limits]) -> Limits:
    """A reading is of use if any function takes it. All functions have one length."""
    lengths, lows, highs = zip(*limits, strict=True)
    return Limits(lengths[0], min(lows), max(highs))
