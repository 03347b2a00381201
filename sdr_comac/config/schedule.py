"""The waveform and the time budget that follow from a flowgraph's radios and channel."""

import math
from dataclasses import dataclass
from typing import Self

from sdr_comac.channel.spec import Impairments
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.phy.modem import MAX_SPREAD, Modem
from sdr_comac.phy.waveform import OVERSAMPLING, Waveform
from sdr_comac.radio.spec import RadioSpec

REALTIME_LEAD_S = 0.03
"""Host time that a radio on the real-time emulator gets, beyond its board's own lead."""
FILTER_REACH_SAMPLES = 32
"""How far before a burst's start the emulator's interpolation reaches."""


@dataclass(frozen=True)
class Delays:
    """A board's `Timing` with the emulated channel's added, in samples."""

    timed: bool
    lead: int
    latency: int
    jitter: int
    deaf: int


@dataclass(frozen=True)
class Schedule:
    """What nodes and the fusion center must agree on before the first beacon.

    Attributes:
        fusion: The delays of the fusion center's radio, and of its receiver if that is separate.
        nodes: The worst of the nodes' delays. `lead` includes the latency that a node starts
            early by, so that different boards' bursts line up.
        margin_symbols: Room at each end of a guard, for the filter's tails.
        search_samples: What a node reads at a time while it waits for a beacon.
        calibrated: The network calibrates its nodes.
    """

    modem: Modem
    sample_rate_hz: float
    fusion: Delays
    nodes: Delays
    margin_symbols: int
    search_samples: int
    calibrated: bool

    @classmethod
    def of(cls, flowgraph: Flowgraph) -> Self:
        """Derive the schedule."""
        network, channel = flowgraph.network, _channel(flowgraph)
        waveform = waveform_of(flowgraph)
        fusion = delays_of(flowgraph, flowgraph.fusion_radio(), flowgraph.fusion_receiver())
        each = [delays_of(flowgraph, radio) for radio in flowgraph.node_radios()]
        nodes = Delays(
            timed=all(delays.timed for delays in each),
            lead=max(delays.lead + max(delays.latency, 0) for delays in each),
            latency=0,
            jitter=max(delays.jitter for delays in each),
            deaf=max(delays.deaf for delays in each),
        )
        timed = fusion.timed and nodes.timed
        # At 20 dB one symbol a bit survives a fade of 21 dB. Beside untimed guards, more is free.
        doublings = max(math.ceil((17 - network.snr_db) / 3.3), 0) + (0 if timed else 3)
        spread = network.beacon_spread or min(1 << doublings, MAX_SPREAD)
        sps = waveform.samples_per_symbol
        boards = any(radio.soapy for radio in flowgraph.radios())
        unknown_gains = bool(boards or channel.hidden_gain_db or channel.gain_drift_db)
        # On the wall clock a read must take less time than its samples do, so it cannot be short.
        paced = flowgraph.channel.realtime or not flowgraph.emulated
        return cls(
            modem=Modem(waveform, spread),
            sample_rate_hz=network.sample_rate_hz,
            fusion=fusion,
            nodes=nodes,
            margin_symbols=(4 if sps > 1 else 1)
            + (0 if timed else 64 + nodes.jitter // sps // 100),
            search_samples=(512 if timed and not paced else 4096) * sps,
            calibrated=unknown_gains if network.calibration is None else network.calibration,
        )

    @property
    def waveform(self) -> Waveform:
        """How symbols become samples."""
        return self.modem.waveform

    @property
    def timed(self) -> bool:
        """Every radio has timestamps."""
        return self.fusion.timed and self.nodes.timed

    def symbols(self, samples: float) -> int:
        """Convert samples to symbols, rounding up."""
        return math.ceil(samples / self.waveform.samples_per_symbol)


def waveform_of(flowgraph: Flowgraph) -> Waveform:
    """Return the paper's one sample a symbol where nothing stands against it, or else four."""
    boards = any(radio.soapy for radio in flowgraph.radios())
    oversampled = boards or _channel(flowgraph).needs_oversampling
    return Waveform(OVERSAMPLING if oversampled else 1, flowgraph.network.phases)


def early_samples(flowgraph: Flowgraph) -> int:
    """Return how much too early the emulator may start a burst."""
    sps = waveform_of(flowgraph).samples_per_symbol
    return math.ceil(_channel(flowgraph).start_error_symbols * sps)


def delays_of(flowgraph: Flowgraph, radio: RadioSpec, receiver: RadioSpec | None = None) -> Delays:
    """Return the delays of one radio, or of a transmitter and its separate receiver together."""
    channel, rate = _channel(flowgraph), flowgraph.network.sample_rate_hz
    timing, early = radio.timing(rate, receiver), early_samples(flowgraph)
    host_s = REALTIME_LEAD_S if flowgraph.emulated and flowgraph.channel.realtime else 0.0
    # A burst without a timestamp goes out when the host gets round to it.
    jitter_s = channel.untimed_s + timing.jitter_s + (0.0 if timing.timed else host_s)
    return Delays(
        timed=timing.timed and not channel.untimed_s,
        lead=math.ceil((host_s + timing.lead_s) * rate) + early + 2 * FILTER_REACH_SAMPLES,
        latency=math.floor(timing.latency_s * rate) - early,
        jitter=math.ceil(jitter_s * rate) + 2 * early,
        deaf=math.ceil(timing.deaf_s * rate),
    )


def _channel(flowgraph: Flowgraph) -> Impairments:
    return flowgraph.channel.impairments() if flowgraph.emulated else Impairments()
