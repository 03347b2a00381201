import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.link.beacon import Beacon, BeaconFlags, Probe, decode, is_authentic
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


def test_a_frame_reads_back_as_it_was_sent():
    read = decode(BEACON.encode(KEY))
    assert read == replace(BEACON, flags=BEACON.flags | BeaconFlags.AUTHENTICATED)


def test_version_1_keeps_its_bytes():
    # Recordings hold frames, so this layout has to stay readable.
    body = (
        "3412 07000000 3200 00 0000 02 0000ac41 00008040 0200 f4010000 00000000 00000000 "
        "18000000 00000000 0001 0000 8fe4 0000 0000 0300 13fd 3100 b80b"
    )
    head = bytes([1, 1, 2])
    frame = head + bytes([zlib.crc32(head) & 0xFF]) + bytes.fromhex(body)
    assert BEACON.encode() == frame + zlib.crc32(frame).to_bytes(4, "little")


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
    altered[6] ^= 1
    altered += zlib.crc32(altered).to_bytes(4, "little")
    assert decode(bytes(altered)).round == 6
    assert not is_authentic(bytes(altered), KEY)
