"""Cuts one pass's uplink into its slots, and measures those that carry no data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.fusion import presence_v1
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.presence import Presence, read_presence
from sdr_comac.link.layout import Slots, Sounding, layout_of
from sdr_comac.link.presence import Report, presence_bins
from sdr_comac.phy.dsp import rows
from sdr_comac.phy.energy import detector_for
from sdr_comac.scheme.base import Medium
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.signals import Received, Statistic


class Window(NamedTuple):
    """Samples of an exchange that were measured, under the label that a recording gives them.

    That is `noise`, `count`, `data`, `roster` for presence tones and soundings, `reference`, or
    `call` for a probe.
    """

    label: str
    start: int
    num_samples: int


class UplinkBlock:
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
        bins = self._presence_bins(self.layout.soundings)
        own = presence_bins(beacon.num_nodes, beacon.presence_symbols)[0]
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
