"""From a flowgraph to the small descriptions that the fusion center, a node and the air take."""

import hashlib
import math
from typing import Any

from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.channel.spec import FILTER_REACH_SAMPLES, AirSpec, Impairments
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.functions import digests, load_own
from sdr_comac.link.beacon import short_hash
from sdr_comac.link.spec import LinkSpec
from sdr_comac.link.timing import Delays, Schedule
from sdr_comac.node.spec import NodeSettings
from sdr_comac.phy.modem import MAX_SPREADING, Modem
from sdr_comac.phy.waveform import OVERSAMPLING, Waveform
from sdr_comac.radio.spec import RadioSpec

REALTIME_LEAD_S = 0.03
"""Host time that a radio on the real-time emulator gets, beyond its board's own lead."""
BEACON_SNR_DB, DB_PER_DOUBLING = 17.0, 3.3
"""Below this SNR a beacon's bits are spread, so that it still survives a fade of about 20 dB."""
UNTIMED_DOUBLINGS, UNTIMED_MARGIN_SYMBOLS, MARGIN_SHARE = 3, 64, 0.01
"""Guards of milliseconds dwarf a beacon, so an untimed network takes a sturdier one."""
SEARCH_SYMBOLS, PACED_SEARCH_SYMBOLS = 512, 4096
"""On the wall clock a read must take less time than its samples do, so it cannot be short."""


def link_of(flowgraph: Flowgraph) -> LinkSpec:
    """Describe the link to the fusion center."""
    network, channel = flowgraph.network, _channel(flowgraph)
    unknown_gains = bool(_has_boards(flowgraph) or channel.hidden_gain_db or channel.gain_drift_db)
    return LinkSpec(
        name=network.name,
        num_nodes=flowgraph.num_nodes,
        schedule=schedule_of(flowgraph),
        snr_db=network.snr_db,
        symbols=network.symbols,
        max_symbols=network.max_symbols,
        tolerance=network.tolerance,
        tones=network.sequences == "tones",
        calibrates=unknown_gains if network.calibration is None else network.calibration,
        equal_gains=network.calibration is not False and network.inversion != "off",
        power_control=network.power_control,
        digests=digests(network.function, network, network.scheme, network.range, network.phases),
        key=flowgraph.security.network_key(),
    )


def node_settings(flowgraph: Flowgraph, link: LinkSpec, index: int) -> NodeSettings:
    """Describe the link to one node."""
    network = flowgraph.network
    name = f"network-{short_hash(network.name):04x}-node-{index}.json"
    return NodeSettings(
        network=network.name,
        schedule=link.schedule,
        latency_samples=delays_of(flowgraph, flowgraph.node_radio(index)).latency,
        inversion=network.inversion,
        digests=link.digests,
        key=link.key,
        max_beacon_age_s=flowgraph.security.max_beacon_age_s,
        state_path=network.state_dir / name if network.state_dir else None,
        setup=_setup(flowgraph, index) if network.state_dir else "",
    )


def air_for(flowgraph: Flowgraph) -> AirSpec:
    """Describe the emulated air."""
    own: list[Any] = [load_own(name, Impairment) for name in flowgraph.channel.impairment]
    # An untimed board is handed its burst at the last moment, so the air cannot see its delay.
    seen = all(radio.timing(flowgraph.link_rate_hz).timed for radio in flowgraph.node_radios())
    return AirSpec(
        channel=flowgraph.channel.model_copy(update={"carrier_hz": flowgraph.carrier_hz}),
        num_nodes=flowgraph.num_nodes,
        num_radios=len(flowgraph.stations()),
        rate_hz=flowgraph.link_rate_hz,
        snr_db=flowgraph.network.snr_db,
        seed=flowgraph.network.seed,
        modem=schedule_of(flowgraph).modem,
        host_delay_samples=seen
        * math.ceil(_channel(flowgraph).host_delay_s * flowgraph.link_rate_hz),
        own_impairments=tuple(own),
    )


def schedule_of(flowgraph: Flowgraph) -> Schedule:
    """Derive the modem and the time budget from the radios and the channel."""
    network, waveform = flowgraph.network, waveform_of(flowgraph)
    fusion = delays_of(flowgraph, flowgraph.fusion_radio(), flowgraph.fusion_receiver())
    each = [delays_of(flowgraph, radio) for radio in flowgraph.node_radios()]
    # The emulator's `host_delay_s` is what a node's profile would say of its host, had it one.
    host = math.ceil(_channel(flowgraph).host_delay_s * flowgraph.link_rate_hz)
    nodes = Delays(
        timed=all(delays.timed for delays in each),
        lead=host + max(delays.lead + max(delays.latency, 0) for delays in each),
        latency=0,
        jitter=max(delays.jitter for delays in each),
        deaf=max(delays.deaf for delays in each),
    )
    timed, sps = fusion.timed and nodes.timed, waveform.samples_per_symbol
    doublings = max(math.ceil((BEACON_SNR_DB - network.snr_db) / DB_PER_DOUBLING), 0)
    doublings += 0 if timed else UNTIMED_DOUBLINGS
    margin = 0 if timed else UNTIMED_MARGIN_SYMBOLS + int(MARGIN_SHARE * nodes.jitter / sps)
    paced = flowgraph.channel.realtime or not flowgraph.emulated
    senders = (flowgraph.fusion_radio(), *flowgraph.node_radios())
    return Schedule(
        modem=Modem(waveform, network.beacon_spread or min(1 << doublings, MAX_SPREADING)),
        sample_rate_hz=flowgraph.link_rate_hz,
        fusion=fusion,
        nodes=nodes,
        margin_symbols=sps + margin,  # The band filter's main lobe spans about `sps` symbols.
        search_samples=(SEARCH_SYMBOLS if timed and not paced else PACED_SEARCH_SYMBOLS) * sps,
        min_turnaround_s=network.turnaround_s or 0.0,
        min_jitter_s=network.guard_s or 0.0,
        duty_cycle=min(radio.duty_limit for radio in senders),
    )


def waveform_of(flowgraph: Flowgraph) -> Waveform:
    """Return the paper's one sample per symbol where nothing stands against it, or else four."""
    in_a_band = flowgraph.network.bandwidth_hz or flowgraph.network.center_hz
    oversampled = in_a_band or _has_boards(flowgraph) or _channel(flowgraph).needs_oversampling
    return Waveform(OVERSAMPLING if oversampled else 1, flowgraph.network.phases)


def delays_of(flowgraph: Flowgraph, radio: RadioSpec, receiver: RadioSpec | None = None) -> Delays:
    """Return the delays of one radio, or of a transmitter and its separate receiver together."""
    channel, rate = _channel(flowgraph), flowgraph.link_rate_hz
    timing = radio.timing(rate, receiver)
    early = math.ceil(channel.start_error_symbols * waveform_of(flowgraph).samples_per_symbol)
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


def _has_boards(flowgraph: Flowgraph) -> bool:
    return any(radio.soapy for radio in flowgraph.radios())


def _setup(flowgraph: Flowgraph, index: int) -> str:
    """Hash whatever a calibration depends on. Only keys that are set count, so new ones do not."""
    network, radio = flowgraph.network, flowgraph.node_radio(index)
    parts = [radio.model_dump_json(exclude_unset=True), str(flowgraph.link_rate_hz)]
    if radio.emulated:
        channel = flowgraph.channel.impairments().model_dump_json(exclude_unset=True)
        parts += [channel, str((network.seed, network.snr_db, flowgraph.num_nodes))]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
