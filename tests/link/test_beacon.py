import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.link.answers import FIGURE_QUESTIONS, Figures
from sdr_comac.link.beacon import (
    MIN_FRAME_BYTES,
    Beacon,
    BeaconFlags,
    Call,
    Inversion,
    Part,
    Place,
    decode,
    is_authentic,
)
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.recording.legacy import beacon as legacy

KEY = b"0123456789abcdef"
QUERY = Query(2, 500, (21.5, 4.0), PowerMap.BALANCED)
BEACON = Beacon(
    network=0x1234,
    flags=BeaconFlags.NEW_RESULT,
    round=7,
    num_nodes=50,
    guard_symbols=24,
    presence_symbols=256,
    nominal_db=-70.25,
    parts=(Part(0, "", QUERY, -2.5),),
    calls=(Call(3, -1.5, True, Inversion.MEAN), Call(49, 6.0)),
    counter=99,
)
FULL = replace(
    BEACON,
    membership=0xDEADBEEF,
    run=0xFFFFFFFF,
    recall_symbols=500_000,
    tone_shift=-30,
    parts=(
        Part(0, "balanced norm -55 130 q=16", replace(QUERY, payload=bytes(range(200)))),
        Part(31, "tdma mean 0 1", Query(50, 17), 6.0, 8, Place(2, 200), extra=True),
    ),
    calls=(Call(1000, 12.0, True, Inversion.PREDICTED, b"abcdef", (0.1, -3.0)),),
    pilots=(9000, 13_000),
    questions=FIGURE_QUESTIONS,
    later=b"abc",
)


def framed(head, body):
    frame = bytes(head) + bytes([zlib.crc32(bytes(head)) & 0xFF]) + bytes.fromhex(body)
    return frame + zlib.crc32(frame).to_bytes(4, "little")


@pytest.mark.parametrize("beacon", [BEACON, FULL])
def test_a_frame_reads_back_as_it_was_sent(beacon):
    read = decode(beacon.encode(KEY))
    assert read == replace(beacon, flags=beacon.flags | BeaconFlags.AUTHENTICATED)


def test_the_shortest_frame_is_the_stated_one():
    assert len(Beacon().encode()) == MIN_FRAME_BYTES


def test_version_3_keeps_its_bytes():
    body = (
        "01 3412 00000000 00 07 32 00 00 00 00 18 8002 e16d 00 00 00 00 00 "
        "01 02 00 00 00 02 f403 f303 0000ac41 00008040 00 00 02 06 03 ed05 00 31 b817"
    )
    assert BEACON.encode() == framed([3, 61, 0], body)


@pytest.mark.parametrize(
    ("head", "body"),
    [
        (
            [1, 1, 2],
            "3412 07000000 3200 00 0000 02 0000ac41 00008040 0200 f4010000 00000000 00000000 "
            "18000000 00000000 0001 0000 8fe4 0000 0000 0300 13fd 3100 b80b",
        ),
        (
            [2, 60, 0],
            "01 3412 00000000 07 32 00 00 00 00 18 8002 00 00 00 00 00 e16d 00 00 02 f403 02 "
            "0000ac41 00008040 00 00 00 00 02 03 d90b 00 00 31 f02e 00 00",
        ),
    ],
)
def test_older_versions_are_read_from_recordings_and_never_from_the_air(head, body):
    read = legacy.decode(framed(head, body))
    assert (read.version, read.round, read.num_nodes, read.query) == (head[0], 7, 50, QUERY)
    assert (read.guard_symbols, read.presence_symbols, read.num_probes) == (24, 256, 2)
    assert (read.level_db, read.new_result) == (-70.25, True)
    assert decode(framed(head, body)) is None


@given(st.floats(-60, 60), st.floats(-60, 60), st.floats(-0.45, 0.45))
def test_a_nodes_figures_survive_their_digits(headroom_db, snr_db, offset):
    told = Figures.of(Figures(headroom_db, snr_db, offset).digits())
    assert told[:2] == pytest.approx((headroom_db, snr_db), abs=0.25 + 1e-9)
    assert told.carrier_offset == pytest.approx(offset, abs=1 / 8192 + 1e-9)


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
    altered[12] ^= 1
    altered += zlib.crc32(altered).to_bytes(4, "little")
    assert decode(bytes(altered)).round == 6
    assert not is_authentic(bytes(altered), KEY)
