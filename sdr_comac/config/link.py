"""From a flowgraph to the small descriptions that the fusion center, a node and the air take."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

from sdr_comac.channel.anywhere import impairments_of
from sdr_comac.channel.impairments.base import Impairment
from sdr_comac.channel.places import faults_by_place
from sdr_comac.channel.spec import FILTER_REACH_SAMPLES, AirSpec, Impairments
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.functions import load_own
from sdr_comac.link.beacon import by_position, name_hash, short_hash
from sdr_comac.link.spec import LinkSpec
from sdr_comac.link.timing import Delays, Schedule
from sdr_comac.node.spec import NodeSettings
from sdr_comac.phy.modem import MAX_SPREADING, Modem
from sdr_comac.phy.waveform import OVERSAMPLING, Waveform
from sdr_comac.radio.spec import RadioSpec
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.definition import definition_of

REALTIME_LEAD_S, LEAST_REALTIME_LEAD_S = 0.03, 0.015
"""Host time that a radio on the real-time emulator gets, beyond its board's own lead: at first,
and at the least."""
BEACON_SNR_DB, DB_PER_DOUBLING = 17.0, 3.3
"""Below this SNR a beacon's bits are spread, so that it still survives a fade of about 20 dB."""
UNTIMED_DOUBLINGS, UNTIMED_MARGIN_SYMBOLS, MARGIN_SHARE = 3, 64, 0.01
"""Guards of milliseconds dwarf a beacon, so an untimed network takes a sturdier one."""
GUESSED_SPREADINGS = (1, 2, 4, 8, 16, 32, 64)
MIN_SEARCH_SYMBOLS, MAX_SEARCH_SYMBOLS, SEARCH_SHARE = 256, 4096, 0.25
"""A node that waits for a beacon reads `SEARCH_SHARE` of its least lead or its jitter at a time,
within these limits. Longer reads spare its host, but run past the beacon's end, which costs air."""


def link_of(
    flowgraph: Flowgraph,
    schemes: Sequence[Scheme],
    names: Sequence[str] = (),
    addresses: Sequence[str] = (),
) -> LinkSpec:
    """Describe the link to the fusion center. By default, nodes are known by their positions."""
    nodes, weights = range(flowgraph.num_nodes), [scheme.aggregate.weights for scheme in schemes]
    network = flowgraph.network
    return LinkSpec(
        name=network.name,
        addresses=tuple(addresses or map(by_position, nodes)),
        names=tuple(names or (f"node{k}" for k in nodes)),
        weights=tuple(tuple(w[k] if w else 1.0 for w in weights) for k in nodes if any(weights)),
        definitions=tuple(definition_of(scheme, network.scheme) for scheme in schemes),
        schedule=schedule_of(flowgraph),
        snr_db=network.snr_db,
        symbols=network.symbols,
        max_symbols=network.max_symbols,
        tolerance=network.tolerance,
        tones=network.sequences == "tones",
        inversion=network.inversion,
        calibrates=network.calibration is not False,
        equal_gains=network.calibration is not False and network.inversion != "off",
        power_control=network.power_control,
        key=flowgraph.security.network_key(),
    )


def node_settings(
    flowgraph: Flowgraph, schedule: Schedule, index: int, alone: bool
) -> NodeSettings:
    """Describe one node's radio and network. A node that runs `alone` may be in any link."""
    network, name, modems = flowgraph.network, flowgraph.node_spec(index).name, [schedule.modem]
    if alone and not network.beacon_spread:
        rates = (OVERSAMPLING,) if _has_boards(flowgraph) else (OVERSAMPLING, 1)
        modems += [Modem(Waveform(sps), each) for sps in rates for each in GUESSED_SPREADINGS]
    stems = [f"name-{name_hash(name).hex()}"] if name else []
    files = [
        f"network-{short_hash(network.name):04x}-{each}.json" for each in [*stems, f"node-{index}"]
    ]
    return NodeSettings(
        network=network.name,
        sample_rate_hz=schedule.sample_rate_hz,
        modems=tuple(dict.fromkeys(modems)),
        search_samples=schedule.search_samples,
        latency_samples=delays_of(flowgraph, flowgraph.node_radio(index)).latency,
        key=flowgraph.security.network_key(),
        max_beacon_age_s=flowgraph.security.max_beacon_age_s,
        state_paths=tuple(network.state_dir / file for file in files) if network.state_dir else (),
        setup=_setup(flowgraph, index) if network.state_dir else "",
    )


def air_for(flowgraph: Flowgraph) -> AirSpec:
    """Describe the emulated air. Nothing else learns what `anywhere` draws, or of a fault."""
    own: list[Any] = [load_own(name, Impairment) for name in flowgraph.channel.impairment]
    # An untimed board is handed its burst at the last moment, so the air cannot see its delay.
    seen = all(radio.timing(flowgraph.link_rate_hz).timed for radio in flowgraph.node_radios())
    names = tuple(node.name for node in flowgraph.node)
    return AirSpec(
        channel=flowgraph.channel.model_copy(update={"carrier_hz": flowgraph.carrier_hz}),
        impairments=impairments_of(
            flowgraph.channel, flowgraph.network.seed, flowgraph.link_rate_hz
        ),
        num_nodes=flowgraph.num_nodes,
        num_radios=len(flowgraph.stations()),
        rate_hz=flowgraph.link_rate_hz,
        snr_db=flowgraph.network.snr_db,
        seed=flowgraph.network.seed,
        modem=schedule_of(flowgraph).modem,
        sees_hosts=seen,
        faults=faults_by_place(flowgraph.channel.fault, names, flowgraph.num_nodes),
        names=names,
        own_impairments=tuple(own),
    )


def schedule_of(flowgraph: Flowgraph) -> Schedule:
    """Derive the modem and the time budget from the radios and the channel."""
    network, waveform = flowgraph.network, waveform_of(flowgraph)
    fusion = delays_of(flowgraph, flowgraph.fusion_radio(), flowgraph.fusion_receiver())
    each = [delays_of(flowgraph, radio) for radio in flowgraph.node_radios()]
    asked = math.ceil((network.turnaround_s or 0.0) * flowgraph.link_rate_hz)
    nodes = Delays(
        timed=all(delays.timed for delays in each),
        lead=max(asked, *(delays.lead + max(delays.latency, 0) for delays in each)),
        least_lead=max(asked, *(delays.least_lead + max(delays.latency, 0) for delays in each)),
        latency=0,
        jitter=max(delays.jitter for delays in each),
        deaf=max(delays.deaf for delays in each),
        gap=max(delays.gap for delays in each),
        chunk=max(delays.chunk for delays in each),
    )
    timed, sps = fusion.timed and nodes.timed, waveform.samples_per_symbol
    doublings = max(math.ceil((BEACON_SNR_DB - network.snr_db) / DB_PER_DOUBLING), 0)
    margin = 0
    if not timed:
        doublings += UNTIMED_DOUBLINGS
        margin = UNTIMED_MARGIN_SYMBOLS + int(MARGIN_SHARE * nodes.jitter / sps)
    unhurried = max(nodes.jitter, *(delays.least_lead for delays in each)) / sps
    search = min(max(int(SEARCH_SHARE * unhurried), MIN_SEARCH_SYMBOLS), MAX_SEARCH_SYMBOLS)
    senders = (flowgraph.fusion_radio(), *flowgraph.node_radios())
    return Schedule(
        modem=Modem(waveform, network.beacon_spread or min(1 << doublings, MAX_SPREADING)),
        sample_rate_hz=flowgraph.link_rate_hz,
        fusion=fusion,
        nodes=nodes,
        margin_symbols=sps + margin,  # The band filter's main lobe spans about `sps` symbols.
        search_samples=search * sps,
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
    host_s = least_host_s = 0.0
    if flowgraph.emulated and flowgraph.channel.realtime:
        host_s = REALTIME_LEAD_S
        least_host_s = LEAST_REALTIME_LEAD_S if timing.timed else host_s
    # A burst without a timestamp goes out when the host gets round to it.
    jitter_s = channel.untimed_s + timing.jitter_s + (0.0 if timing.timed else host_s)
    on_air = early + 2 * FILTER_REACH_SAMPLES
    return Delays(
        timed=timing.timed and not channel.untimed_s,
        lead=math.ceil((host_s + timing.lead_s) * rate) + on_air,
        least_lead=math.ceil((least_host_s + timing.least_lead_s) * rate) + on_air,
        latency=math.floor(timing.latency_s * rate) - early,
        jitter=math.ceil(jitter_s * rate) + 2 * early,
        deaf=math.ceil(timing.deaf_s * rate),
        gap=math.ceil(timing.gap_s * rate),
        chunk=math.ceil(timing.chunk_s * rate),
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
        if flowgraph.channel.model == "anywhere":  # Its keys are `room`'s until the seed draws.
            parts.append("anywhere")
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
