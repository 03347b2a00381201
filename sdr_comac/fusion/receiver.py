"""The computation receiver: from one pass's samples to sums, a roster and reasons for doubt."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.locate import locate
from sdr_comac.fusion.noise import NoiseFloor, has_line, has_pulse
from sdr_comac.fusion.roster import GainMonitor, Roster, read_roster
from sdr_comac.fusion.slots import SlotSums, measure_random, measure_tones
from sdr_comac.phy.dsp import rows
from sdr_comac.phy.energy import EnergyDetector, detector_for
from sdr_comac.phy.layout import Answer, Remark, Slots, layout_of
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme.task import Observation

FATAL = frozenset({"lost_samples", "late_beacon", "no_beacon", "no_nodes"})
"""After any of these the windows hold nothing worth a number."""
PILOT_MODEL_VARIANCE = 3e-7
"""What a node's short filter misses of the channel at any SNR: 0.002 dB rms."""
SPILL_VARIANCE = 1e-7
"""What rounding and the filter's tails leave in any slot's sum at any SNR, even an empty one's."""


class Window(NamedTuple):
    """Samples of an exchange that were measured: `noise`, `roster`, `count`, `data` or `call`."""

    label: str
    start: int
    num_samples: int


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """What one exchange showed.

    Attributes:
        reasons: Everything that was wrong with it.
        noise: The noise power per symbol, in sample units.
        observation: The data slots, if any node sent in them.
        calls: The call slots, with the call level as 1.
    """

    exchange: Exchange
    windows: list[Window]
    noise: float
    reasons: list[str] = field(default_factory=list)
    spread_samples: int = 0
    roster: Roster | None = None
    observation: Observation | None = None
    calls: SlotSums | None = None


class Receiver:
    """Measures exchanges in order. It remembers the noise floor and the chips' gain errors."""

    def __init__(self, waveform: Waveform) -> None:
        self._detector = detector_for(waveform)
        self._sps = waveform.samples_per_symbol
        self._floor = NoiseFloor(self._detector)
        self._gains = GainMonitor()

    def measure(self, exchange: Exchange) -> Measurement:
        """Measure one exchange."""
        detector, sps = self._detector, self._sps
        baseband = detector.baseband(exchange.samples, exchange.carrier_offset)
        reasons = list(exchange.faults)
        # The filter's start-up, and the precursor of an early burst, stay out of the quiet window.
        edge = 12 * sps if sps > 1 else 0
        windows = [Window("noise", edge, exchange.quiet_samples - edge - edge // 2)]
        quiet = baseband[edge:][: windows[0].num_samples]
        disturbed = self._floor.update(quiet, trusted="lost_samples" not in reasons)
        if disturbed:
            reasons.append("interference")
        noise = self._floor.power
        if not exchange.beacon.chip_symbols:
            return Measurement(exchange=exchange, windows=windows, noise=noise, reasons=reasons)

        place = locate(exchange, baseband, noise * detector.noise_bandwidth, sps)
        block = _Block(detector, noise, exchange, baseband, place.origin, windows)
        roster = block.roster()
        if not roster.answers.any():
            reasons.append("no_nodes" if not roster.partial else place.fault or "timing")
        elif place.fault:
            reasons.append("timing" if place.fault == "no_nodes" else place.fault)
        calls, observation = block.calls(), None
        if exchange.beacon.query.num_slots:
            observation = self._observe(block, roster, reasons)
        if "interference" in reasons:
            # Someone else's signal in the chips reads as any and every fault of the nodes.
            # Misplaced bursts look like someone else's too, but leave the quiet window alone.
            kept = {"interference", "clipped", *FATAL, *([] if disturbed else [place.fault])}
            reasons = [reason for reason in reasons if reason in kept]
        return Measurement(
            exchange=exchange,
            windows=sorted(windows, key=lambda window: window.start),
            noise=noise,
            reasons=list(dict.fromkeys(reasons)),
            spread_samples=place.spread_samples,
            roster=roster,
            observation=observation,
            calls=calls,
        )

    def _observe(self, block: "_Block", roster: Roster, reasons: list[str]) -> Observation | None:
        """Measure the data slots, and add to `reasons` what they and the roster show."""
        exchange = block.exchange
        nodes, nodes_variance = block.count(roster)
        data = block.data(nodes)
        uncalibrated = roster.remarks[Remark.UNCALIBRATED]
        found = {
            "interference": data.interference,
            "timing": roster.partial,
            "gain_error": roster.mismatched.any(),
            "uncalibrated": uncalibrated > 0,
            "cannot_invert": roster.answers[Answer.SAT_OUT] > uncalibrated,
            "out_of_range": roster.answers[Answer.OUT_OF_RANGE] > 0,
        }
        reasons += [reason for reason, applies in found.items() if applies]
        if nodes < 0.5 or FATAL.intersection(reasons):
            return None
        trusted = not {"interference", "timing", "clipped"}.intersection(reasons)
        own, common = self._gains.update(roster, trusted)
        return Observation(
            query=exchange.beacon.query,
            sums=data.sums,
            square_sums=data.square_sums,
            interference_variance=data.interference_variance + SPILL_VARIANCE * (self._sps > 1),
            noise_variance=data.noise_variance,
            noise_mean=data.noise_mean,
            noise_dimensions=data.noise_dimensions,
            noise_mean_variance=data.noise_mean**2 * self._floor.relative_variance,
            node_gain_variance=max(
                own, exchange.gain_variance, PILOT_MODEL_VARIANCE * (self._sps > 1)
            ),
            common_gain_variance=common,
            nodes=nodes,
            nodes_variance=nodes_variance,
            members=np.packbits(roster.sent).tobytes(),
            spoiled=bool({"cannot_invert", "clipped"}.intersection(reasons)),
            trusted=trusted and not (nodes_variance and "cannot_invert" in reasons),
            beyond_span=bool(roster.remarks[Remark.BEYOND_SPAN]) or "clipped" in reasons,
        )


class _Block:
    """One located uplink block. Each run of slots that is measured is added to `windows`."""

    def __init__(
        self,
        detector: EnergyDetector,
        noise: float,
        exchange: Exchange,
        baseband: Samples,
        origin: int,
        windows: list[Window],
    ) -> None:
        self.exchange, self._baseband, self._origin = exchange, baseband, origin
        self._detector, self._noise = detector, noise
        self._beacon, self._layout = exchange.beacon, layout_of(exchange.beacon)
        self._windows = windows

    def roster(self) -> Roster:
        layout, level = self._layout, self.exchange.sample_power(self._beacon.chip_level_db)
        chips = np.concatenate([self._cut(run, "roster") for run in (layout.head, layout.tail)])
        symbols = layout.head.symbols
        bins, bin_noise = self._detector.bin_powers(chips) / level, self._noise / level / symbols
        crowd = layout.num_seats != self._beacon.num_nodes
        return read_roster(bins, symbols, layout.num_seats, bin_noise, crowd)

    def count(self, roster: Roster) -> tuple[float, float]:
        """Return how many nodes sent data, and the variance of that."""
        slots = self._layout.count
        if not slots.count:
            return float(roster.answers[Answer.SENT]), 0.0
        level_db = self._beacon.level_db
        count = self._sums(slots, "count", level_db, self._beacon.num_nodes, unit_powers=True)
        nodes = float(count.sums[0]) if roster.answers[Answer.SENT] else 0.0
        return nodes, float(count.interference_variance[0] + count.noise_variance[0])

    def calls(self) -> SlotSums | None:
        slots = self._layout.calls
        return self._sums(slots, "call", self._beacon.call_level_db, 1) if slots.count else None

    def data(self, nodes: float) -> SlotSums:
        slots, beacon = self._layout.data, self._beacon
        return self._sums(slots, "data", beacon.level_db, nodes, beacon.query.counts_nodes)

    def _sums(
        self, slots: Slots, label: str, level_db: float, senders: float, unit_powers: bool = False
    ) -> SlotSums:
        detector, noise, sps = self._detector, self._noise, self._detector.samples_per_symbol
        windows, level = self._cut(slots, label), self.exchange.sample_power(level_db)
        if slots.tone:
            nodes = self._beacon.num_nodes
            return measure_tones(
                detector, windows, slots, level=level, noise=noise, num_tones=nodes
            )
        sums = measure_random(
            detector,
            windows,
            slots,
            level=level,
            noise=noise,
            senders=senders,
            unit_powers=unit_powers,
        )
        whole = self._baseband[self._origin + slots.start * sps : self._origin + slots.end * sps]
        steady = windows[:, slots.guard * sps : slots.symbols * sps]
        foreign = has_line(detector, whole, noise, slots.symbols) or has_pulse(detector, steady)
        return replace(sums, interference=foreign)

    def _cut(self, slots: Slots, label: str) -> Samples:
        sps = self._detector.samples_per_symbol
        first, length = self._origin + slots.window_start * sps, slots.window_symbols * sps
        starts = range(first, first + slots.count * slots.period * sps, slots.period * sps)
        self._windows += [Window(label, start, length) for start in starts]
        return rows(self._baseband[first:], length, slots.period * sps, slots.count)
