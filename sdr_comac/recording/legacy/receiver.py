"""Turns an old pass into the `Look` that today's results are made from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.fusion.attendance import Attendance
from sdr_comac.fusion.band import Band
from sdr_comac.fusion.block import cut
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.interference import Sighting
from sdr_comac.fusion.locate import locate
from sdr_comac.fusion.measurement import Look
from sdr_comac.fusion.receiver import placement_faults, under_interference
from sdr_comac.fusion.sums import SPILL_VARIANCE, overloaded_by_nodes
from sdr_comac.link.beacon import Part, Place
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.layout import Slots
from sdr_comac.link.presence import EXCUSES, Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.energy import detector_for
from sdr_comac.recording.legacy import presence as old_presence
from sdr_comac.recording.legacy.beacon import OldBeacon
from sdr_comac.recording.legacy.gains import MovingGains, StillGains, tone_gains
from sdr_comac.recording.legacy.presence import OldPresence, own_bins_2, spaced_bins
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.signals import Observation, Received, Statistic, ToneComb

_PILOT_MODEL_VARIANCE = 3e-7


class _Block:
    """One located uplink block."""

    def __init__(self, exchange: Exchange, baseband: Samples, noise: float, scheme: Scheme) -> None:
        self._exchange, self._baseband, self._noise = exchange, baseband, noise
        self._detector = detector_for(scheme.medium.waveform)

    def received(self, slots: Slots, level_db: float, senders: float) -> Received:
        windows = cut(self._baseband, slots, self._detector.samples_per_symbol)
        return Received(windows, slots, self._exchange.sample_power(level_db), self._noise, senders)

    def bins(self, level_db: float, *runs: Slots) -> tuple[Floats, float]:
        """Return the power in each bin of these runs, and a bin's noise, with this level as 1."""
        windows = np.concatenate([self.received(run, 0.0, 1).windows for run in runs])
        level = self._exchange.sample_power(level_db)
        return self._detector.bin_powers(windows) / level, self._noise / level / runs[0].symbols


class OldReceiver:
    """Measures old exchanges in order."""

    def __init__(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        self._link, self._schemes = link, schemes
        self._detector = detector_for(schemes[0].medium.waveform)
        self._filtered = self._detector.samples_per_symbol > 1
        self._band, self._attendance = Band(self._detector), Attendance(link.num_nodes)
        self._still, self._moving = StillGains(), MovingGains()

    def measure(
        self, exchange: Exchange, beacon: OldBeacon, place: Place, gain_variance: float
    ) -> Look | None:
        """Return the look of a pass with data. `gain_variance` is what calibration had left."""
        baseband, quiet = self._band.clean(exchange)
        if not (beacon.presence_symbols and beacon.query.num_slots):
            return None
        noise, layout, sps = (
            self._band.floor.power,
            beacon.layout(),
            self._detector.samples_per_symbol,
        )
        level = exchange.sample_power(beacon.presence_level_db)
        floor = noise * self._detector.noise_bandwidth + quiet.foreign
        location = locate(exchange, layout.tail, level, baseband, floor, sps)
        scheme = self._schemes[beacon.function]
        block = _Block(exchange, baseband[location.origin :], noise, scheme)
        bins, bin_noise = block.bins(beacon.presence_level_db, layout.head, layout.tail)
        read = old_presence.read_1 if beacon.version == 1 else old_presence.read_2
        old = read(bins, beacon.presence_symbols, beacon.num_nodes, bin_noise)
        presence = old.presence
        faults = [*exchange.faults, *placement_faults(presence, location)]
        faults += [fault for report, fault in EXCUSES.items() if presence.count(report)]
        if old.mismatched and scheme.needs_equal_gains and not beacon.moving:
            faults.append(Fault.GAIN_ERROR)
        if old.shared and scheme.needs_equal_gains and not self._link.equal_gains:
            faults.append(Fault.GAINS_UNCHECKED)
        sightings = [
            Sighting(quiet.in_lines if beacon.tones else quiet.foreign, quiet.num_samples / sps)
        ]
        if not beacon.tones:
            sightings += [Sighting(p * level, beacon.presence_symbols) for p in presence.foreign]
        observation = self._observe(block, beacon, old, sightings, faults, gain_variance)
        if Fault.INTERFERENCE in faults:
            faults = under_interference(faults, location, quiet)
        elif not spoil(faults, Spoils.PASS):
            self._attendance.note(beacon.round, presence.heard, presence.heard, with_data=True)
        return Look(
            part=Part(beacon.function, "", beacon.query, place=place),
            observation=observation,
            faults=list(dict.fromkeys(faults)),
            presence=presence,
            members=self._attendance.members,
            air_time_s=exchange.air_time_s,
        )

    def _observe(
        self,
        block: _Block,
        beacon: OldBeacon,
        old: OldPresence,
        sightings: Sequence[Sighting],
        faults: list[Fault],
        gain_variance: float,
    ) -> Observation | None:
        scheme, presence, layout = self._schemes[beacon.function], old.presence, beacon.layout()
        nodes, nodes_variance = self._count(block, beacon, old)
        received = self._data(block, beacon, old, nodes)
        data, shared_variance, spoilt = scheme.detect(received, beacon.query), 0.0, False
        if not scheme.digital:
            added, shared_variance, spoilt = self._band.pulses.judge(sightings, received, data)
            data = replace(data, noise_variance=data.noise_variance + added)
            spoilt = spoilt and not overloaded_by_nodes(presence, sightings, faults)
        if spoilt:
            faults.append(Fault.INTERFERENCE)
        if nodes < 0.5 or spoil(faults, Spoils.PASS):
            return None
        trusted, own = not spoil(faults, Spoils.SUMS), 0.0
        if self._filtered:
            data = replace(data, cross_term_variance=data.cross_term_variance + SPILL_VARIANCE)
            own = _PILOT_MODEL_VARIANCE
        fields = vars(data)
        if not beacon.moving:
            measured, common = self._still.update(old, trusted)
            fields, own = (
                fields | {"common_gain_variance": common},
                max(own, measured, gain_variance),
            )
        elif beacon.soundings and not layout.before.count:
            bins, _ = block.bins(beacon.presence_level_db, layout.soundings)
            after = bins[0, -own_bins_2(beacon.num_nodes, beacon.presence_symbols)]
            fields = self._moving.fields(data, beacon, presence, after, trusted)
        beyond_span = presence.count(Report.BEYOND_SPAN, Report.FAR_BEYOND_SPAN) > 0
        floor_variance = data.noise_mean**2 * self._band.floor.relative_variance
        return Observation(
            **fields,
            query=beacon.query,
            noise_mean_variance=floor_variance + shared_variance,
            node_gain_variance=own,
            nodes=nodes,
            nodes_variance=nodes_variance,
            senders=presence.sent,
            overdriven=spoil(faults, Spoils.LEVEL) and not spoilt,
            trusted=trusted and not (old.shared and Fault.CANNOT_INVERT in faults),
            beyond_span=(beyond_span or Fault.CLIPPED in faults) and not spoilt,
        )

    def _count(self, block: _Block, beacon: OldBeacon, old: OldPresence) -> tuple[float, float]:
        """Return how many nodes sent data, and the variance of that."""
        slots = beacon.layout().census
        if not (slots.count and old.presence.sent.any()):
            return float(old.presence.sent.sum()), 0.0
        received = block.received(slots, beacon.level_db, beacon.num_nodes)
        count: Statistic = RandomPhase(self._detector.waveform).detect(received, counts=True)
        return float(count.values[0]), float(count.variance[0])

    def _data(self, block: _Block, beacon: OldBeacon, old: OldPresence, nodes: float) -> Received:
        layout, symbols = beacon.layout(), beacon.query.slot_symbols
        received = block.received(layout.data, beacon.level_db, nodes)
        if not beacon.tones:
            return received
        comb, gains = ToneComb(symbols, spaced_bins(beacon.num_nodes, symbols)), None
        if layout.before.count:
            bins, noise = block.bins(beacon.level_db, layout.before, layout.after)
            gains = tone_gains(bins[:, comb.bins], old.presence.sent, noise, layout.data.count)
        return replace(received, comb=comb, tone_gains=gains)
