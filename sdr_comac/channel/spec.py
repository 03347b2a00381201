"""The `[channel]` table: the emulator, and its reference channels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from sdr_comac.channel.impairments.base import Impairment, Site
from sdr_comac.common.section import FilePath, OwnCode, Section
from sdr_comac.phy.modem import Modem

FILTER_REACH_SAMPLES = 32
"""How far before a burst's start the emulator's interpolation reaches."""
MAX_AIR_SAMPLES = 1 << 29
"""Of all nodes' bursts in one pass, which the emulator holds at once: 4 GB."""

Decibels = Annotated[float, Field(ge=0, le=60)]
Dbfs = Annotated[float, Field(ge=-120, le=-10)] | Literal["off"]
Level = Annotated[float, Field(ge=-60, le=80)] | Literal["off"]
HostDelay = Annotated[float, Field(ge=0, le=1)]
Round = Annotated[int, Field(ge=0)]

_FADING: dict[str, Any] = {
    "path_loss_spread_db": 20.0,
    "fading": "rice",
    "oscillator_ppm": 2.0,
    "start_error_symbols": 4.0,
}
_LAB = _FADING | {"hidden_gain_db": 3.0, "bits": 12, "dc_dbfs": -40.0, "image_db": -40.0}
REFERENCE_CHANNELS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "fading": _FADING,
    "lab": _LAB,
    "room": _LAB
    | {
        "doppler_hz": 3.0,
        "host_delay_s": 0.027,
        "compression_db": 3.0,
        "gain_step_error_db": 0.3,
        "tilt_db": 0.5,
        "phase_noise_deg": 1.0,
        "wander_hz": 5.0,
    },
    "cheap": {
        "path_loss_spread_db": 20.0,
        "fading": "rice",
        "rice_k_db": 3.0,
        "delay_spread_s": 200e-9,
        "oscillator_ppm": 25.0,
        "untimed_s": 0.020,
        "hidden_gain_db": 3.0,
        "gain_drift_db": 0.5,
        "bits": 8,
        "dc_dbfs": -30.0,
        "image_db": -30.0,
    },
}
REFERENCE_CHANNELS["anywhere"] = REFERENCE_CHANNELS["room"]  # What it draws is in anywhere.py.


_LATER_KEYS = frozenset(
    {"shadow_db", "sample_clock", "warm_up_hz_per_s", "warm_up_db_per_s", "droop_db"}
    | {"spur_db", "spur_offset_hz", "blocker_db", "blocker_offset_hz"}
)
"""Those that release 0.2.0 did not have."""


class Impairments(Section):
    """Everything that can be wrong with the channel. The defaults are `ideal`.

    Attributes:
        path_loss_spread_db: Nodes' path losses are uniform over this width.
        fading, rice_k_db: Reciprocal block fading, drawn anew for each round.
        delay_spread_s: The rms delay spread of three taps; 0 is flat.
        oscillator_ppm: Each radio's carrier is off by up to this.
        start_error_symbols: Each burst starts up to this much early or late, by any fraction.
        untimed_s: Radios have no timestamps, and each burst starts up to this much late.
        hidden_gain_db: Each radio's transmit and receive gains are off by up to this.
        gain_drift_db: How far each hidden gain moves in 1000 rounds.
        bits: Of both converters, which then clip; 0 is floating point.
        dc_dbfs: The receiver's DC offset, and the transmitter's leakage during a burst.
        image_db: The IQ image of both.
        doppler_hz: Fading moves with this Doppler shift, and is not drawn for each round.
        trace: Fading is played from this file of measured gains.
        antennas: `separate` gives uplink and downlink scattered paths of their own.
        host_delay_s: A node's burst starts at least this long after the last sample it has read.
        compression_db: How far above full power a transmitter's 1 dB point lies.
        gain_step_error_db: The rms error of each step of an analog gain.
        tilt_db: Each filter's gain at the band's edge is up to this far from that at its centre.
        phase_noise_deg, phase_noise_corner_hz, wander_hz: Of each oscillator, rms.
        shadow_db: The deepest shadow on a link. There are none without motion.
        sample_clock: With `crystal`, each radio's is off by the same share as its carrier.
        warm_up_hz_per_s, warm_up_db_per_s: The fastest that a carrier, and a chain's gain, moves.
        droop_db: What a long burst loses.
        spur_db: A line at the fusion center, over the noise in one symbol rate.
        spur_offset_hz: From the centre of the network's band.
        blocker_db: A carrier at each node, over the weakest node's mean beacon.
        blocker_offset_hz: From the fusion center's carrier.
    """

    path_loss_spread_db: Decibels = 0.0
    fading: Literal["none", "rice", "rayleigh"] = "none"
    rice_k_db: Annotated[float, Field(ge=-30, le=60)] = 6.0
    delay_spread_s: Annotated[float, Field(ge=0, le=500e-9)] = 0.0
    oscillator_ppm: Annotated[float, Field(ge=0, le=200)] = 0.0
    start_error_symbols: Annotated[float, Field(ge=0, le=10_000)] = 0.0
    untimed_s: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    hidden_gain_db: Annotated[float, Field(ge=0, le=10)] = 0.0
    gain_drift_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    bits: Literal[0, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16] = 0
    dc_dbfs: Dbfs = "off"
    image_db: Dbfs = "off"
    doppler_hz: Annotated[float, Field(ge=0, le=100)] | Literal["off"] = "off"
    trace: FilePath | None = None
    antennas: Literal["shared", "separate"] = "shared"
    host_delay_s: HostDelay = 0.0
    compression_db: Annotated[float, Field(ge=-3, le=60)] | Literal["off"] = "off"
    gain_step_error_db: Annotated[float, Field(ge=0, le=3)] = 0.0
    tilt_db: Annotated[float, Field(ge=0, le=3)] = 0.0
    phase_noise_deg: Annotated[float, Field(ge=0, le=30)] = 0.0
    phase_noise_corner_hz: Annotated[float, Field(ge=100, le=1e6)] = 20e3
    wander_hz: Annotated[float, Field(ge=0, le=200)] = 0.0
    shadow_db: Decibels = 0.0
    sample_clock: Literal["exact", "crystal"] = "exact"
    warm_up_hz_per_s: Annotated[float, Field(ge=0, le=1000)] = 0.0
    warm_up_db_per_s: Annotated[float, Field(ge=0, le=5)] = 0.0
    droop_db: Annotated[float, Field(ge=0, le=6)] = 0.0
    spur_db: Level = "off"
    spur_offset_hz: float = 0.0
    blocker_db: Level = "off"
    blocker_offset_hz: float = -500e3

    @model_serializer(mode="wrap")
    def _without_unset_later_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A sweep's folder holds these keys, and must still match when there are new ones."""
        unset = _LATER_KEYS - self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in unset}

    @property
    def shift_hz(self) -> float:
        """The Doppler shift, or 0 if there is none."""
        return 0.0 if self.doppler_hz == "off" else self.doppler_hz

    @property
    def has_shadows(self) -> bool:
        """Shadows are asked for, and something is in motion to cast them."""
        return bool(self.shadow_db and self.moves and (self.trace or self.shift_hz))

    @property
    def moves(self) -> bool:
        """Fading is continuous in time."""
        return bool(self.trace or (self.doppler_hz != "off" and self.fading != "none"))

    @property
    def needs_oversampling(self) -> bool:
        """Something here has no meaning, or does harm, at one sample per symbol."""
        timing = self.delay_spread_s or self.start_error_symbols or self.untimed_s
        analog = self.bits or self.dc_dbfs != "off" or self.image_db != "off" or self.tilt_db
        crystals = self.oscillator_ppm or self.sample_clock == "crystal"
        return bool(timing or analog or crystals or self.blocker_db != "off")


class InterfererSpec(Section):
    """A recording that is played into the air in a loop, and that the fusion center hears.

    Attributes:
        file: A recording to mix into the air: SigMF, or raw `.cu8` or `.cf32`.
        sample_rate_hz: The recording's own, where neither metadata nor a name like `_250k` tells.
        power_db: The interferer's mean power over one node's at the nominal receive level.
        offset_hz: From the centre of the network's band.
        first_round, last_round: It is on from the first to the last, both included.
    """

    file: FilePath
    sample_rate_hz: Annotated[float, Field(ge=1e3, le=1e9)] | None = None
    power_db: Annotated[float, Field(ge=-60, le=60)] = 0.0
    offset_hz: float = 0.0
    first_round: Round | None = None
    last_round: Round | None = None


class NodeFault(Section):
    """What is wrong with one node alone. Neither it nor the fusion center is told.

    Attributes:
        node: Its name, or its position from 0.
        loss_db: Added to its path loss, both ways.
        offset_ppm: Added to its crystal's error.
        host_delay_s: Takes the place of the channel's.
    """

    node: Annotated[int, Field(ge=0)] | str
    loss_db: Annotated[float, Field(ge=-60, le=200)] = 0.0
    offset_ppm: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    host_delay_s: HostDelay | None = None


def _one_or_many(given: object) -> object:
    return [given] if isinstance(given, str | dict) else given


class ChannelSpec(Impairments):
    """A reference channel, any impairment that differs from it, and how the emulator is run.

    Attributes:
        model: The reference channel.
        endpoint: Where the emulator listens. `comac run` picks a free port unless this is set.
        realtime: Pace the air by the wall clock, so that a slow radio is late. Runs then differ.
        peer_timeout_s: A radio that holds up the clock for this long is dropped. It may rejoin.
        tap: An endpoint on which to publish the fusion center's samples.
        inject: The endpoint of a PUSH socket whose samples are played into the air.
        impairment: An impairment of your own, as `file.py:name`.
        fault: Faults that are planted in single nodes.
    """

    model: Literal["ideal", "fading", "lab", "room", "cheap", "anywhere"] = "lab"
    carrier_hz: Annotated[float, Field(ge=1e6, le=1e10)] = 915e6
    endpoint: str = "tcp://127.0.0.1:5590"
    realtime: bool = False
    peer_timeout_s: Annotated[float, Field(ge=0.5, le=3600)] = 10.0
    interferer: InterfererSpec | None = None
    tap: str | None = None
    inject: str | None = None
    impairment: Annotated[tuple[OwnCode, ...], BeforeValidator(_one_or_many)] = ()
    fault: Annotated[tuple[NodeFault, ...], BeforeValidator(_one_or_many)] = ()

    def impairments(self, drawn: Mapping[str, Any] | None = None) -> Impairments:
        """Return the reference channel with this table's own keys laid over it.

        Without what is `drawn`, `anywhere` is `room`. That is all that the parties may know.
        """
        own = {
            key: getattr(self, key) for key in self.model_fields_set & {*Impairments.model_fields}
        }
        return Impairments(**REFERENCE_CHANNELS[self.model] | dict(drawn or {}) | own)


@dataclass(frozen=True, kw_only=True)
class AirSpec:
    """All that the emulated air is told.

    Attributes:
        impairments: What is wrong with this channel, with all that the seed has drawn.
        num_radios: Of the nodes, as one radio may stand in for several.
        names: The nodes', where they have any.
        snr_db: Fixes the noise, and with it the nodes' headroom.
        modem: The beacons', by which the air tells where a round begins.
        sees_hosts: Whether bursts are handed over in time for their hosts' delay to show.
        faults: The planted ones, each after its node's position.
    """

    channel: ChannelSpec
    impairments: Impairments
    num_nodes: int
    num_radios: int
    rate_hz: float
    snr_db: float
    seed: int
    modem: Modem
    sees_hosts: bool = True
    faults: tuple[tuple[int, NodeFault], ...] = ()
    names: tuple[str | None, ...] = ()
    own_impairments: tuple[Callable[[Site], Impairment], ...] = ()

    def host_delay_samples_of(self, node: int) -> int:
        """Return what a node's burst needs beyond `lead_samples`."""
        delay_s = self.impairments.host_delay_s
        for place, fault in self.faults:
            if place == node and fault.host_delay_s is not None:
                delay_s = fault.host_delay_s
        return math.ceil(delay_s * self.rate_hz) if self.sees_hosts else 0

    @property
    def lead_samples(self) -> int:
        """How far a burst must lie after the last sample that its radio has read."""
        early = self.impairments.start_error_symbols * self.modem.waveform.samples_per_symbol
        return math.ceil(early) + FILTER_REACH_SAMPLES
