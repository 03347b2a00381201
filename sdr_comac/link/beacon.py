"""The beacon's payload, version 3: all that a node needs to answer one pass.

A frame is a head, a body, an optional counter and tag, and a CRC-32. The head has its own check
byte, so that a receiver can trust the length before the rest arrives. See docs/formats.md.
"""

import hashlib
import hmac
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from functools import lru_cache
from typing import Any, NamedTuple

from sdr_comac.link.query import PowerMap, Query
from sdr_comac.link.varint import Reader, counted, signed, unsigned

VERSION = 3
ROUND_MODULUS = 1 << 32
LEVEL_STEP_DB, CORRECTION_STEP_DB, MAX_CORRECTION_DB = 0.01, 0.004, 65.0
SHIFT_STEP = 1 / 1024
"""Of `Beacon.tone_shift`, in symbol rates."""
HEAD_BYTES, TAG_BYTES, NAME_BYTES, PREFIX_BYTES = 4, 8, 6, 3
MIN_FRAME_BYTES, MAX_FRAME_BYTES, MIN_INVITATION_BYTES = 32, 1 << 15, NAME_BYTES + 4
COUNTER_EPOCH_S = 1_700_000_000
"""The counter is the fusion center's clock, in milliseconds from this Unix time."""

_HEAD, _IDENTITY, _PARAMETERS = struct.Struct("<BH"), struct.Struct("<BHI"), struct.Struct("<ff")
_WEIGHT = struct.Struct("<d")
_COUNTER_BYTES, _CRC_BYTES = 6, 4
_COUNTS = (
    *("run", "round", "num_nodes", "phases", "turnaround_symbols", "next_symbols"),
    *("recall_symbols", "guard_symbols", "presence_symbols"),
)
_LEVELS = ("nominal_db", "presence_level_db")


class BeaconFlags(IntFlag):
    """What a pass is like."""

    NONE = 0
    NEW_RESULT = 1
    """The first pass of a round, or of a step of start-up."""
    TONES = 2
    """Nodes send their data on tones of their own, and their presence tones lie on those."""
    EVERYONE = 4
    """Every node answers, and not only those that are called."""
    AUTHENTICATED = 8
    """The frame has a counter and a tag."""
    SOUNDINGS = 16
    """Nodes send a tone for each `Inversion`."""
    COMPLEX = 64
    """Nodes undo the channel's phase too."""
    UNINVERTED = 128
    """Nodes take no account of fading."""


class Inversion(IntEnum):
    """The gain that a node divides its power by."""

    LATEST = 0
    """That of the beacon."""
    PREDICTED = 1
    MEAN = 2


class Question(IntEnum):
    """What the nodes that are called answer with one hexadecimal digit: see `link.answers`."""

    PICK = 0
    UPLINK_HIGH = 1
    UPLINK_LOW = 2
    DOWNLINK_HIGH = 3
    DOWNLINK_LOW = 4
    OFFSET_HIGH = 5
    OFFSET_MIDDLE = 6
    OFFSET_LOW = 7


class Call(NamedTuple):
    """Tells one node how to set its power. It sends data only once it has been told `settled`.

    With a `name`, it is an invitation: the node of that name learns its index from it, and its
    weight in each function if any has weights.
    """

    node: int
    correction_db: float = 0.0
    settled: bool = False
    inversion: Inversion = Inversion.LATEST
    name: bytes = b""
    weights: tuple[float, ...] = ()


class Place(NamedTuple):
    """Where a part belongs in its result. It replaces all parts from that place on.

    Attributes:
        step: Counts the scheme's queries.
        piece: Counts the passes among which one query's symbols are spread.
    """

    step: int = 0
    piece: int = 0


@dataclass(frozen=True)
class Part:
    """One function's share of a pass.

    Attributes:
        function, definition: The function's position, and its scheme, name, range and parameters.
        level_db: Of a data power of 1.
        gap_symbols: For packets: the room between their slots, which is less than a guard.
        extra: Its symbols are beyond the result's own, as those of a repeat are.
    """

    function: int
    definition: str
    query: Query
    level_db: float = 0.0
    gap_symbols: int | None = None
    place: Place = Place()  # noqa: RUF009
    extra: bool = False


@dataclass(frozen=True, kw_only=True)
class Beacon:
    """One pass's announcement. Lengths are in symbols, and times count from the beacon's end.

    Attributes:
        network: Nodes answer only their own network.
        membership: A hash of all names and weights. An index holds only while it is the same.
        run: Tells apart the fusion centers whose caller numbers the rounds; 0 for any other.
        round: The round's number, modulo 2**32.
        phases: The size of the PSK set, or 0 for continuous phases.
        nominal_db: The level that all others count from. It is the product of the beacon power
            that a node receives and the power that it is to send, both referred to its antenna
            port. The path then cancels, by reciprocity.
        turnaround_symbols, next_symbols: Until the bursts start, and the earliest next beacon.
        recall_symbols: When a node that keeps being late may say so; 0 for never.
        guard_symbols: By how much bursts may differ in their start.
        presence_symbols, presence_level_db: Of every tone that is no data. 0: nobody answers.
        tone_shift: Moves all tones off the band's steady lines, in steps of `SHIFT_STEP`.
        pilots: When each of the pilots that follow starts.
        later: Where calls take several passes, in the order of the names: how the first name
            begins in each pass that is still to come.
        counter: Rises with every authenticated beacon, so that old ones can be refused.
    """

    flags: BeaconFlags = BeaconFlags.NONE
    network: int = 0
    membership: int = 0
    run: int = 0
    round: int = 0
    num_nodes: int = 1
    phases: int = 0
    nominal_db: float = 0.0
    turnaround_symbols: int = 0
    next_symbols: int = 0
    recall_symbols: int = 0
    guard_symbols: int = 0
    presence_symbols: int = 0
    presence_level_db: float = 0.0
    tone_shift: int = 0
    pilots: tuple[int, ...] = ()
    questions: tuple[Question, ...] = ()
    later: bytes = b""
    parts: tuple[Part, ...] = ()
    calls: tuple[Call, ...] = ()
    counter: int = 0

    @property
    def tones(self) -> bool:
        """Data goes on tones."""
        return BeaconFlags.TONES in self.flags

    @property
    def for_everyone(self) -> bool:
        """Every node is to answer."""
        return BeaconFlags.EVERYONE in self.flags

    @property
    def soundings(self) -> bool:
        """Nodes are to sound each way of inverting."""
        return BeaconFlags.SOUNDINGS in self.flags

    def encode(self, key: bytes | None = None) -> bytes:
        """Return the frame, authenticated if there is a key. Levels are rounded to their steps."""
        flags = self.flags & ~BeaconFlags.AUTHENTICATED
        if key:
            flags |= BeaconFlags.AUTHENTICATED
        body = _IDENTITY.pack(flags, self.network, self.membership)
        body += unsigned(*(getattr(self, name) % ROUND_MODULUS for name in _COUNTS))
        body += signed(*(round(getattr(self, name) / LEVEL_STEP_DB) for name in _LEVELS))
        body += signed(self.tone_shift)
        body += unsigned(len(self.pilots), *self.pilots)
        body += counted(bytes(self.questions)) + counted(self.later)
        body += unsigned(len(self.parts)) + b"".join(map(_packed_part, self.parts))
        body += unsigned(len(self.calls)) + b"".join(map(_packed_call, self.calls))
        tag_bytes = 0
        if key:
            body += self.counter.to_bytes(_COUNTER_BYTES, "little")
            tag_bytes = TAG_BYTES
        head = _HEAD.pack(VERSION, HEAD_BYTES + len(body) + tag_bytes + _CRC_BYTES)
        frame = head + _check_byte(head) + body
        if key:
            frame += _tag(frame, key)
        return frame + zlib.crc32(frame).to_bytes(_CRC_BYTES, "little")


_SETTLED, _NAMED = 4, 8
"""Bits of a call's kind, whose lowest two are the inversion."""
_PACKED, _EXTRA = 8, 16
"""Bits of a part's kind, whose lowest three are the power map."""


def _packed_part(part: Part) -> bytes:
    query, kind, gap = part.query, int(part.query.power_map), b""
    if part.gap_symbols is not None:
        kind, gap = kind | _PACKED, unsigned(part.gap_symbols)
    if part.extra:
        kind |= _EXTRA
    packed = unsigned(kind, part.function, *part.place, query.num_slots, query.slot_symbols) + gap
    packed += signed(round(part.level_db / LEVEL_STEP_DB)) + _PARAMETERS.pack(*query.parameters)
    return packed + counted(query.payload) + counted(part.definition.encode())


def _read_part(body: Reader) -> Part:
    kind, function, step, piece, slots, symbols = (body.unsigned() for _ in range(6))
    gap_symbols = body.unsigned() if kind & _PACKED else None
    level_db, (first, second) = body.signed() * LEVEL_STEP_DB, body.fixed(_PARAMETERS)
    query = Query(slots, symbols, (first, second), PowerMap(kind % _PACKED), body.counted())
    definition, place = body.counted().decode(), Place(step, piece)
    return Part(function, definition, query, level_db, gap_symbols, place, bool(kind & _EXTRA))


def _packed_call(call: Call) -> bytes:
    kind, invitation = int(call.inversion), b""
    if call.settled:
        kind |= _SETTLED
    if call.name:
        kind |= _NAMED
        invitation = call.name + unsigned(len(call.weights))
        invitation += b"".join(map(_WEIGHT.pack, call.weights))
    steps = round(call.correction_db / CORRECTION_STEP_DB)
    return unsigned(kind, call.node) + signed(steps) + invitation


def _read_call(body: Reader) -> Call:
    kind, node, correction_db = body.unsigned(), body.unsigned(), body.signed() * CORRECTION_STEP_DB
    settled, inversion = bool(kind & _SETTLED), Inversion(kind % _SETTLED)
    if not kind & _NAMED:
        return Call(node, correction_db, settled, inversion)
    name = body.take(NAME_BYTES)
    weights = tuple(body.fixed(_WEIGHT)[0] for _ in range(body.unsigned()))
    return Call(node, correction_db, settled, inversion, name, weights)


def version_of(head: bytes) -> int | None:
    """Return the version of any release's frame, or None if this is no beacon's head."""
    return head[0] if head[_HEAD.size : HEAD_BYTES] == _check_byte(head[: _HEAD.size]) else None


def frame_length(head: bytes) -> int | None:
    """Return a frame's length in bytes from its start, or None if that is no head of version 3."""
    if version_of(head) != VERSION:
        return None
    length = int(_HEAD.unpack_from(head)[1])
    return length if MIN_FRAME_BYTES <= length <= MAX_FRAME_BYTES else None


def is_whole(frame: bytes) -> bool:
    """Check a frame's CRC-32."""
    return zlib.crc32(frame[:-_CRC_BYTES]) == int.from_bytes(frame[-_CRC_BYTES:], "little")


@lru_cache(maxsize=2)  # In one process, every party decodes the same frame.
def decode(frame: bytes) -> Beacon | None:
    """Parse a frame, or return None if it is damaged. The tag is not checked."""
    if len(frame) < MIN_FRAME_BYTES or frame_length(frame) != len(frame) or not is_whole(frame):
        return None
    try:
        return _parse(Reader(frame[HEAD_BYTES:]))
    except ValueError:
        return None


def _parse(body: Reader) -> Beacon:
    flags, network, membership = map(int, body.fixed(_IDENTITY))
    named: dict[str, Any] = {name: body.unsigned() for name in _COUNTS}
    named |= {name: body.signed() * LEVEL_STEP_DB for name in _LEVELS}
    named["tone_shift"] = body.signed()
    named["pilots"] = tuple(body.unsigned() for _ in range(body.unsigned()))
    named["questions"], named["later"] = tuple(map(Question, body.counted())), body.counted()
    named["parts"] = tuple(_read_part(body) for _ in range(body.unsigned()))
    named["calls"] = tuple(_read_call(body) for _ in range(body.unsigned()))
    if flags & BeaconFlags.AUTHENTICATED:
        named["counter"] = int.from_bytes(body.take(_COUNTER_BYTES), "little")
    return Beacon(flags=BeaconFlags(flags), network=network, membership=membership, **named)


def is_authentic(frame: bytes, key: bytes) -> bool:
    """Check an undamaged frame's tag: HMAC-SHA-256 of all before it, cut to 64 bits."""
    end = len(frame) - _CRC_BYTES - TAG_BYTES
    has_tag = bool(frame[HEAD_BYTES] & BeaconFlags.AUTHENTICATED)
    return has_tag and hmac.compare_digest(frame[end:-_CRC_BYTES], _tag(frame[:end], key))


def short_hash(text: str) -> int:
    """Return the 16 bits by which a beacon names a network."""
    return zlib.crc32(text.encode()) & 0xFFFF


def name_hash(name: str) -> bytes:
    """Return the bytes by which an invitation names a node."""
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
