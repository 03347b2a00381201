"""The beacon's payload, version 1: what nodes need to answer one pass.

A frame is a head, a body, any probes, an optional counter and tag, and a CRC-32; little-endian.
The head has its own check byte, so that a receiver can trust the length before the rest arrives.
"""

import hmac
import struct
import zlib
from dataclasses import dataclass, field
from enum import IntFlag
from typing import NamedTuple

from sdr_comac.link.query import PowerMap, Query

VERSION = 1
MAX_PROBES = 64
ROUND_MODULUS = 1 << 32
LEVEL_STEP_DB = 0.01
CORRECTION_STEP_DB = 0.004
MAX_CORRECTION_DB = 65.0
TAG_BYTES = 8
COUNTER_EPOCH_S = 1_700_000_000
"""The counter is the fusion center's clock, in milliseconds from this Unix time."""

_HEAD = struct.Struct("<BBB")
_BODY = struct.Struct("<HIHBHBffHIIIIIHHhhh")
_PROBE = struct.Struct("<Hh")
_COUNTER_BYTES = 6
PROBE_BYTES = _PROBE.size
HEAD_BYTES = _HEAD.size + 1
MIN_FRAME_BYTES = HEAD_BYTES + _BODY.size + 4


class BeaconFlags(IntFlag):
    """The head's flags."""

    NONE = 0
    NEW_RESULT = 1
    """The first pass of a round, or of a step of start-up."""
    TONES = 2
    """Data and probes use each node's tone, not random phases."""
    CALIBRATED = 4
    """Only nodes with a settled correction may send data."""
    AUTHENTICATED = 8
    """The frame has a counter and a tag."""


class Probe(NamedTuple):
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
        count_symbols: Length of the count slot; 0 where presence tones count the nodes.
        presence_symbols, probe_symbols: Of a presence tone (0: nobody answers), and of a probe.
        level_db, presence_level_db, probe_level_db: Of a data power of 1, and of the other two.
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
    presence_symbols: int = 0
    probe_symbols: int = 0
    level_db: float = 0.0
    presence_level_db: float = 0.0
    probe_level_db: float = 0.0
    probes: tuple[Probe, ...] = ()
    counter: int = 0

    @property
    def tones(self) -> bool:
        """Data and probes use tones."""
        return BeaconFlags.TONES in self.flags

    def encode(self, key: bytes | None = None) -> bytes:
        """Return the frame, authenticated if there is a key. Levels are rounded to their steps."""
        flags = self.flags & ~BeaconFlags.AUTHENTICATED
        head = _HEAD.pack(
            VERSION, flags | (BeaconFlags.AUTHENTICATED * bool(key)), len(self.probes)
        )
        query = self.query
        levels = (self.level_db, self.presence_level_db, self.probe_level_db)
        frame = head + _check_byte(head)
        frame += _BODY.pack(
            *(self.network, self.round % ROUND_MODULUS, self.num_nodes, self.function, self.digest),
            *(query.power_map, *query.parameters, query.num_slots, query.slot_symbols),
            *(self.turnaround_symbols, self.next_symbols, self.guard_symbols),
            *(self.count_symbols, self.presence_symbols, self.probe_symbols),
            *(round(level_db / LEVEL_STEP_DB) for level_db in levels),
        )
        for node, correction_db, settled in self.probes:
            frame += _PROBE.pack(node, 2 * round(correction_db / CORRECTION_STEP_DB) + settled)
        if key:
            frame += self.counter.to_bytes(_COUNTER_BYTES, "little")
            frame += _tag(frame, key)
        return frame + zlib.crc32(frame).to_bytes(4, "little")


def frame_length(head: bytes) -> int | None:
    """Return a frame's length in bytes from its start, or None if that is no version 1 head."""
    version, flags, num_probes = _HEAD.unpack_from(head)
    if head[_HEAD.size : HEAD_BYTES] != _check_byte(head[: _HEAD.size]):
        return None
    if version != VERSION or num_probes > MAX_PROBES:
        return None
    authentication = _COUNTER_BYTES + TAG_BYTES if flags & BeaconFlags.AUTHENTICATED else 0
    return MIN_FRAME_BYTES + int(num_probes) * PROBE_BYTES + authentication


def decode(frame: bytes) -> Beacon | None:
    """Parse a frame, or return None if it is damaged. This does not check the tag."""
    if len(frame) < MIN_FRAME_BYTES or frame_length(frame) != len(frame):
        return None
    if zlib.crc32(frame[:-4]) != int.from_bytes(frame[-4:], "little"):
        return None
    _, flags, num_probes = _HEAD.unpack_from(frame)
    network, round_, nodes, function, digest, power_map, origin, span, *rest = _BODY.unpack_from(
        frame, HEAD_BYTES
    )
    slots, slot_symbols, turnaround, next_symbols, guard, count, presence, probe, *levels = rest
    if power_map > max(PowerMap):
        return None
    probes_start = HEAD_BYTES + _BODY.size
    probes_end = probes_start + num_probes * _PROBE.size
    signed = flags & BeaconFlags.AUTHENTICATED
    return Beacon(
        flags=BeaconFlags(flags),
        network=network,
        round=round_,
        num_nodes=nodes,
        function=function,
        digest=digest,
        query=Query(slots, slot_symbols, (origin, span), PowerMap(power_map)),
        turnaround_symbols=turnaround,
        next_symbols=next_symbols,
        guard_symbols=guard,
        count_symbols=count,
        presence_symbols=presence,
        probe_symbols=probe,
        level_db=levels[0] * LEVEL_STEP_DB,
        presence_level_db=levels[1] * LEVEL_STEP_DB,
        probe_level_db=levels[2] * LEVEL_STEP_DB,
        probes=tuple(
            Probe(node, (packed >> 1) * CORRECTION_STEP_DB, bool(packed & 1))
            for node, packed in _PROBE.iter_unpack(frame[probes_start:probes_end])
        ),
        counter=int.from_bytes(frame[probes_end:][:_COUNTER_BYTES], "little") if signed else 0,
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
