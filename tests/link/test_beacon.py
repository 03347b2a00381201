import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.link.beacon import MIN_FRAME_BYTES, Beacon, BeaconFlags, Probe, decode, is_authentic
from sdr_comac.link.query import PowerMap, Query

KEY = b"0123456789abcdef"
BEACON = Beacon(
    network=0x1234,
    flags=BeaconFlags.NEW_RESULT,
    round=7,
    num_nodes=50,
    query=Query(2, 500, (21.5, 4.0), PowerMap.BALANCED),
    guard_symbols=24,
    presence_symbols=256,
    level_db=-70.25,
    probes=(Probe(3, -1.5, True), Probe(49, 6.0, False)),
    counter=99,
)
FULL = replace(
    BEACON,
    membership=0xDEADBEEF,
    definition="balanced norm -55 130 q=16",
    query=replace(BEACON.query, payload=bytes(range(200))),
    probes=(Probe(1000, 12.0, True, b"abcdef", (0.1, -3.0)),),
    pilots=6,
    predicting=b"\x40",
    later=b"abc",
)


@pytest.mark.parametrize("beacon", [BEACON, FULL])
def test_a_frame_reads_back_as_it_was_sent(beacon):
    read = decode(beacon.encode(KEY))
    assert read == replace(beacon, flags=beacon.flags | BeaconFlags.AUTHENTICATED)


def test_the_shortest_frame_is_the_stated_one():
    assert len(Beacon().encode()) == MIN_FRAME_BYTES


def test_version_2_keeps_its_bytes():
    body = (
        "01 3412 00000000 07 32 00 00 00 00 18 8002 00 00 00 00 00 e16d 00 00 02 f403 02 "
        "0000ac41 00008040 00 00 00 00 02 03 d90b 00 00 31 f02e 00 00"
    )
    head = bytes([2, 60, 0])
    frame = head + bytes([zlib.crc32(head) & 0xFF]) + bytes.fromhex(body)
    assert BEACON.encode() == frame + zlib.crc32(frame).to_bytes(4, "little")


def test_version_1_is_still_read():
    # Recordings hold frames, so this layout has to stay readable.
    body = (
        "3412 07000000 3200 00 0000 02 0000ac41 00008040 0200 f4010000 00000000 00000000 "
        "18000000 00000000 0001 0000 8fe4 0000 0000 0300 13fd 3100 b80b"
    )
    head = bytes([1, 1, 2])
    frame = head + bytes([zlib.crc32(head) & 0xFF]) + bytes.fromhex(body)
    read = decode(frame + zlib.crc32(frame).to_bytes(4, "little"))
    assert read == replace(BEACON, version=1, counter=0)


def test_every_flipped_bit_is_caught():
    frame = BEACON.encode()
    for bit in range(8 * len(frame)):
        damaged = int.from_bytes(frame) ^ (1 << bit)
        assert decode(damaged.to_bytes(len(frame))) is None


@given(st.binary(max_size=120))
def test_arbitrary_bytes_are_no_beacon(data):
    assert decode(data) is None


@pytest.mark.parametrize(("number", "sent"), [(2**32 - 1, 2**32 - 1), (2**32, 0), (2**32 + 5, 5)])
def test_the_round_number_wraps(number, sent):
    assert decode(replace(BEACON, round=number).encode()).round == sent


def test_only_the_key_makes_an_authentic_frame():
    frame = BEACON.encode(KEY)
    assert is_authentic(frame, KEY)
    assert not is_authentic(frame, b"another key, just as long")
    assert not is_authentic(BEACON.encode(), KEY)
    altered = bytearray(frame[:-4])
    altered[11] ^= 1
    altered += zlib.crc32(altered).to_bytes(4, "little")
    assert decode(bytes(altered)).round == 6
    assert not is_authentic(bytes(altered), KEY)
