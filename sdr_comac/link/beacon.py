"""The beacon's payload, version 2: all that a node needs to answer one pass.

A frame is a head, a body, an optional counter and tag, and a CRC-32. The head has its own check
byte, so that a receiver can trust the length before the rest arrives. See docs/formats.md.
"""

import hashlib
import hmac
import struct
import zlib
from dataclasses import dataclass, field
from enum import IntFlag
from functools import lru_cache
from typing import Any, NamedTuple

from sdr_comac.link import beacon_v1
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.link.varint import Reader, counted, signed, unsigned

VERSION = 2
ROUND_MODULUS = 1 << 32
LEVEL_STEP_DB, CORRECTION_STEP_DB, MAX_CORRECTION_DB = 0.01, 0.004, 65.0
HEAD_BYTES, TAG_BYTES, NAME_BYTES, PREFIX_BYTES = 4, 8, 6, 3
MIN_FRAME_BYTES, MAX_FRAME_BYTES, MIN_INVITATION_BYTES = 47, 1 << 15, NAME_BYTES + 4
COUNTER_EPOCH_S = 1_700_000_000
"""The counter is the fusion center's clock, in milliseconds from this Unix time."""

_HEAD, _IDENTITY, _PARAMETERS = struct.Struct("<BH"), struct.Struct("<BHI"), struct.Struct("<ff")
_WEIGHT = struct.Struct("<d")
_COUNTER_BYTES, _CRC_BYTES = 6, 4
_COUNTS = (
    *("round", "num_nodes", "phases", "function", "turnaround_symbols", "next_symbols"),
    *("guard_symbols", "presence_symbols", "probe_symbols", "soundings", "pilots"),
    *("pilot_delay_symbols", "pilot_spacing_symbols"),
)
_LEVELS = ("level_db", "presence_level_db", "probe_level_db")


class BeaconFlags(IntFlag):
    """What a pass is like."""

    NONE = 0
    NEW_RESULT = 1
    """The first pass of a round, or of a step of start-up."""
    TONES = 2
    """Data and probes use each node's tone, not random phases."""
    CALIBRATED = 4
    """Only nodes with a settled correction may send data."""
    AUTHENTICATED = 8
    """The frame has a counter and a tag."""
    REPEAT = 16
    """This pass takes the place of the last one with data, which was spoilt."""
    MOVING = 32
    """Nodes invert their predicted or their mean gain, and not the beacon's."""
    COMPLEX = 64
    """Nodes undo the channel's phase too."""
    UNINVERTED = 128
    """Nodes take no account of fading."""


class Probe(NamedTuple):
    """Gives one node its gain correction, and a slot in which to be measured with it.

    With a `name`, it is an invitation: the node of that name learns its index from it, and its
    weight in each function if any has weights.
    """

    node: int
    correction_db: float
    settled: bool
    name: bytes = b""
    weights: tuple[float, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Beacon:
    """One pass's announcement. Lengths are in symbols, and times count from the beacon's end.

    A level is the product of the beacon power that a node receives and the power that it is to
    send, both referred to its antenna port. The path then cancels, by reciprocity.

    Attributes:
        network: Nodes answer only their own network.
        membership: A hash of all names and weights. An index holds only while it is the same.
        round: The round's number, modulo 2**32.
        phases: The size of the PSK set, or 0 for continuous phases.
        function, definition: The function's position, and its scheme, name, range and parameters.
        turnaround_symbols, next_symbols: Until the bursts start, and the earliest next beacon.
        guard_symbols: By how much bursts may differ in their start.
        presence_symbols, probe_symbols: Of a presence tone (0: nobody answers), and of a probe.
        count_symbols: Of version 1's slot that counted more than 128 nodes.
        level_db, presence_level_db, probe_level_db: Of a data power of 1, and of the other two.
        soundings: How many tones follow the data, by which the nodes' gains are measured.
        pilots, pilot_delay_symbols, pilot_spacing_symbols: The pilots that follow the beacon.
        predicting: A bit per node, the first node's highest: predict, or else take the mean gain.
        later: In a sweep of probes, the start of the first name in each pass still to come.
        counter: Rises with every authenticated beacon, so that old ones can be refused.
    """

    version: int = VERSION
    flags: BeaconFlags = BeaconFlags.NONE
    network: int = 0
    membership: int = 0
    round: int = 0
    num_nodes: int = 1
    phases: int = 0
    function: int = 0
    definition: str = ""
    query: Query = field(default_factory=Query)
    turnaround_symbols: int = 0
    next_symbols: int = 0
    guard_symbols: int = 0
    presence_symbols: int = 0
    probe_symbols: int = 0
    count_symbols: int = 0
    level_db: float = 0.0
    presence_level_db: float = 0.0
    probe_level_db: float = 0.0
    soundings: int = 0
    pilots: int = 0
    pilot_delay_symbols: int = 0
    pilot_spacing_symbols: int = 0
    predicting: bytes = b""
    later: bytes = b""
    probes: tuple[Probe, ...] = ()
    counter: int = 0

    @property
    def tones(self) -> bool:
        """Data and probes use tones."""
        return BeaconFlags.TONES in self.flags

    @property
    def moving(self) -> bool:
        """The channel is taken to move."""
        return BeaconFlags.MOVING in self.flags

    def predicts(self, node: int) -> bool:
        """Say whether a node is to invert its predicted gain."""
        byte, bit = divmod(node, 8)
        return byte < len(self.predicting) and bool(self.predicting[byte] << bit & 0x80)

    def encode(self, key: bytes | None = None) -> bytes:
        """Return the frame, authenticated if there is a key. Levels are rounded to their steps."""
        flags = self.flags & ~BeaconFlags.AUTHENTICATED | BeaconFlags.AUTHENTICATED * bool(key)
        query = self.query
        body = _IDENTITY.pack(flags, self.network, self.membership)
        body += unsigned(*(getattr(self, name) % ROUND_MODULUS for name in _COUNTS))
        body += signed(*(round(getattr(self, name) / LEVEL_STEP_DB) for name in _LEVELS))
        body += unsigned(query.num_slots, query.slot_symbols, query.power_map)
        body += _PARAMETERS.pack(*query.parameters) + counted(query.payload)
        body += b"".join(map(counted, (self.definition.encode(), self.predicting, self.later)))
        body += unsigned(len(self.probes))
        for node, correction_db, settled, name, weights in self.probes:
            body += unsigned(node) + signed(2 * round(correction_db / CORRECTION_STEP_DB) + settled)
            body += counted(name) + unsigned(len(weights)) + b"".join(map(_WEIGHT.pack, weights))
        if key:
            body += self.counter.to_bytes(_COUNTER_BYTES, "little")
        head = _HEAD.pack(VERSION, HEAD_BYTES + len(body) + TAG_BYTES * bool(key) + _CRC_BYTES)
        frame = head + _check_byte(head) + body
        frame += _tag(frame, key) if key else b""
        return frame + zlib.crc32(frame).to_bytes(_CRC_BYTES, "little")


def frame_length(head: bytes) -> int | None:
    """Return a frame's length in bytes from its start, or None if that is no beacon's head."""
    version, length = _HEAD.unpack_from(head)
    if head[_HEAD.size : HEAD_BYTES] != _check_byte(head[: _HEAD.size]):
        return None
    if version == 1:
        return beacon_v1.frame_length(head[1], head[2])
    return (
        int(length) if version == VERSION and MIN_FRAME_BYTES <= length <= MAX_FRAME_BYTES else None
    )


@lru_cache(maxsize=2)  # In one process, every party decodes the same frame.
def decode(frame: bytes) -> Beacon | None:
    """Parse a frame of either version, or return None if it is damaged. The tag is not checked."""
    if len(frame) < MIN_FRAME_BYTES or frame_length(frame) != len(frame):
        return None
    if zlib.crc32(frame[:-_CRC_BYTES]) != int.from_bytes(frame[-_CRC_BYTES:], "little"):
        return None
    try:
        return _parse(Reader(frame[HEAD_BYTES:])) if frame[0] == VERSION else _parse_v1(frame)
    except ValueError:
        return None


def _parse(body: Reader) -> Beacon:
    flags, network, membership = map(int, body.fixed(_IDENTITY))
    named: dict[str, Any] = {name: body.unsigned() for name in _COUNTS}
    named |= {name: body.signed() * LEVEL_STEP_DB for name in _LEVELS}
    slots, symbols, power_map = body.unsigned(), body.unsigned(), PowerMap(body.unsigned())
    first, second = body.fixed(_PARAMETERS)
    named["query"] = Query(slots, symbols, (first, second), power_map, body.counted())
    named["definition"] = body.counted().decode()
    named["predicting"], named["later"] = body.counted(), body.counted()
    named["probes"] = tuple(
        _probe(body.unsigned(), body.signed())._replace(
            name=body.counted(),
            weights=tuple(body.fixed(_WEIGHT)[0] for _ in range(body.unsigned())),
        )
        for _ in range(body.unsigned())
    )
    if flags & BeaconFlags.AUTHENTICATED:
        named["counter"] = int.from_bytes(body.take(_COUNTER_BYTES), "little")
    return Beacon(flags=BeaconFlags(flags), network=network, membership=membership, **named)


def _parse_v1(frame: bytes) -> Beacon:
    named, levels, probes = beacon_v1.fields(frame)
    named |= {name: level * LEVEL_STEP_DB for name, level in zip(_LEVELS, levels, strict=True)}
    named["probes"] = tuple(_probe(*probe) for probe in probes)
    return Beacon(version=1, flags=BeaconFlags(frame[1]), **named)


def _probe(node: int, packed: int) -> Probe:
    return Probe(node, (packed >> 1) * CORRECTION_STEP_DB, bool(packed & 1))


def is_authentic(frame: bytes, key: bytes) -> bool:
    """Check an undamaged frame's tag: HMAC-SHA-256 of all before it, cut to 64 bits."""
    end = len(frame) - _CRC_BYTES - TAG_BYTES
    has_tag = bool(frame[HEAD_BYTES] & BeaconFlags.AUTHENTICATED)
    return has_tag and hmac.compare_digest(frame[end:-_CRC_BYTES], _tag(frame[:end], key))


def short_hash(text: str) -> int:
    """Return the 16 bits by which a beacon names a network."""
    return zlib.crc32(text.encode()) & 0xFFFF


def name_hash(name: str) -> bytes:
    """Return the bytes by which a probe names a node."""
    return hashlib.sha256(name.encode()).digest()[:NAME_BYTES]


def by_position(index: int, *, named: bool = False) -> str:
    """Return how a member is called by its position. Any node answers that, if it is not `named`.

    A member that has a name is called so only as a last resort, and only nameless nodes answer.
    """
    return f"{'?' if named else '#'}{index}"


def _tag(message: bytes, key: bytes) -> bytes:
    return hmac.digest(key, message, "sha256")[:TAG_BYTES]


def _check_byte(head: bytes) -> bytes:
    return bytes([zlib.crc32(head) & 0xFF])
