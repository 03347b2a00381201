"""The beacon's payload, version 1: what nodes need to answer one pass.

A frame is a head, a body, any calls, an optional counter and tag, and a CRC-32; little-endian.
The head has its own check byte, so that a receiver can trust the length before the rest arrives.
"""

import hmac
import struct
import zlib
from dataclasses import dataclass, field
from enum import IntFlag
from typing import NamedTuple

from sdr_comac.scheme.query import PowerMap, Query

VERSION = 1
MAX_CALLS = 64
ROUND_MODULUS = 1 << 32
LEVEL_STEP_DB = 0.01
CORRECTION_STEP_DB = 0.004
MAX_CORRECTION_DB = 65.0
TAG_BYTES = 8
COUNTER_EPOCH_S = 1_700_000_000
"""The counter is the fusion center's clock, in milliseconds from this Unix time."""

_HEAD = struct.Struct("<BBB")
_BODY = struct.Struct("<HIHBHBffHIIIIIHHhhh")
_CALL = struct.Struct("<Hh")
_COUNTER_BYTES = 6
CALL_BYTES = _CALL.size
HEAD_BYTES = _HEAD.size + 1
MIN_FRAME_BYTES = HEAD_BYTES + _BODY.size + 4


class BeaconFlags(IntFlag):
    """The head's flags."""

    NONE = 0
    NEW_RESULT = 1
    """The first pass of a round, or of a step of start-up."""
    TONES = 2
    """Data and calls use each node's tone, not random phases."""
    CALIBRATED = 4
    """Only nodes with a settled correction may send data."""
    AUTHENTICATED = 8
    """The frame has a counter and a tag."""


class Call(NamedTuple):
    """Gives one node its gain correction, and a slot in which to be measured with it."""

    node: int
    correction_db: float
    settled: bool


@dataclass(frozen=True, kw_only=True)
class Beacon:
    """One pass's announcement. Lengths are in symbols.

    A level is the product of the beacon power that a node receives and the power that it is to
    send, both referred to its antenna port. The path then cancels, by reciprocity.

    Attributes:
        network: Nodes answer only their own network.
        round: The round's number, modulo 2**32.
        num_nodes: Indices in the network, which sets the number of tones.
        function, digest: The function's position in the flowgraph, and a hash of its definition.
        query: The power map, its centre and span, and the data slots.
        turnaround_symbols: From the beacon's end to the start of the nodes' bursts.
        next_symbols: From the beacon's end to the earliest start of the next.
        guard_symbols: By how much bursts may differ in their start.
        count_symbols: Length of the count slot; 0 where a roster counts the nodes.
        chip_symbols, call_symbols: Lengths of a roster chip (0: nobody answers), and of a call.
        level_db, chip_level_db, call_level_db: Levels of a data power of 1, a chip and a call.
        counter: Rises with every authenticated beacon, so that old ones can be refused.
    """

    network: int = 0
    flags: BeaconFlags = BeaconFlags.NONE
    round: int = 0
    num_nodes: int = 1
    function: int = 0
    digest: int = 0
    query: Query = field(default_factory=Query)
    turnaround_symbols: int = 0
    next_symbols: int = 0
    guard_symbols: int = 0
    count_symbols: int = 0
    chip_symbols: int = 0
    call_symbols: int = 0
    level_db: float = 0.0
    chip_level_db: float = 0.0
    call_level_db: float = 0.0
    calls: tuple[Call, ...] = ()
    counter: int = 0

    @property
    def tones(self) -> bool:
        """Data and calls use tones."""
        return BeaconFlags.TONES in self.flags

    def encode(self, key: bytes | None = None) -> bytes:
        """Return the frame, authenticated if there is a key. Levels are rounded to their steps."""
        flags = self.flags & ~BeaconFlags.AUTHENTICATED
        head = _HEAD.pack(VERSION, flags | (BeaconFlags.AUTHENTICATED * bool(key)), len(self.calls))
        query = self.query
        levels = (self.level_db, self.chip_level_db, self.call_level_db)
        frame = head + _check_byte(head)
        frame += _BODY.pack(
            *(self.network, self.round % ROUND_MODULUS, self.num_nodes, self.function, self.digest),
            *(query.power_map, query.first, query.second, query.num_slots, query.slot_symbols),
            *(self.turnaround_symbols, self.next_symbols, self.guard_symbols),
            *(self.count_symbols, self.chip_symbols, self.call_symbols),
            *(round(level_db / LEVEL_STEP_DB) for level_db in levels),
        )
        for node, correction_db, settled in self.calls:
            frame += _CALL.pack(node, 2 * round(correction_db / CORRECTION_STEP_DB) + settled)
        if key:
            frame += self.counter.to_bytes(_COUNTER_BYTES, "little")
            frame += _tag(frame, key)
        return frame + zlib.crc32(frame).to_bytes(4, "little")


def frame_length(head: bytes) -> int | None:
    """Return a frame's length in bytes from its start, or None if that is no version 1 head."""
    version, flags, num_calls = _HEAD.unpack_from(head)
    if head[_HEAD.size : HEAD_BYTES] != _check_byte(head[: _HEAD.size]):
        return None
    if version != VERSION or num_calls > MAX_CALLS:
        return None
    authentication = _COUNTER_BYTES + TAG_BYTES if flags & BeaconFlags.AUTHENTICATED else 0
    return MIN_FRAME_BYTES + int(num_calls) * CALL_BYTES + authentication


def decode(frame: bytes) -> Beacon | None:
    """Parse a frame, or return None if it is damaged. This does not check the tag."""
    if len(frame) < MIN_FRAME_BYTES or frame_length(frame) != len(frame):
        return None
    if zlib.crc32(frame[:-4]) != int.from_bytes(frame[-4:], "little"):
        return None
    _, flags, num_calls = _HEAD.unpack_from(frame)
    body = _BODY.unpack_from(frame, HEAD_BYTES)
    if body[5] > max(PowerMap):
        return None
    calls_start = HEAD_BYTES + _BODY.size
    calls_end = calls_start + num_calls * _CALL.size
    signed = flags & BeaconFlags.AUTHENTICATED
    return Beacon(
        flags=BeaconFlags(flags),
        network=body[0],
        round=body[1],
        num_nodes=body[2],
        function=body[3],
        digest=body[4],
        query=Query(PowerMap(body[5]), *body[6:10]),
        turnaround_symbols=body[10],
        next_symbols=body[11],
        guard_symbols=body[12],
        count_symbols=body[13],
        chip_symbols=body[14],
        call_symbols=body[15],
        level_db=body[16] * LEVEL_STEP_DB,
        chip_level_db=body[17] * LEVEL_STEP_DB,
        call_level_db=body[18] * LEVEL_STEP_DB,
        calls=tuple(
            Call(node, (packed >> 1) * CORRECTION_STEP_DB, bool(packed & 1))
            for node, packed in _CALL.iter_unpack(frame[calls_start:calls_end])
        ),
        counter=int.from_bytes(frame[calls_end:][:_COUNTER_BYTES], "little") if signed else 0,
    )


def is_authentic(frame: bytes, key: bytes) -> bool:
    """Check an undamaged frame's tag: HMAC-SHA-256 of all before it, cut to 64 bits."""
    end = len(frame) - 4 - TAG_BYTES
    signed = bool(frame[1] & BeaconFlags.AUTHENTICATED)
    return signed and hmac.compare_digest(frame[end:-4], _tag(frame[:end], key))


def short_hash(text: str) -> int:
    """Return the 16 bits by which a beacon names a network or a function's definition."""
    return zlib.crc32(text.encode()) & 0xFFFF


def _tag(message: bytes, key: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")[:TAG_BYTES]


def _check_byte(head: bytes) -> bytes:
    return bytes([zlib.crc32(head) & 0xFF])
