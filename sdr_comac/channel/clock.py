"""When a read may be served: by the count of samples, or by the wall clock.

Promises are compared in the air's time. What a radio asks and is told is in its own count.
"""

import heapq
import itertools
import time
from dataclasses import dataclass, field

from sdr_comac.channel.draws import RadioId, Role
from sdr_comac.channel.impairments.sample_clock import SampleClock
from sdr_comac.radio.wire import Header

BUFFER_S = 1.0
"""In real time, samples that have waited longer than this are lost, as in a driver's ring."""


@dataclass(eq=False)
class Peer:
    """A radio that has joined.

    Attributes:
        address, handle: Its socket, and its number on that socket.
        cursor: The end of the last block that it was served.
        lead: How far its bursts must lie after what it has read.
        read: The read that it waits for.
        promise: It sends nothing before this time of the air's.
        rivals: When each other socket that wants its role first asked, in seconds.
    """

    radio: RadioId
    address: bytes
    handle: int
    sample_clock: SampleClock
    cursor: int
    lead: int
    read: Header | None = None
    sequence: int | None = None
    late: bool = False
    heard_s: float = 0.0
    promise: int = field(init=False)
    rivals: dict[bytes, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.promise = self.sample_clock.air_time(self.cursor)

    @property
    def read_until(self) -> int:
        """The end of what it has been served or waits for, by its own count."""
        return self.read.time + self.read.num_samples if self.read else self.cursor


class Clock:
    """The sample-count clock. A read is served once all that it could hear have promised that far.

    Nodes hear only fusion centers, and those only nodes, so neither side waits for its own kind.
    """

    def __init__(self) -> None:
        self.nodes: dict[RadioId, Peer] = {}
        self.centers: dict[RadioId, Peer] = {}
        self.running = False
        self._latest = 0
        self._node_reads: list[tuple[int, int, Peer, Header]] = []
        self._arrivals = itertools.count()
        self._awaited: dict[Peer, set[Peer]] = {}

    def now(self) -> int:
        """Return the air's time, at which a radio joins."""
        return self._latest

    def find(self, radio: RadioId) -> Peer | None:
        """Return the peer that is this radio."""
        return self._side(radio).get(radio)

    def join(self, peer: Peer) -> None:
        """Add a radio."""
        self._side(peer.radio)[peer.radio] = peer
        self._await(peer)

    def leave(self, peer: Peer) -> None:
        """Remove a radio, and stop waiting for it."""
        del self._side(peer.radio)[peer.radio]
        peer.read = None
        self._awaited.pop(peer, None)
        for nodes in self._awaited.values():
            nodes.discard(peer)

    def request(self, peer: Peer, read: Header) -> None:
        """Note a read, and with it a promise."""
        peer.read = read
        peer.promise = peer.sample_clock.air_time(peer.read_until)
        if peer.radio.role == Role.NODE:
            heapq.heappush(self._node_reads, (peer.promise, next(self._arrivals), peer, read))
            self._await(peer)
        else:
            self._awaited[peer] = {n for n in self.nodes.values() if n.promise < peer.promise}

    def take_due(self) -> tuple[Peer, Header] | None:
        """Take one read that can be served, if there is any."""
        if not self.running:
            return None
        horizon = self._horizon()
        while self._node_reads and self._node_reads[0][0] <= horizon:
            _, _, peer, read = heapq.heappop(self._node_reads)
            if peer.read is read:
                return self._take(peer, read)
        for peer in self._awaited:
            if peer.read and self._center_may_read(peer, horizon):
                del self._awaited[peer]
                return self._take(peer, peer.read)
        return None

    def time_of(self, peer: Peer) -> int:
        """Return a radio's present, by its own count."""
        present = self._present(peer)
        return peer.read_until if present == peer.promise else peer.sample_clock.count_at(present)

    def oldest_readable(self, peer: Peer) -> int:
        """Return the earliest count that a radio can still read."""
        return peer.cursor

    def oldest_needed(self, side: dict[RadioId, Peer]) -> int:
        """Return the earliest time of the air's that anyone on one side will still read."""
        starts = (
            peer.sample_clock.air_time(peer.read.time if peer.read else self._next_read(peer))
            for peer in side.values()
        )
        return min(starts, default=self.now())

    def holding_up(self) -> list[Peer]:
        """Return the radios for which others wait."""
        nodes = set().union(*self._awaited.values()) if self.running else set()
        idle_centers = [] if self._awaited else list(self.centers.values())
        return [peer for peer in (*nodes, *idle_centers) if peer.read is None]

    def next_due_s(self) -> float | None:
        """Return how long it is until a read falls due with no message arriving."""
        return None

    def _side(self, radio: RadioId) -> dict[RadioId, Peer]:
        return self.nodes if radio.role == Role.NODE else self.centers

    def _present(self, peer: Peer) -> int:
        """Return a radio's present in the air's time. A fusion center's two devices share it."""
        if peer.radio.role == Role.NODE:
            return peer.promise
        number = peer.radio.number
        return max(
            center.promise for center in self.centers.values() if center.radio.number == number
        )

    def _next_read(self, peer: Peer) -> int:
        """Return the earliest count that a radio which waits for nothing will ask for."""
        return self.time_of(peer)

    def _await(self, peer: Peer) -> None:
        if peer.radio.role != Role.NODE:
            return
        for center, nodes in self._awaited.items():
            if peer.promise < center.promise:
                nodes.add(peer)
            else:
                nodes.discard(peer)

    def _horizon(self) -> int:
        # With no fusion center there is nothing to hear, and the nodes need not spin on noise.
        return min(map(self._present, self.centers.values()), default=-1)

    def _center_may_read(self, peer: Peer, horizon: int) -> bool:
        return not self._awaited[peer] and peer.promise <= horizon

    def _take(self, peer: Peer, read: Header) -> tuple[Peer, Header]:
        peer.cursor, peer.read = peer.read_until, None
        self._latest = max(self._latest, peer.promise)
        return peer, read


class WallClock(Clock):
    """Real time. Nobody is waited for, so a slow radio's burst is late and its samples get lost."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__()
        self._rate_hz = rate_hz
        self._started_s = time.monotonic()

    def now(self) -> int:
        return int((time.monotonic() - self._started_s) * self._rate_hz)

    def time_of(self, peer: Peer) -> int:
        return peer.sample_clock.count_at(self.now())

    def oldest_readable(self, peer: Peer) -> int:
        return max(peer.cursor, self.time_of(peer) - int(BUFFER_S * self._rate_hz))

    def holding_up(self) -> list[Peer]:
        return []

    def next_due_s(self) -> float | None:
        ends = [peer.promise for peer in self._awaited] + [end for end, *_ in self._node_reads[:1]]
        return (min(ends) - self.now()) / self._rate_hz if ends and self.running else None

    def _next_read(self, peer: Peer) -> int:
        return self.oldest_readable(peer)

    def _horizon(self) -> int:
        return self.now()

    def _center_may_read(self, peer: Peer, horizon: int) -> bool:
        return peer.promise <= horizon
