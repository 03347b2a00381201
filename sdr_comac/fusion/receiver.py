"""The computation receiver: from one pass's samples to its statistic, its nodes and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.fusion import presence_v1
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.interference import InterferenceMonitor, Sighting
from sdr_comac.fusion.locate import locate
from sdr_comac.fusion.noise import NoiseFloor
from sdr_comac.fusion.presence import GainMonitor, Presence, read_presence
from sdr_comac.fusion.scatter import GainScatter
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.layout import Slots, Sounding, layout_of
from sdr_comac.link.presence import Report, presence_bins
from sdr_comac.phy.dsp import rows
from sdr_comac.phy.energy import detector_for
from sdr_comac.scheme.base import Medium, Scheme
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.signals import Observation, Received, Statistic

PILOT_MODEL_VARIANCE = 3e-7
"""What a node's short filter misses of the channel at any SNR: 0.002 dB rms. Empirical."""
SPILL_VARIANCE = 1e-7
"""What rounding and the filter's tails leave in any slot's sum, even an empty one's. Empirical."""
FILTER_EDGE_SYMBOLS = 12
"""The filter's start-up, and the precursor of an early burst, stay out of the quiet window."""


class Window(NamedTuple):
    """Samples of an exchange that were measured, under the label that a recording gives them.

    That is `noise`, `count`, `data`, `roster` for presence tones and soundings, `reference`, or
    `call` for a probe.
    """

    label: str
    start: int
    num_samples: int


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
        block = _Block(self._medium, noise, exchange, baseband[place.origin :], place.origin)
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
        block: "_Block",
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


class _Block:
    """One located uplink block. Each run of slots that is measured is added to `windows`."""

    def __init__(
        self, medium: Medium, noise: float, exchange: Exchange, baseband: Samples, origin: int
    ) -> None:
        self.exchange, self.layout = exchange, layout_of(exchange.beacon)
        self.windows: list[Window] = []
        self._medium, self._noise, self._baseband, self._origin = medium, noise, baseband, origin

    def presence(self) -> Presence:
        beacon, layout = self.exchange.beacon, self.layout
        level, symbols = self.exchange.sample_power(beacon.presence_level_db), layout.head.symbols
        read = presence_v1.read_presence if beacon.version == 1 else read_presence
        bins = self._presence_bins(layout.head, layout.tail)
        presence = read(bins, symbols, beacon.num_nodes, self._noise / level / symbols)
        # Fading is no fault: it goes into the interval.
        return replace(presence, mismatched=presence.mismatched & (not beacon.moving))

    def soundings(self) -> Floats | None:
        beacon = self.exchange.beacon
        if not beacon.soundings:
            return None
        bins, own = (
            self._presence_bins(self.layout.soundings),
            presence_bins(beacon.num_nodes, beacon.presence_symbols)[0],
        )
        gains = bins[:, own]
        gains[Sounding.AS_DATA] = bins[Sounding.AS_DATA, -own]
        return gains

    def data(self, nodes: float, presence: Presence) -> Received:
        layout = self.layout
        received = self.received(layout.data, "data", self.exchange.beacon.level_db, nodes)
        if not layout.before.count:
            return received
        runs = [
            self.received(run, "reference", 0.0, 1).windows for run in (layout.before, layout.after)
        ]
        return replace(received, references=np.concatenate(runs), sent=presence.sent)

    def count(self, presence: Presence) -> tuple[float, float]:
        """Return how many nodes sent data, and the variance of that."""
        slots, beacon = self.layout.count, self.exchange.beacon
        sent = float(presence.sent.sum()) if len(presence.sent) else presence.count(Report.SENT)
        if not slots.count:
            return sent, 0.0
        received = self.received(slots, "count", beacon.level_db, beacon.num_nodes)
        count = RandomPhase(self._medium.waveform).detect(received, counts=True)
        nodes = float(count.values[0]) if sent else 0.0
        return nodes, float(count.variance[0])

    def probes(self, foreign_power: float) -> Statistic | None:
        slots, beacon = self.layout.probes, self.exchange.beacon
        if not slots.count:
            return None
        received = self.received(slots, "call", beacon.probe_level_db, 2)
        probes = replace(self._medium, tones=beacon.tones).signalling().detect(received)
        seen = foreign_power / received.unit_power * slots.window_symbols / slots.symbols
        return replace(probes, foreign=np.maximum(probes.foreign, seen))

    def _presence_bins(self, *runs: Slots) -> Floats:
        """Return the power in each bin of these runs' slots, with the presence level as 1."""
        windows = np.concatenate([self.received(run, "roster", 0.0, 1).windows for run in runs])
        level = self.exchange.sample_power(self.exchange.beacon.presence_level_db)
        return detector_for(self._medium.waveform).bin_powers(windows) / level

    def received(self, slots: Slots, label: str, level_db: float, senders: float) -> Received:
        sps = self._medium.waveform.samples_per_symbol
        first, length, period = (
            n * sps for n in (slots.window_start, slots.window_symbols, slots.period)
        )
        starts = self._origin + first + period * np.arange(slots.count)
        self.windows += [Window(label, start, length) for start in starts.tolist()]
        windows = rows(self._baseband[first:], length, period, slots.count)
        return Received(windows, slots, self.exchange.sample_power(level_db), self._noise, senders)
