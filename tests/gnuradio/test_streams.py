"""The tap and the injector, against plain ZeroMQ sockets. These need no GNU Radio."""

import struct
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from sdr_comac.channel.streams import TAP_MESSAGE_SAMPLES, Injector, Tap, stream_samples
from sdr_comac.common.security import SecuritySpec
from sdr_comac.radio.wire import WireError

SAMPLES = (np.arange(1, 101) * (1 + 2j)).astype(np.complex64)


def tag_header(*keys):
    """What GNU Radio 3.10 sends first. A tag is an offset, a symbol, the value #t and no source."""
    tags = [
        struct.pack("=Q", 0) + struct.pack(">BH", 2, len(key)) + key + b"\0\x01" for key in keys
    ]
    return struct.pack("=HBQQ", 0x5FF0, 1, 4096, len(tags)) + b"".join(tags)


def test_plain_message_is_its_samples():
    np.testing.assert_array_equal(stream_samples(SAMPLES.tobytes()), SAMPLES)


@pytest.mark.parametrize("extra", range(1, 8))
def test_odd_length_is_refused(extra):
    with pytest.raises(WireError, match=f"{800 + extra} bytes are not whole complex64"):
        stream_samples(SAMPLES.tobytes() + bytes(extra))


@pytest.mark.parametrize(("keys", "remainder"), [((), 3), ((b"rx_time",), 7), ((b"rx_power",), 0)])
def test_tag_header_is_refused_even_if_its_length_divides_by_eight(keys, remainder):
    assert len(tag_header(*keys)) % 8 == remainder
    with pytest.raises(WireError, match=r"tag header.*Pass Tags to No"):
        stream_samples(tag_header(*keys) + SAMPLES.tobytes())


def test_samples_that_begin_like_the_magic_number_are_samples():
    message = struct.pack("=HB", 0x5FF0, 1) + SAMPLES.tobytes()[3:]
    np.testing.assert_array_equal(stream_samples(message)[1:], SAMPLES[1:])


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e7j])
def test_unusable_values_are_refused(value):
    with pytest.raises(WireError, match="not numbers"):
        stream_samples(np.array([1, value], np.complex64).tobytes())


def test_injector_plays_the_good_messages_in_order(socket_of, endpoint, caplog):
    sender = socket_of(zmq.PUSH)
    sender.bind(endpoint)  # as GNU Radio's sink does
    with closing(Injector(endpoint, SecuritySpec())) as injector:
        assert injector.render(0, 7, None) is None
        sender.send(SAMPLES[:30].tobytes())
        sender.send(tag_header(b"rx_power") + SAMPLES.tobytes())
        sender.send(SAMPLES.tobytes()[:-3])
        sender.send(SAMPLES[30:].tobytes())
        played, deadline_s = [], time.monotonic() + 60
        while SAMPLES[-1] not in played and time.monotonic() < deadline_s:
            if (block := injector.render(0, 7, None)) is not None:
                assert len(block) == 7
                played += block[block != 0].tolist()
    assert played == SAMPLES.tolist()
    assert "Pass Tags to No" in caplog.text


def test_tap_publishes_bare_samples(socket_of, endpoint):
    subscriber = socket_of(zmq.SUB)
    subscriber.subscribe(b"")
    samples = np.resize(SAMPLES, TAP_MESSAGE_SAMPLES + 5)
    with closing(Tap(endpoint, SecuritySpec())) as tap:
        subscriber.connect(endpoint)
        while not subscriber.poll(10):
            tap.publish(np.zeros(1, np.complex64))
        tap.publish(samples)
        while (first := subscriber.recv()) == bytes(8):
            pass
        assert first + subscriber.recv() == samples.tobytes()
