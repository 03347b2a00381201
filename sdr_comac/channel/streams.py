"""Plain sample streams for GNU Radio's stock ZeroMQ blocks: a tap out of the air, and a way in.

A message is headerless complex64 at the network's sample rate, with `pass_tags` off.
"""

import logging
import struct

import numpy as np
import zmq

from sdr_comac.common.arrays import Samples
from sdr_comac.common.security import SecuritySpec
from sdr_comac.radio.frames import readable, receive_frames
from sdr_comac.radio.sockets import dial, listen
from sdr_comac.radio.wire import WireError

log = logging.getLogger(__name__)

MAX_STREAM_MESSAGE_BYTES = 1 << 24
TAP_MESSAGE_SAMPLES = 1 << 16
_TAG_HEADER = struct.Struct("=HBQQ")
"""What GNU Radio puts first with `pass_tags`: magic, version, first item's offset, tag count."""
_TAG_MAGIC = (0x5FF0, 1)


def stream_samples(message: bytes | memoryview) -> Samples:
    """Return a message's samples, or say why it holds none."""
    if len(message) >= _TAG_HEADER.size:
        magic, version, _, num_tags = _TAG_HEADER.unpack_from(message)
        if (magic, version) == _TAG_MAGIC and num_tags < len(message):
            raise WireError("it starts with GNU Radio's tag header; set the sink's Pass Tags to No")
    if len(message) % 8:
        raise WireError(
            f"its {len(message)} bytes are not whole complex64 samples; the sink needs the type "
            "Complex, and Pass Tags set to No"
        )
    samples = np.frombuffer(message, np.complex64).copy()
    if not np.all(np.abs(samples.view(np.float32)) < 1e6):
        raise WireError("it has values that are not numbers, or are above 1e6")
    return samples


class Tap:
    """Publishes what the fusion center receives. A slow subscriber only loses samples."""

    def __init__(self, endpoint: str, security: SecuritySpec) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)
        self._socket.setsockopt(zmq.LINGER, 200)
        self._socket.setsockopt(zmq.SNDHWM, 256)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)
        self.endpoint = listen(self._socket, endpoint, security)
        log.info("the tap publishes on %s", self.endpoint)

    def publish(self, samples: Samples) -> None:
        """Send one block."""
        for first in range(0, len(samples), TAP_MESSAGE_SAMPLES):
            self._socket.send(samples[first : first + TAP_MESSAGE_SAMPLES].tobytes())

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()


class Injector:
    """Plays a sender's stream at the fusion center's antenna. Power 1 is one node's nominal level.

    The stream advances only while the fusion center listens, and holds the sender back meanwhile.
    The air never waits for it, so a run with an injector is not repeatable.
    """

    def __init__(self, endpoint: str, security: SecuritySpec) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PULL)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.RCVHWM, 64)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_STREAM_MESSAGE_BYTES)
        dial(self._socket, endpoint, security)  # GNU Radio's PUSH sink can only bind.
        self._waiting: Samples = np.zeros(0, np.complex64)
        self._refused = 0
        log.info("samples to inject are taken from %s", endpoint)

    def render(self, start: int, count: int, round_index: int | None) -> Samples | None:
        """Return the stream's next samples, and zeros where it has run dry."""
        pieces, available = [self._waiting], len(self._waiting)
        for _ in range(count):
            if available >= count or not readable(self._socket):
                break
            try:
                pieces.append(stream_samples(receive_frames(self._socket)[-1]))
                available += len(pieces[-1])
            except WireError as error:
                self._refused += 1
                if self._refused % 1000 == 1:
                    log.error("refused a message to inject (%d so far): %s", self._refused, error)
                break
        if not available:
            return None
        samples = np.concatenate([*pieces, np.zeros(max(count - available, 0), np.complex64)])
        self._waiting = samples[count:]
        return samples[:count]

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()
