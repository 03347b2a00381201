"""Messages between a radio (DEALER) and the emulator (ROUTER), version 1.

A message is two frames: a 32-byte little-endian header, and a payload that may be empty.

    offset  0  2s   magic "CM"        12  u32  sequence, echoed in the answer
            2  u8   version           16  i64  time, in samples
            3  u8   kind              24  u32  count of samples
            4  u32  radio handle      28  f32  analog power gain, dB
            8  u32  flags

The handle is the sender's own choice, so that one socket can carry many radios. Samples are
interleaved little-endian float32 I and Q. Nothing is pickled.
"""

import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ComacError
from sdr_comac.radio.base import Capabilities

MAGIC = b"CM"
VERSION = 1
MAX_SAMPLES = 1 << 25
"""The most samples in one burst or one read: 16 s at 2 MS/s."""

MAX_MESSAGE_BYTES = 8 * MAX_SAMPLES
MAX_TIME = 1 << 62
RX_GAIN_RANGE_DB = (0.0, 70.0)
TX_GAIN_RANGE_DB = (-60.0, 0.0)
"""0 dB is full power. A virtual board maps the top of its own range to it."""
FLOAT_RX_GAIN_DB = 30.0
"""A radio without converters has one gain, at which its samples stay well inside ±1."""

_HEADER = struct.Struct("<2sBBIIIqIf")


class Kind(IntEnum):
    """What a message is, and which of the header's fields it uses."""

    HELLO = 1
    """Radio: joins. JSON payload {"role": "node" | "fusion" | "receiver", "index": n}.

    A `receiver` is a fusion center's separate receive device. A second one of an index, or a
    second `fusion`, gets no answer while it is unclear whether the first still runs, and asks
    again. It then joins if the first is gone, and is refused if not.

    A second node of an index replaces the first. A node may add a "name": it then gets that name's
    place in the room, and replaces nobody."""
    WELCOME = 2
    """Emulator: `time` is now.

    JSON payload {"sample_rate_hz", "carrier_hz", "realtime", "bits", "lead_samples"}."""
    READ = 3
    """Radio: asks for `count` samples from `time`, at `gain_db`, and promises to send nothing
    until `lead_samples` after their end. A `receiver` promises for its `fusion` radio too.

    `sequence` rises with each new read; asking again with the same is harmless. A count of 0 only
    asks the time, and its answer shows that earlier bursts have arrived."""
    SAMPLES = 4
    """Emulator: answers a READ. `time` is later than asked, with LOST, if that had long passed."""
    BURST = 5
    """Radio: sends the payload at `time`, at `gain_db`. No answer. One that breaks the radio's
    promise, or in real time has passed, is dropped, and the next SAMPLES has LATE."""
    PING = 6
    """Either side: still here. No answer."""
    BYE = 7
    """Radio: leaves."""
    REJOIN = 8
    """Emulator: does not know this radio, which should say HELLO again."""
    ERROR = 9
    """Emulator: refuses a message. The payload is UTF-8 text."""


class Flags(IntFlag):
    """The header's flags."""

    NONE = 0
    LOST = 1
    LATE = 2
    EXACT = 4
    """On a BURST: no start error, and no leakage added. For a virtual board's own emissions."""


class WireError(ComacError):
    """A message breaks the format."""


class Header(NamedTuple):
    """A message's first frame."""

    kind: int
    radio: int = 0
    flags: int = 0
    sequence: int = 0
    time: int = 0
    num_samples: int = 0
    gain_db: float = 0.0

    def pack(self) -> bytes:
        """Return the frame's bytes."""
        return _HEADER.pack(MAGIC, VERSION, *self)


def capabilities_of(bits: int, *, realtime: bool) -> Capabilities:
    """Describe a radio on an air whose converters have this many bits, or 0 for floats."""
    return Capabilities(
        bits=bits or None,
        peak_amplitude=1 - 2.0 ** (1 - bits) if bits else 1.0,
        rx_gain_range_db=RX_GAIN_RANGE_DB if bits else (FLOAT_RX_GAIN_DB,) * 2,
        tx_gain_range_db=TX_GAIN_RANGE_DB if bits else (0.0, 0.0),
        wall_clock=realtime,
    )


def unpack_header(frame: bytes | memoryview) -> Header:
    """Parse and check a first frame."""
    if len(frame) != _HEADER.size or frame[:2] != MAGIC:
        raise WireError(f"not a comac message: its header has {len(frame)} bytes or a wrong magic")
    _, version, *values = _HEADER.unpack(frame)
    if version != VERSION:
        raise WireError(f"wire format version {version} is not known; this side speaks {VERSION}")
    header = Header(*values)
    if header.num_samples > MAX_SAMPLES:
        raise WireError(f"{header.num_samples} samples are more than the limit of {MAX_SAMPLES}")
    if not 0 <= header.time < MAX_TIME:
        raise WireError(f"time {header.time} is outside 0 to 2**62")
    if not abs(header.gain_db) <= 200:
        raise WireError(f"gain {header.gain_db} dB is outside -200 to 200 dB")
    return header


def unpack_samples(header: Header, payload: bytes | memoryview) -> Samples:
    """View a payload as the samples that its header announces."""
    if len(payload) != 8 * header.num_samples:
        raise WireError(f"{len(payload)} bytes are not {header.num_samples} complex64 samples")
    samples = np.frombuffer(payload, np.complex64)
    return samples if samples.flags.aligned else samples.copy()
