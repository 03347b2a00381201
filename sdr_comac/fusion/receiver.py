"""The computation receiver: from one pass's samples to its statistic, its nodes and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.locate import locate
from sdr_comac.fusion.noise import NoiseFloor
from sdr_comac.fusion.presence import GainMonitor, Presence, read_presence
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.layout import Answer, Remark, Slots, layout_of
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

    That is `noise`, `count`, `data`, `roster` for presence tones, or `call` for a probe.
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
    """

    exchange: Exchange
    windows: list[Window]
    noise: float
    faults: list[Fault] = field(default_factory=list)
    jitter_samples: int = 0
    presence: Presence | None = None
    observation: Observation | None = None
    probes: Statistic | None = None


class Receiver:
    """Measures exchanges in order. It remembers the noise floor and the nodes' gain errors."""

    def __init__(self, schemes: Sequence[Scheme]) -> None:
        self._schemes, self._medium = schemes, schemes[0].medium
        self._detector = detector_for(self._medium.waveform)
        self._filtered = self._detector.samples_per_symbol > 1
        self._floor, self._gains = NoiseFloor(self._detector), GainMonitor()

    def measure(self, exchange: Exchange) -> Measurement:
        """Measure one exchange."""
        detector, sps = self._detector, self._detector.samples_per_symbol
        baseband = detector.baseband(exchange.samples, exchange.carrier_offset)
        faults, edge = list(exchange.faults), FILTER_EDGE_SYMBOLS * sps * self._filtered
        windows = [Window("noise", edge, exchange.quiet_samples - edge - edge // 2)]
        quiet = baseband[edge:][: windows[0].num_samples]
        disturbed = self._floor.update(quiet, trusted=Fault.LOST_SAMPLES not in faults)
        if disturbed:
            faults.append(Fault.INTERFERENCE)
        noise = self._floor.power
        if not exchange.beacon.presence_symbols:
            return Measurement(exchange=exchange, windows=windows, noise=noise, faults=faults)

        place = locate(exchange, baseband, noise * detector.noise_bandwidth, sps)
        block = _Block(self._medium, noise, exchange, baseband[place.origin :], place.origin)
        presence = block.presence()
        if not presence.answers.any():
            faults.append(place.fault or Fault.TIMING if presence.partial else Fault.NO_NODES)
        elif place.fault:
            faults.append(Fault.TIMING if place.fault == Fault.NO_NODES else place.fault)
        probes, observation = block.probes(), None
        if exchange.beacon.query.num_slots:
            observation = self._observe(block, presence, faults)
        if Fault.INTERFERENCE in faults:
            # An interferer in the presence tones reads as any and every fault of the nodes.
            # Misplaced bursts look like an interferer too, but leave the quiet window alone.
            sure = Spoils.PASS | Spoils.RESULT
            faults = [f for f in faults if f.spoils & sure or (f == place.fault and not disturbed)]
        return Measurement(
            exchange=exchange,
            windows=sorted(windows + block.windows, key=lambda window: window.start),
            noise=noise,
            faults=list(dict.fromkeys(faults)),
            jitter_samples=place.jitter_samples,
            presence=presence,
            observation=observation,
            probes=probes,
        )

    def _observe(
        self, block: "_Block", presence: Presence, faults: list[Fault]
    ) -> Observation | None:
        """Measure the data slots, and add to `faults` what they and the presence tones show."""
        beacon = block.exchange.beacon
        scheme, (nodes, nodes_variance) = self._schemes[beacon.function], block.count(presence)
        received = block.received(block.layout.data, "data", beacon.level_db, nodes)
        data, uncalibrated = (
            scheme.detect(received, beacon.query),
            presence.remarks[Remark.UNCALIBRATED],
        )
        found = {
            Fault.INTERFERENCE: data.interference,
            Fault.TIMING: presence.partial,
            Fault.GAIN_ERROR: presence.mismatched.any() and scheme.needs_equal_gains,
            Fault.UNCALIBRATED: uncalibrated > 0,
            Fault.CANNOT_INVERT: presence.answers[Answer.SAT_OUT] > uncalibrated,
            Fault.OUT_OF_RANGE: presence.answers[Answer.OUT_OF_RANGE] > 0,
        }
        faults += [fault for fault, applies in found.items() if applies]
        if nodes < 0.5 or spoil(faults, Spoils.PASS):
            return None
        trusted = not spoil(faults, Spoils.SUMS)
        own, common = self._gains.update(presence, trusted)
        spilt = data.cross_term_variance + SPILL_VARIANCE * self._filtered
        return Observation(
            **vars(replace(data, cross_term_variance=spilt)),
            query=beacon.query,
            noise_mean_variance=data.noise_mean**2 * self._floor.relative_variance,
            node_gain_variance=max(
                own, block.exchange.gain_variance, PILOT_MODEL_VARIANCE * self._filtered
            ),
            common_gain_variance=common,
            nodes=nodes,
            nodes_variance=nodes_variance,
            senders=presence.sent,
            overdriven=spoil(faults, Spoils.LEVEL),
            trusted=trusted and not (nodes_variance and Fault.CANNOT_INVERT in faults),
            beyond_span=bool(presence.remarks[Remark.BEYOND_SPAN]) or Fault.CLIPPED in faults,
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
        runs = [self.received(run, "roster", 0.0, 1).windows for run in (layout.head, layout.tail)]
        level, symbols = self.exchange.sample_power(beacon.presence_level_db), layout.head.symbols
        bins = detector_for(self._medium.waveform).bin_powers(np.concatenate(runs)) / level
        return read_presence(bins, symbols, beacon.num_nodes, self._noise / level / symbols)

    def count(self, presence: Presence) -> tuple[float, float]:
        """Return how many nodes sent data, and the variance of that."""
        slots, beacon = self.layout.count, self.exchange.beacon
        if not slots.count:
            return float(presence.answers[Answer.SENT]), 0.0
        received = self.received(slots, "count", beacon.level_db, beacon.num_nodes)
        count = RandomPhase(self._medium.waveform).detect(received, counts=True)
        nodes = float(count.values[0]) if presence.answers[Answer.SENT] else 0.0
        return nodes, float(count.variance[0])

    def probes(self) -> Statistic | None:
        slots, level_db = self.layout.probes, self.exchange.beacon.probe_level_db
        if not slots.count:
            return None
        return self._medium.signalling().detect(self.received(slots, "call", level_db, 1))

    def received(self, slots: Slots, label: str, level_db: float, senders: float) -> Received:
        sps = self._medium.waveform.samples_per_symbol
        first, length, period = (
            n * sps for n in (slots.window_start, slots.window_symbols, slots.period)
        )
        starts = self._origin + first + period * np.arange(slots.count)
        self.windows += [Window(label, start, length) for start in starts.tolist()]
        windows = rows(self._baseband[first:], length, period, slots.count)
        return Received(windows, slots, self.exchange.sample_power(level_db), self._noise, senders)
