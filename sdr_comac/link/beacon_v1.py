"""Reads version 1 of the beacon, which recordings hold. No node obeys it."""

import struct
from typing import Any

from sdr_comac.link.query import PowerMap, Query

_BODY = struct.Struct("<HIHBHBffHIIIIIHHhhh")
_PROBE = struct.Struct("<Hh")
_HEAD_BYTES, _CRC_BYTES, _AUTHENTICATION_BYTES, _AUTHENTICATED, _MAX_PROBES = 4, 4, 14, 8, 64


def frame_length(flags: int, num_probes: int) -> int | None:
    """Return a frame's length from the second and third bytes of its head."""
    signature = _AUTHENTICATION_BYTES if flags & _AUTHENTICATED else 0
    length = _HEAD_BYTES + _BODY.size + num_probes * _PROBE.size + signature + _CRC_BYTES
    return length if num_probes <= _MAX_PROBES else None


def fields(frame: bytes) -> tuple[dict[str, Any], list[int], list[tuple[int, int]]]:
    """Return a whole frame's fields by their names in `Beacon`, then its levels and its probes."""
    network, round_, nodes, function, _, power_map, origin, span, slots, symbols, *rest = (
        _BODY.unpack_from(frame, _HEAD_BYTES)
    )
    runs = ("turnaround", "next", "guard", "count", "presence", "probe")
    named = {f"{run}_symbols": length for run, length in zip(runs, rest, strict=False)}
    named |= {"network": network, "round": round_, "num_nodes": nodes, "function": function}
    named["query"] = Query(slots, symbols, (origin, span), PowerMap(power_map))
    probes = frame[_HEAD_BYTES + _BODY.size :][: frame[2] * _PROBE.size]
    return named, rest[len(runs) :], list(_PROBE.iter_unpack(probes))
