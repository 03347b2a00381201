"""The emulator's ZeroMQ server: radios join, send bursts and read blocks."""

import json
import logging
import math
import time
from collections import deque
from itertools import islice

import numpy as np
import zmq

from sdr_comac.channel.air import Air
from sdr_comac.channel.clock import Clock, Peer, WallClock
from sdr_comac.channel.draws import RadioId, Role
from sdr_comac.channel.places import FIRST_NEW_PLACE, Places
from sdr_comac.channel.spec import MAX_AIR_SAMPLES, AirSpec
from sdr_comac.channel.streams import Injector, Tap
from sdr_comac.common.security import SecuritySpec
from sdr_comac.radio import wire
from sdr_comac.radio.frames import readable, receive_frames, send_frames
from sdr_comac.radio.sockets import listen
from sdr_comac.radio.wire import Flags, Header, Kind, WireError

log = logging.getLogger(__name__)

JOIN_GRACE_S = 5.0
"""How long a fusion center is held at time 0 for nodes that have not joined yet."""
MAX_FUSION_RADIOS = 8
MAX_AHEAD_SAMPLES = 1 << 28
SLOW_HOST_SAMPLES_PER_S = 2e5
"""What all nodes together compute on a host that is badly loaded. Empirical."""
_SWEEP_S, _HEARTBEAT_S = 0.1, 1.0


class Emulator:
    """Serves one network's air.

    The clock starts once every radio of the network has joined, so that a seed gives the same
    run whatever the order of their start. Only with `join_grace_s` does it start without some.
    """

    def __init__(
        self, spec: AirSpec, security: SecuritySpec, join_grace_s: float | None = JOIN_GRACE_S
    ) -> None:
        channel, rate_hz, self.air = spec.channel, spec.rate_hz, Air(spec)
        self._tap = Tap(channel.tap, security) if channel.tap else None
        self._injector = Injector(channel.inject, security) if channel.inject else None
        if self._injector:
            self.air.interferers.append(self._injector)
        self.clock = WallClock(rate_hz) if channel.realtime else Clock()
        self._num_nodes, self._num_stations = spec.num_nodes, spec.num_radios
        self._timeout_s, self._join_grace_s = channel.peer_timeout_s, join_grace_s
        self._start_by_s, self._places = math.inf, Places(spec.names, spec.num_nodes)
        self._welcome = json.dumps(
            {
                "sample_rate_hz": rate_hz,
                "carrier_hz": channel.carrier_hz,
                "realtime": channel.realtime,
                "bits": spec.impairments.bits,
                "lead_samples": spec.lead_samples,
            }
        ).encode()
        self._peers: dict[tuple[bytes, int], Peer] = {}
        # Answers that go out together wake ZeroMQ's thread once. That pays where nodes are pooled.
        self._batch = min(1 + self._num_nodes // 64, 8)
        self._heard_s: dict[bytes, float] = {}
        """When each socket last spoke: a node that queues in a busy pool is not a dead one."""
        self._swept_s = self._warned_s = 0.0
        self._pass_samples: deque[int] = deque(maxlen=4)
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
        for option, value in (
            (zmq.ROUTER_MANDATORY, 1),
            (zmq.SNDHWM, 2 * self._num_nodes + 100),
            (zmq.LINGER, 0),
            (zmq.BACKLOG, 1024),
            (zmq.HEARTBEAT_IVL, int(1000 * _HEARTBEAT_S)),
            (zmq.HEARTBEAT_TIMEOUT, int(1000 * channel.peer_timeout_s)),
            (zmq.MAXMSGSIZE, wire.MAX_MESSAGE_BYTES),
        ):
            self._socket.setsockopt(option, value)
        self.endpoint = listen(self._socket, channel.endpoint, security)

    def run(self) -> None:
        """Serve until interrupted."""
        while True:
            self.step()

    def step(self) -> None:
        """Handle one message, or else serve a few reads, or else wait a little for either.

        Messages go first. Bursts are then worked on while other nodes compute theirs, and not all
        at the end with the other cores idle.
        """
        if frames := self._next_message():
            address, header = bytes(frames[0]), Header(Kind.ERROR)
            try:
                if len(frames) != 3:
                    raise WireError(f"a message has 2 frames, not {len(frames) - 1}")
                header = wire.unpack_header(frames[1])
                self._handle(address, header, frames[2])
            except WireError as error:
                self._refuse(address, header, error)
        elif due := list(islice(iter(self.clock.take_due, None), self._batch)):
            self._serve(due)
        else:
            due_s = self.clock.next_due_s()
            wait_s = _SWEEP_S if due_s is None else min(max(due_s, 0.0), _SWEEP_S)
            self._socket.poll(math.ceil(1000 * wait_s))
        if time.monotonic() - self._swept_s > _SWEEP_S:
            self._sweep()

    def close(self) -> None:
        """Close the sockets."""
        for part in (self._socket, self._tap, self._injector):
            if part is not None:
                part.close()

    def _next_message(self) -> list[memoryview] | None:
        return receive_frames(self._socket) if readable(self._socket) else None

    def _handle(self, address: bytes, header: Header, payload: memoryview) -> None:
        peer = self._peers.get((address, header.radio))
        if header.kind == Kind.HELLO:
            peer = peer or self._join(address, header.radio, payload)
            if peer:
                self._answer(peer, Header(Kind.WELCOME, time=peer.cursor), self._welcome)
        elif peer is None:
            if header.kind == Kind.READ:
                self._send(address, Header(Kind.REJOIN, header.radio, 0, header.sequence), b"")
        elif header.kind == Kind.READ:
            self._read(peer, header)
        elif header.kind == Kind.BURST:
            self._burst(peer, header, payload)
        elif header.kind == Kind.BYE:
            self._drop(peer, None)
        elif header.kind != Kind.PING:
            raise WireError(f"a radio sends no message of kind {header.kind}")
        if peer and header.kind != Kind.BYE:
            peer.heard_s = self._heard_s[address] = time.monotonic()

    def _join(self, address: bytes, handle: int, payload: memoryview) -> Peer | None:
        """Return the new peer, or None if it is to ask again."""
        try:
            hello = json.loads(bytes(payload[:1024]))
            radio = RadioId(Role[hello["role"].upper()], int(hello["index"]))
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise WireError('HELLO needs JSON such as {"role": "node", "index": 0}') from None
        limit = FIRST_NEW_PLACE if radio.role == Role.NODE else MAX_FUSION_RADIOS
        if not 0 <= radio.number < limit:
            raise WireError(f"there is no {radio}: this air has indices 0 to {limit - 1}")
        if radio.role == Role.NODE and isinstance(name := hello.get("name"), str):
            radio = RadioId(Role.NODE, self._places.take(name, radio.number, self._is_occupied))
        if radio.role != Role.NODE and (holder := self._connected(radio)):
            self._contest(holder, address)
            return None
        if previous := self.clock.find(radio):
            self._drop(previous, "has joined anew")
        own_clock, lead = self.air.draws.sample_clock(radio), self.air.lead_samples(radio)
        peer = Peer(radio, address, handle, own_clock, own_clock.count_at(self.clock.now()), lead)
        self._peers[address, handle] = peer
        self.clock.join(peer)
        if self.clock.running:
            log.info("%s joined", radio)
        elif radio.role == Role.FUSION and self._join_grace_s is not None:
            self._start_by_s = time.monotonic() + self._join_grace_s
        self.clock.running |= (
            bool(self.clock.centers) and len(self.clock.nodes) >= self._num_stations
        )
        return peer

    def _is_occupied(self, place: int) -> bool:
        return self._connected(RadioId(Role.NODE, place)) is not None

    def _connected(self, radio: RadioId) -> Peer | None:
        if peer := self.clock.find(radio):
            # A ping that cannot be delivered drops the radio.
            self._answer(peer, Header(Kind.PING), b"")
        return self.clock.find(radio)

    def _contest(self, holder: Peer, address: bytes) -> None:
        """Refuse a second fusion center, once it is certain that the first still runs.

        The first's host may have lost power, which leaves its connection open for a while. So it
        must have spoken since the second first asked, or have outlasted the heartbeat's timeout.
        """
        now_s = time.monotonic()
        asked_s = holder.rivals.setdefault(address, now_s)
        has_spoken = self._heard_s.get(holder.address, 0.0) > asked_s
        if has_spoken or now_s - asked_s > self._timeout_s + 2 * _HEARTBEAT_S:
            del holder.rivals[address]
            raise WireError(
                f"another fusion center is running on this emulator, as {holder.radio}; stop that "
                "one, or give each network an emulator and a channel.endpoint of its own"
            )

    def _read(self, peer: Peer, header: Header) -> None:
        if header.sequence == peer.sequence:
            return
        peer.sequence = header.sequence
        if not header.num_samples:
            self._serve([(peer, header._replace(time=self.clock.time_of(peer)))])
            return
        if peer.radio.role != Role.NODE:
            self._pass_samples.append(header.num_samples)
        oldest = max(self.clock.oldest_readable(peer), peer.read.time if peer.read else 0)
        if header.time < oldest:
            header = header._replace(time=oldest, flags=Flags.LOST)
        self.clock.request(peer, header)

    def _burst(self, peer: Peer, header: Header, payload: memoryview) -> None:
        samples, now = wire.unpack_samples(header, payload), self.clock.time_of(peer)
        parts = samples.view(np.float32)
        if not (len(samples) and parts.min() > -1e3 and parts.max() < 1e3):
            raise WireError("a burst needs samples, all of them numbers with full scale at 1")
        if header.time - now > MAX_AHEAD_SAMPLES or self.air.stored_samples > 2 * MAX_AIR_SAMPLES:
            raise WireError("the burst is too far ahead, or too many are waiting")
        if header.time < now + peer.lead:
            peer.late = True
        else:
            exact = bool(header.flags & Flags.EXACT.value)
            self.air.transmit(peer.radio, samples, header.time, header.gain_db, exact=exact)

    def _serve(self, reads: list[tuple[Peer, Header]]) -> None:
        blocks = [
            self.air.receive(peer.radio, read.time, read.num_samples, read.gain_db)
            if read.num_samples
            else np.zeros(0, np.complex64)
            for peer, read in reads
        ]
        for (peer, read), samples in zip(reads, blocks, strict=True):
            flags = (read.flags & Flags.LOST.value) | (Flags.LATE.value if peer.late else 0)
            peer.late, peer.heard_s = False, time.monotonic()
            answer = read._replace(kind=Kind.SAMPLES, flags=flags)
            self._answer(peer, answer, samples.view(np.uint8).data)
            if peer.radio.role != Role.NODE:
                self._forget()
                if self._tap and peer.radio.number == 0:
                    self._tap.publish(samples)

    def _forget(self) -> None:
        for_fusion = self.clock.oldest_needed(self.clock.centers)
        self.air.forget(min(self.clock.oldest_needed(self.clock.nodes), for_fusion), for_fusion)

    def _sweep(self) -> None:
        """Find out whether those that hold up the clock are still there."""
        now_s = time.monotonic()
        # If this process itself was stopped, the others' silence means nothing.
        stalled, self._swept_s = now_s - self._swept_s > self._timeout_s / 2, now_s
        self.clock.running |= now_s > self._start_by_s
        # A long burst takes long to compute. ZeroMQ's heartbeat finds a process that has gone.
        work = max(self._pass_samples, default=0) * len(self.clock.nodes)
        patience_s = self._timeout_s + work / SLOW_HOST_SAMPLES_PER_S
        reached: set[bytes] = set()  # One ping tells of all the nodes that share a socket.
        for peer in self.clock.holding_up():
            silent_s = now_s - max(peer.heard_s, self._heard_s.get(peer.address, 0))
            if stalled:
                peer.heard_s = now_s
            elif silent_s > patience_s and not readable(self._socket):
                self._drop(peer, f"has been silent for {patience_s:.3g} s")
            elif peer.address in reached or now_s - peer.heard_s <= _SWEEP_S:
                continue
            elif self._connected(peer.radio):
                reached.add(peer.address)
        if isinstance(self.clock, WallClock):
            self._forget()

    def _answer(self, peer: Peer, header: Header, payload: bytes | memoryview) -> None:
        sent = self._send(peer.address, header._replace(radio=peer.handle), payload)
        if sent is False or (sent is None and header.kind != Kind.PING):
            self._drop(peer, "is gone")

    def _send(self, address: bytes, header: Header, payload: bytes | memoryview) -> bool | None:
        """Return True if sent, None if the radio's queue is full, and False if it is gone."""
        try:
            send_frames(self._socket, address, header.pack(), payload)
        except zmq.Again:
            return None
        except zmq.ZMQError:
            return False
        return True

    def _drop(self, peer: Peer, why: str | None) -> None:
        if self._peers.pop((peer.address, peer.handle), None):
            self.clock.leave(peer)
            self._heard_s.pop(peer.address, None)
            if why:
                log.info("%s %s", peer.radio, why)

    def _refuse(self, address: bytes, header: Header, error: WireError) -> None:
        self._send(
            address, Header(Kind.ERROR, header.radio, 0, header.sequence), str(error).encode()
        )
        if time.monotonic() - self._warned_s > 1.0:
            self._warned_s = time.monotonic()
            log.warning("refused a message: %s", error)
