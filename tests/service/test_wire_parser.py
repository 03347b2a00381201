"""Whatever bytes a stranger sends, the parser gives a header within its limits, or refuses."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_comac.radio import wire
from sdr_comac.radio.wire import Header, WireError

words = st.integers(0, 2**32 - 1)
headers = st.builds(
    Header,
    kind=st.sampled_from(wire.Kind),
    radio=words,
    flags=words,
    sequence=words,
    time=st.integers(0, wire.MAX_TIME - 1),
    num_samples=st.integers(0, wire.MAX_SAMPLES),
    gain_db=st.floats(-200, 200, width=32),
)


@given(headers)
def test_a_header_survives_the_wire(header):
    assert wire.unpack_header(memoryview(header.pack())) == header


@settings(max_examples=400)
@given(headers, st.integers(0, 32), st.integers(0, 8), st.binary(max_size=8), st.booleans())
def test_a_damaged_header_is_refused_or_within_the_limits(header, at, cut, junk, same_length):
    frame = header.pack()
    frame = frame[:at] + junk + frame[at + (len(junk) if same_length else cut) :]
    try:
        found = wire.unpack_header(frame)
    except WireError:
        return
    assert found.pack() == frame
    assert found.num_samples <= wire.MAX_SAMPLES
    assert 0 <= found.time < wire.MAX_TIME
    assert math.isfinite(found.gain_db)


@given(st.integers(0, 8), st.integers(-8, 8), st.integers(0, 7))
def test_a_payload_must_hold_exactly_its_samples_at_any_alignment(count, excess, offset):
    payload = memoryview(bytes(range(100)))[offset:][: max(8 * count + excess, 0)]
    header = Header(wire.Kind.BURST, num_samples=count)
    if len(payload) == 8 * count:
        samples = wire.unpack_samples(header, payload)
        assert (samples.tobytes(), samples.flags.aligned) == (payload, True)
    else:
        with pytest.raises(WireError, match="complex64"):
            wire.unpack_samples(header, payload)
