"""A radio on the ZeroMQ channel emulator."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np
import zmq

from sdr_comac.common.arrays import Samples
from sdr_comac.common.security import SecuritySpec
from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio import wire
from sdr_comac.radio.base import Block
from sdr_comac.radio.frames import readable, receive_frames, send_frames
from sdr_comac.radio.sockets import dial
from sdr_comac.radio.wire import FLOAT_RX_GAIN_DB, Flags, Header, Kind, capabilities_of

log = logging.getLogger(__name__)

Role = Literal["node", "fusion", "receiver"]

_ASK_AGAIN_S = 0.5
_WARN_AFTER_S = 5.0


class Connection:
    """One socket to the emulator, for one radio or for a whole pool of them.

    It waits for an emulator that is not there yet, and finds one again that has been restarted.
    """

    def __init__(self, endpoint: str, security: SecuritySpec) -> None:
        self.endpoint = endpoint
        self.radios: list[EmulatorRadio] = []
        self._held: list[tuple[Header, bytes | memoryview]] | None = None
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        for option, value in (
            (zmq.IMMEDIATE, 1),
            (zmq.SNDHWM, 0),
            (zmq.RCVHWM, 0),
            (zmq.LINGER, 200),
            (zmq.RCVTIMEO, int(1000 * _ASK_AGAIN_S)),
            (zmq.RECONNECT_IVL, 50),
            (zmq.HEARTBEAT_IVL, 1000),
            (zmq.HEARTBEAT_TIMEOUT, 10_000),
            (zmq.CONNECT_TIMEOUT, 2000),
            (zmq.MAXMSGSIZE, wire.MAX_MESSAGE_BYTES),
        ):
            self._socket.setsockopt(option, value)
        dial(self._socket, endpoint, security)
        self._socket.poll(int(1000 * _ASK_AGAIN_S), zmq.POLLOUT)

    def send(self, header: Header, payload: bytes | memoryview = b"") -> bool:
        """Send a message, unless the emulator is away."""
        if self._held is not None:
            self._held.append((header, payload))
            return True
        try:
            send_frames(self._socket, header.pack(), payload)
        except zmq.Again:
            return False
        return True

    @contextmanager
    def batch(self) -> Iterator[None]:
        """Hold messages back and send them together, which wakes ZeroMQ's thread only once."""
        held = self._held = []
        try:
            yield
        finally:
            self._held = None
            for header, payload in held:
                self.send(header, payload)

    def poll(self) -> "EmulatorRadio | None":
        """Return a radio whose block has arrived, if there is one, without waiting."""
        while readable(self._socket):
            if radio := self._dispatch(receive_frames(self._socket)):
                return radio
        return None

    def receive(self) -> "EmulatorRadio":
        """Wait until some radio has been welcomed, or has its block, and return it."""
        silent_s = 0.0
        while True:
            try:
                frames = receive_frames(self._socket)
            except zmq.Again:
                reached = [each.ask() for each in self.radios]
                silent_s += _ASK_AGAIN_S
                if silent_s == _WARN_AFTER_S and not all(reached):
                    log.warning("waiting for the emulator at %s", self.endpoint)
                continue
            if radio := self._dispatch(frames):
                return radio

    def _dispatch(self, frames: list[memoryview]) -> "EmulatorRadio | None":
        try:
            header = wire.unpack_header(frames[0])
            radio = self.radios[header.radio] if header.radio < len(self.radios) else None
            return radio if radio and len(frames) == 2 and radio.take(header, frames[1]) else None
        except wire.WireError as error:
            raise RadioError(f"{self.endpoint} is no comac emulator: {error}") from None

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()


class EmulatorRadio:
    """The emulator's own `Radio`. `request` and `collect` are the two halves of `read`."""

    def __init__(
        self,
        connection: Connection,
        role: Role,
        index: int,
        rate_hz: float,
        name: str | None = None,
    ) -> None:
        self._connection = connection
        self._handle = len(connection.radios)
        self._hello = json.dumps(
            {"role": role, "index": index} | ({"name": name} if name else {})
        ).encode()
        self._rate_hz = rate_hz
        self._joined = self._open = self._rejoined = self._dropped_burst = False
        self._sequence = self._cursor = self._offset = 0
        self._pending: tuple[int, int] | None = None
        self._block: Block | None = None
        self._rx_gain_db, self._tx_gain_db = FLOAT_RX_GAIN_DB, 0.0
        self.capabilities = capabilities_of(0, realtime=False)
        connection.radios.append(self)
        self.ask()
        while not self._joined:
            connection.receive()

    def now(self) -> int:
        if self.capabilities.wall_clock:
            return self.read(0).time
        return self._cursor

    def read(self, count: int, start: int | None = None) -> Block:
        self.request(count, start)
        while self._block is None:
            self._connection.receive()
        return self.collect()

    def request(self, count: int, start: int | None = None) -> None:
        """Ask for a block. The connection's `receive` returns this radio once it is there."""
        self._sequence = (self._sequence + 1) % (1 << 32)
        self._pending = (count, self._cursor if start is None else max(start, -self._offset))
        self.ask()

    def collect(self) -> Block:
        """Return the block that has arrived."""
        block, self._block = self._block, None
        if block is None:
            raise RuntimeError("no block has arrived")
        return block

    def send(self, samples: Samples, at: int) -> None:
        when = max(at + self._offset, 0)
        header = Header(Kind.BURST, self._handle, 0, 0, when, len(samples), self._tx_gain_db)
        payload = np.ascontiguousarray(samples, np.complex64).view(np.uint8).data
        self._dropped_burst |= not self._connection.send(header, payload)

    def set_rx_gain(self, gain_db: float) -> float:
        self._rx_gain_db = float(np.clip(round(gain_db), *self.capabilities.rx_gain_range_db))
        return self._rx_gain_db

    def set_tx_gain(self, gain_db: float) -> float:
        self._tx_gain_db = float(np.clip(round(gain_db), *self.capabilities.tx_gain_range_db))
        return self._tx_gain_db

    def idle(self, duration_s: float) -> None:
        """On the sample-count clock the air stands still meanwhile."""
        end = time.monotonic() + duration_s
        while (left := end - time.monotonic()) > 0:
            self._connection.send(Header(Kind.PING, self._handle))
            time.sleep(min(left, 0.2))

    def close(self) -> None:
        if self._open:
            self._open = False
            self._connection.send(Header(Kind.BYE, self._handle))
            if not any(radio._open for radio in self._connection.radios):
                self._connection.close()

    def ask(self) -> bool:
        """Send, or send again, whatever this radio is waiting for an answer to."""
        if not self._joined:
            return self._connection.send(Header(Kind.HELLO, self._handle), self._hello)
        if self._pending is None:
            return True
        count, start = self._pending
        when, gain_db = max(start + self._offset, 0), self._rx_gain_db
        return self._connection.send(
            Header(Kind.READ, self._handle, 0, self._sequence, when, count, gain_db)
        )

    def take(self, header: Header, payload: memoryview) -> bool:
        """Handle one of the emulator's messages, and say whether a wait has ended."""
        if header.kind == Kind.SAMPLES and self._pending and header.sequence == self._sequence:
            start = header.time - self._offset
            lost = bool(header.flags & Flags.LOST.value) or self._rejoined
            late = bool(header.flags & Flags.LATE.value) or self._dropped_burst
            self._block = Block(wire.unpack_samples(header, payload), start, lost, late)
            self._cursor, self._pending = start + header.num_samples, None
            self._rejoined = self._dropped_burst = False
            return True
        if header.kind == Kind.REJOIN and self._joined:
            self._joined = False
            self.ask()
        elif header.kind == Kind.WELCOME and not self._joined:
            return self._welcome(header, json.loads(bytes(payload)))
        elif header.kind == Kind.ERROR:
            raise ConfigError(f"the emulator refuses: {str(payload, errors='replace')}")
        return False

    def _welcome(self, header: Header, air: dict[str, float]) -> bool:
        if air["sample_rate_hz"] != self._rate_hz:
            raise ConfigError(
                f"the emulator runs at {air['sample_rate_hz']:g} S/s, not {self._rate_hz:g}; "
                "give every process the same sample rate"
            )
        self._joined, self._rejoined, self._open = True, self._open, True
        self._offset = header.time - self._cursor
        if self._rejoined:
            log.info("rejoined the emulator at %s", self._connection.endpoint)
            self.ask()
            return False
        self.capabilities = capabilities_of(int(air["bits"]), realtime=bool(air["realtime"]))
        return True
