"""Versions 1 and 2 of the beacon, as far as a receiver needs them. docs/formats.md has both."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from sdr_comac.errors import ComacError
from sdr_comac.link.beacon import HEAD_BYTES, LEVEL_STEP_DB, is_whole, version_of
from sdr_comac.link.layout import Runs, Slots
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.link.varint import Reader

VERSIONS = (1, 2)
_NEW_RESULT, _TONES, _REPEAT, _MOVING = 1, 2, 16, 32
_BODY_1 = struct.Struct("<HIHBHBffHIIIIIHHhhh")
_IDENTITY, _PARAMETERS = struct.Struct("<BHI"), struct.Struct("<ff")


class OldLayout(NamedTuple):
    """The uplink block. Only tones on a moving channel had references, `before` and `after`."""

    head: Slots
    census: Slots
    before: Slots
    data: Slots
    after: Slots
    soundings: Slots
    tail: Slots


@dataclass(frozen=True, kw_only=True)
class OldBeacon:
    """One pass's announcement. `count_symbols` is of the slot that counted over 128 nodes."""

    version: int
    flags: int
    round: int
    num_nodes: int
    function: int
    query: Query
    guard_symbols: int
    presence_symbols: int
    probe_symbols: int
    num_probes: int
    level_db: float
    presence_level_db: float
    count_symbols: int = 0
    soundings: int = 0

    @property
    def new_result(self) -> bool:
        """It is the first pass of a round, or a step of start-up."""
        return bool(self.flags & _NEW_RESULT)

    @property
    def tones(self) -> bool:
        """Data goes on tones."""
        return bool(self.flags & _TONES)

    @property
    def repeat(self) -> bool:
        """It takes the place of the pass before."""
        return bool(self.flags & _REPEAT)

    @property
    def moving(self) -> bool:
        """Nodes inverted a predicted or a mean gain."""
        return bool(self.flags & _MOVING)

    def layout(self) -> OldLayout:
        """Lay out the block that it announces."""
        runs, query, tones = Runs(self.guard_symbols), self.query, self.tones
        references = 1 if tones and self.soundings and query.num_slots else 0
        measured = (
            runs.add(1, self.presence_symbols, tone=True),
            runs.add(1 if self.count_symbols else 0, self.count_symbols, tone=False),
            runs.add(references, query.slot_symbols, tone=True),
            runs.add(query.num_slots, query.slot_symbols, tones),
            runs.add(references, query.slot_symbols, tone=True),
            runs.add(self.soundings, self.presence_symbols, tone=True),
        )
        runs.add(self.num_probes if self.probe_symbols else 0, self.probe_symbols, tones)
        return OldLayout(*measured, runs.add_tail(self.presence_symbols))


def decode(frame: bytes) -> OldBeacon:
    """Parse a frame of either version."""
    if len(frame) > 2 * HEAD_BYTES and version_of(frame) in VERSIONS and is_whole(frame):
        body = Reader(frame[HEAD_BYTES:])
        return _version_1(frame, body) if frame[0] == 1 else _version_2(body)
    raise ComacError("the beacon's frame is damaged")


def _version_1(frame: bytes, body: Reader) -> OldBeacon:
    fields = body.fixed(_BODY_1)
    _, round_number, nodes, function, _, power_map = map(int, fields[:6])
    slots, symbols, _, _, guard, count, presence, probe, level, tone_level, _ = map(int, fields[8:])
    return OldBeacon(
        version=1,
        flags=frame[1],
        round=round_number,
        num_nodes=nodes,
        function=function,
        query=Query(slots, symbols, (fields[6], fields[7]), PowerMap(power_map)),
        guard_symbols=guard,
        presence_symbols=presence,
        probe_symbols=probe,
        num_probes=frame[2],
        level_db=level * LEVEL_STEP_DB,
        presence_level_db=tone_level * LEVEL_STEP_DB,
        count_symbols=count,
    )


def _version_2(body: Reader) -> OldBeacon:
    flags, _, _ = body.fixed(_IDENTITY)
    counts = [body.unsigned() for _ in range(13)]
    round_number, nodes, _, function, _, _, guard, presence, probe, soundings, *_ = counts
    level_db, tone_level_db, _ = (body.signed() * LEVEL_STEP_DB for _ in range(3))
    slots, symbols, power_map = body.unsigned(), body.unsigned(), PowerMap(body.unsigned())
    first, second = body.fixed(_PARAMETERS)
    payload, *_ = [body.counted() for _ in range(4)]
    return OldBeacon(
        version=2,
        flags=int(flags),
        round=round_number,
        num_nodes=nodes,
        function=function,
        query=Query(slots, symbols, (first, second), power_map, payload),
        guard_symbols=guard,
        presence_symbols=presence,
        probe_symbols=probe,
        num_probes=body.unsigned(),
        level_db=level_db,
        presence_level_db=tone_level_db,
        soundings=soundings,
    )
