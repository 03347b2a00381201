"""The computation receiver: from one pass's samples to its statistic, its nodes and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sdr_comac.arrays import Floats
from sdr_comac.fusion.block import UplinkBlock, Window
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.interference import InterferenceMonitor, Sighting
from sdr_comac.fusion.locate import locate
from sdr_comac.fusion.noise import NoiseFloor
from sdr_comac.fusion.presence import GainMonitor, Presence
from sdr_comac.fusion.scatter import GainScatter
from sdr_comac.link.beacon import Beacon, BeaconFlags
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.presence import Report
from sdr_comac.phy.energy import detector_for
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Observation, Statistic

PILOT_MODEL_VARIANCE = 3e-7
"""What a node's short filter misses of the channel at any SNR: 0.002 dB rms. Empirical."""
SPILL_VARIANCE = 1e-7
"""What rounding and the filter's tails leave in any slot's sum, even an empty one's. Empirical."""
FILTER_EDGE_SYMBOLS = 12
"""The filter's start-up, and the precursor of an early burst, stay out of the quiet window."""


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What one exchange showed.

    Attributes:
        faults: Everything that was wrong with it.
        noise: The noise power per symbol, in sample units.
        jitter_samples: From the start of the first burst to the start of the last.
        observation: The data slots, if any node sent in them.
        probes: The probe slots, with their level as 1.
        soundings: Each node's gain in them, shaped (soundings, nodes).
        disturbed: A foreign signal was seen, whether or not it did any harm.
    """

    exchange: Exchange
    windows: list[Window]
    noise: float
    faults: list[Fault] = field(default_factory=list)
    jitter_samples: int = 0
    presence: Presence | None = None
    observation: Observation | None = None
    probes: Statistic | None = None
    soundings: Floats | None = None
    disturbed: bool = False


def _own_overload(
    beacon: Beacon, presence: Presence, sightings: Sequence[Sighting], faults: Sequence[Fault]
) -> bool:
    """Nodes beyond the span can clip the receiver, and the products look like an interferer.

    They lie in the data slots alone. A loud packet may too, but hardly twice in a row.
    """
    beyond = presence.count(Report.BEYOND_SPAN, Report.FAR_BEYOND_SPAN)
    enough = 0 if BeaconFlags.REPEAT in beacon.flags else presence.heard.sum() / 2
    return Fault.CLIPPED in faults and beyond > enough and not any(s.power for s in sightings)


class Receiver:
    """Measures exchanges in order. It remembers noise, interference and gain errors."""

    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self._schemes, self._medium = schemes, schemes[0].medium
        self._detector = detector_for(self._medium.waveform)
        self._filtered = self._detector.samples_per_symbol > 1
        self._floor, self._gains = NoiseFloor(self._detector), GainMonitor()
        self._scatter, self._interference = GainScatter(), InterferenceMonitor()

    def measure(self, exchange: Exchange) -> Measurement:
        """Measure one exchange."""
        detector, sps = self._detector, self._detector.samples_per_symbol
        baseband = detector.baseband(exchange.samples, exchange.carrier_offset)
        faults, edge = list(exchange.faults), FILTER_EDGE_SYMBOLS * sps * self._filtered
        windows = [Window("noise", edge, exchange.quiet_samples - edge - edge // 2)]
        quiet = baseband[edge:][: windows[0].num_samples]
        foreign, lines = self._floor.update(quiet, trusted=Fault.LOST_SAMPLES not in faults)
        noise, beacon = self._floor.power, exchange.beacon
        if not beacon.presence_symbols:
            return Measurement(
                exchange=exchange,
                windows=windows,
                noise=noise,
                faults=faults,
                disturbed=foreign > 0,
            )

        place = locate(exchange, baseband, noise * detector.noise_bandwidth + foreign, sps)
        block = UplinkBlock(self._medium, noise, exchange, baseband[place.origin :], place.origin)
        presence = block.presence()
        if not presence.answered:
            faults.append(place.fault or Fault.TIMING if presence.partial else Fault.NO_NODES)
        elif place.fault:
            faults.append(Fault.TIMING if place.fault == Fault.NO_NODES else place.fault)
        level = exchange.sample_power(beacon.presence_level_db)
        sightings = [Sighting(foreign, len(quiet) / sps)]
        sightings += [Sighting(each * level, beacon.presence_symbols) for each in presence.foreign]
        disturbed = any(each.power for each in sightings)
        # Between tones, all interference shows but a line that hides under one of them.
        sightings = [Sighting(lines, len(quiet) / sps)] if beacon.tones else sightings
        probes, soundings, observation = block.probes(sightings[0].power), block.soundings(), None
        if beacon.query.num_slots:
            observation = self._observe(block, presence, soundings, sightings, faults)
        elif max(foreign / level, *presence.foreign) > 1:
            faults.append(Fault.INTERFERENCE)
        if Fault.INTERFERENCE in faults:
            # An interferer in the presence tones reads as any and every fault of the nodes.
            # Misplaced bursts look like an interferer too, but leave the quiet window alone.
            sure = Spoils.PASS | Spoils.RESULT
            faults = [f for f in faults if f.spoils & sure or (f == place.fault and not foreign)]
        return Measurement(
            exchange=exchange,
            windows=sorted(windows + block.windows, key=lambda window: window.start),
            noise=noise,
            faults=list(dict.fromkeys(faults)),
            jitter_samples=place.jitter_samples,
            presence=presence,
            observation=observation,
            probes=probes,
            soundings=soundings,
            disturbed=foreign > 0 or (disturbed and not place.fault),
        )

    def _observe(
        self,
        block: UplinkBlock,
        presence: Presence,
        soundings: Floats | None,
        sightings: Sequence[Sighting],
        faults: list[Fault],
    ) -> Observation | None:
        """Measure the data slots, and add to `faults` what they and the presence tones show."""
        beacon = block.exchange.beacon
        scheme, (nodes, nodes_variance) = self._schemes[beacon.function], block.count(presence)
        received = block.data(nodes, presence)
        data = scheme.detect(received, beacon.query)
        shared_variance, spoilt = 0.0, False
        if not scheme.digital:
            added, shared_variance, spoilt = self._interference.judge(sightings, received, data)
            data = replace(data, noise_variance=data.noise_variance + added)
            spoilt &= not _own_overload(beacon, presence, sightings, faults)
        found = {
            Fault.INTERFERENCE: spoilt,
            Fault.TIMING: presence.partial,
            Fault.GAIN_ERROR: presence.mismatched.any() and scheme.needs_equal_gains,
            Fault.UNCALIBRATED: presence.count(Report.UNCALIBRATED),
            Fault.CANNOT_INVERT: presence.count(Report.SHORT_OF_POWER, Report.FAR_BEYOND_SPAN),
            Fault.CANNOT_FOLLOW: presence.count(Report.CANNOT_FOLLOW),
            Fault.OUT_OF_RANGE: presence.count(Report.OUT_OF_RANGE),
        }
        faults += [fault for fault, applies in found.items() if applies]
        if nodes < 0.5 or spoil(faults, Spoils.PASS):
            return None
        trusted = not spoil(faults, Spoils.SUMS)
        data = replace(
            data, cross_term_variance=data.cross_term_variance + SPILL_VARIANCE * self._filtered
        )
        fields, own = vars(data), PILOT_MODEL_VARIANCE * self._filtered
        if not beacon.moving:
            measured, common = self._gains.update(presence, trusted)
            fields = fields | {"common_gain_variance": common}
            own = max(own, measured, block.exchange.gain_variance)
        elif soundings is not None and received.references is None:
            fields = self._scatter.fields(data, beacon, presence, soundings, trusted)
        beyond_span = presence.count(Report.BEYOND_SPAN, Report.FAR_BEYOND_SPAN) > 0
        return Observation(
            **fields,
            query=beacon.query,
            noise_mean_variance=data.noise_mean**2 * self._floor.relative_variance
            + shared_variance,
            node_gain_variance=own,
            nodes=nodes,
            nodes_variance=nodes_variance,
            senders=presence.sent,
            overdriven=spoil(faults, Spoils.LEVEL) and not spoilt,
            trusted=trusted and not (nodes_variance and Fault.CANNOT_INVERT in faults),
            beyond_span=(beyond_span or Fault.CLIPPED in faults) and not spoilt,
        )
