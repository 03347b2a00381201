"""A radio's settings in a flowgraph, and the timing that follows from its board's profile."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, field_validator

from sdr_comac.common.section import FilePath, Section
from sdr_comac.errors import ConfigError
from sdr_comac.phy.resampler import REACH
from sdr_comac.radio.profiles import (
    BOARDS,
    BoardName,
    Profile,
    TransmitSide,
    load_profile,
    shipped_path,
)
from sdr_comac.radio.profiles import Seconds as Seconds

VIRTUAL_DRIVER = "comac"
REAL_DUTY_CYCLE = 0.1
HAND_OVER_S = 0.002
"""Empirical: a timed burst that is due sooner than this is not given to the driver. It might reach
the board too late, and would then go out shifted or without its head."""
NETWORK_LEAD_S = 0.02
"""What a SoapyRemote server adds to a board's lead."""
NETWORK_JITTER_S = 0.01
RESAMPLING_S = 1e-7
"""Empirical: the lead that resampling adds per sample of jitter, as a burst is several guards."""

Gain = Annotated[float, Field(ge=-100, le=200)]


class Timing(Section):
    """How closely a radio keeps to the time that `Radio.send` is given.

    A burst reaches the air between `at + latency_s` and `at + latency_s + jitter_s`. That is
    measured on the clock of the radio's own reads, so it includes the receiver's buffering; for a
    half-duplex radio it holds both on the clock before the burst and on the clock after it.

    Attributes:
        timed: The radio has hardware timestamps.
        lead_s: How far `at` must lie after the newest sample read, host time included.
        least_lead_s: What is left of that for a host that takes no time; the user's own `lead_s` is
            not undercut. With less, a timed burst may be refused, and is then reported as late.
        chunk_s: The part of a timed radio's lead that depends on where in a chunk its read ends.
        gap_s: The silence that a timed radio needs between two bursts that are queued together.
        deaf_s: How long after a burst's end the receiver may still be away.
    """

    timed: bool = True
    lead_s: float = 0.0
    least_lead_s: float = 0.0
    chunk_s: float = 0.0
    gap_s: float = 0.0
    latency_s: float = 0.0
    jitter_s: float = 0.0
    deaf_s: float = 0.0


@dataclass(frozen=True)
class Surroundings:
    """What all boards of a network share. A real board needs only the rate.

    Attributes:
        rate_hz: The link's sample rate.
        endpoint, carrier_hz, realtime, seed: The emulator's.
        bits: Of the emulated channel's converters, or 0 if it has none.
        insecure_zmq: The emulator may be reached without CURVE beyond this machine.
    """

    rate_hz: float
    endpoint: str
    carrier_hz: float
    realtime: bool
    seed: int
    bits: int
    insecure_zmq: bool


def parse_device(text: str) -> dict[str, str]:
    """Split SoapySDR device arguments. Those of a remote device become the board's own.

    >>> parse_device("driver=remote, remote=pi.local, remote:driver=lime")
    {'driver': 'lime', 'remote': 'pi.local'}
    """
    pairs = (part.partition("=") for part in text.split(",") if part.strip())
    arguments = {key.strip(): value.strip() for key, _, value in pairs}
    if arguments.get("driver") == "remote":
        arguments["driver"] = arguments.pop("remote:driver", "")
        if not (arguments["driver"] and arguments.get("remote")):
            raise ValueError("driver=remote needs remote=HOST and remote:driver=NAME")
    if not arguments.get("driver"):
        raise ValueError('needs a driver key, as in "driver=lime,serial=1D3AC"')
    return arguments


class RadioSpec(Section):
    """Which radio a node or the fusion center uses. docs/boards.md explains each key.

    With neither `board` nor `device` it is the emulator's own radio. With `board` alone it is a
    virtual board of that kind, through SoapySDR and attached to the emulator. With `device` it is
    a real one, unless the driver is the virtual board's.

    Attributes:
        board: The kind of board. Without a `device`, it is a virtual one.
        device: A real board, such as driver=lime,serial=1D3AC.
        remote: The SoapyRemote server that has the board.
        frequency_hz: The carrier. A real board needs it.
        tx_gain_db: The highest transmit gain, on the board's own scale.
        rx_gain_db: The highest receive gain, on the board's own scale.
        clock_source: A shared clock, such as external.
        time_source: A shared pulse per second, such as external.
        duty_cycle: The share of time on the air; 0.1 on a real board unless given.
    """

    board: BoardName | None = None
    device: Annotated[str, Field(max_length=1000)] | None = None
    remote: Annotated[str, Field(min_length=1, max_length=300)] | None = None
    profile: FilePath | None = None
    frequency_hz: Annotated[float, Field(ge=1e6, le=1e10)] | None = None
    sample_rate_hz: Annotated[float, Field(ge=62.5e3, le=61.44e6)] | None = None
    ppm: Annotated[float, Field(ge=-500, le=500)] = 0.0
    tx_gain_db: Gain | None = None
    rx_gain_db: Gain | None = None
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    clock_source: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    time_source: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    duty_cycle: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    lead_s: Seconds | None = None
    latency_s: Annotated[float, Field(ge=-1, le=10)] | None = None
    jitter_s: Seconds | None = None

    @field_validator("device")
    @classmethod
    def _names_a_driver(cls, device: str | None) -> str | None:
        if device is not None:
            parse_device(device)
        return device

    @property
    def soapy(self) -> bool:
        """The radio is opened through SoapySDR."""
        return bool(self.board or self.device)

    @property
    def arguments(self) -> dict[str, str]:
        """The board's device arguments, with its server as `remote` if it has one."""
        own = parse_device(self.device) if self.device else {"driver": VIRTUAL_DRIVER}
        return ({"remote": self.remote} if self.remote else {}) | own

    @property
    def emulated(self) -> bool:
        """The radio is attached to the emulator."""
        return self.arguments["driver"] == VIRTUAL_DRIVER

    @property
    def has_outside_clock(self) -> bool:
        """The board is to follow another clock than its own crystal."""
        return self.clock_source not in (None, "internal")

    @property
    def duty_limit(self) -> float:
        """The largest share of the time in which this radio may transmit."""
        return self.duty_cycle or (1.0 if self.emulated else REAL_DUTY_CYCLE)

    def rate_hz(self, link_rate_hz: float) -> float:
        """Return the board's sample rate."""
        return self.sample_rate_hz or link_rate_hz

    def board_profile(self) -> Profile:
        """Return the profile: the radio's own file, or else that of its board or its driver."""
        if self.profile:
            return load_profile(self.profile)
        named = self.arguments.get("personality" if self.emulated else "driver")
        if self.board and named in BOARDS and named != self.board:
            raise ConfigError(f"board = {self.board!r} contradicts device = {self.device!r}")
        if (board := self.board or named) not in BOARDS:
            raise ConfigError(
                f"device = {self.device!r} has no profile: give a `profile` file, or the `board` "
                f"that it behaves like; allowed: {', '.join(BOARDS)}"
            )
        return load_profile(shipped_path(str(board)))

    def host_delay_s(self) -> tuple[float, float]:
        """Return the least delay of a burst that is sent at once, and how much more it may be."""
        own = self.board_profile().timing
        network_s = NETWORK_JITTER_S if "remote" in self.arguments else 0.0
        return _either(self.latency_s, own.latency_s), _either(
            self.jitter_s, own.jitter_s + network_s
        )

    def timing(self, link_rate_hz: float = 2e6, receiver: "RadioSpec | None" = None) -> Timing:
        """Return the board's timing with this radio's keys, on its own or a receiver's clock."""
        if not self.soapy:
            return Timing()
        if self.board_profile().timestamps and not receiver:
            return self._timed(link_rate_hz)
        return self._untimed(link_rate_hz, receiver)

    def _timed(self, link_rate_hz: float) -> Timing:
        profile, rate_hz = self.board_profile(), self.rate_hz(link_rate_hz)
        tx = profile.tx or TransmitSide()
        # The resampler reads beyond the last sample that it gives, and starts a burst early.
        filters_s = 0.0 if rate_hz == link_rate_hz else 2 * (REACH + 1) / link_rate_hz
        reading_s = self._chunk_s(link_rate_hz) + filters_s
        least_host_s = max(_either(self.lead_s, HAND_OVER_S + self._network_lead_s), HAND_OVER_S)
        padding = tx.tail_samples + tx.block_samples + tx.flush_samples
        return Timing(
            lead_s=reading_s + max(self._host_lead_s(), least_host_s),
            least_lead_s=reading_s + least_host_s,
            chunk_s=self._chunk_s(link_rate_hz),
            gap_s=padding / rate_hz + filters_s,
            latency_s=self.latency_s or 0.0,
            jitter_s=_either(self.jitter_s, profile.timing.stamp_error_samples / rate_hz),
        )

    def _untimed(self, link_rate_hz: float, receiver: "RadioSpec | None") -> Timing:
        """A burst without a timestamp is written when the chunk that holds `at` arrives.

        It follows as many zeros as make up one chunk, so that is latency, and not jitter.
        """
        profile, listener = self.board_profile(), receiver or self
        rate_hz, chunk_s = self.rate_hz(link_rate_hz), listener._chunk_s(link_rate_hz)
        tx, (latency_s, jitter_s) = profile.tx or TransmitSide(), self.host_delay_s()
        lead_s = chunk_s + max(self._host_lead_s(), listener._host_lead_s())
        if rate_hz != link_rate_hz:
            lead_s += RESAMPLING_S * jitter_s * rate_hz
        deaf_s = 0.0
        if profile.half_duplex:
            padding = tx.block_samples + max(tx.tail_samples - tx.cancelled_samples, 0)
            deaf_s = padding / rate_hz + max(latency_s, 0.0) + jitter_s
            # A separate receiver is never away, but hears the carrier until the next chunk.
            if receiver:
                deaf_s += chunk_s
        return Timing(
            timed=False,
            lead_s=lead_s,
            least_lead_s=lead_s,
            latency_s=chunk_s + tx.prefill_samples / rate_hz + latency_s,
            jitter_s=jitter_s + (receiver.host_delay_s()[1] if receiver else 0.0),
            deaf_s=deaf_s,
        )

    def _chunk_s(self, link_rate_hz: float) -> float:
        rate_hz = self.rate_hz(link_rate_hz)
        return self.board_profile().chunk_samples(rate_hz) / rate_hz

    @property
    def _network_lead_s(self) -> float:
        return NETWORK_LEAD_S if "remote" in self.arguments else 0.0

    def _host_lead_s(self) -> float:
        return _either(self.lead_s, self.board_profile().timing.lead_s + self._network_lead_s)


def _either(own: float | None, otherwise: float) -> float:
    return otherwise if own is None else own
