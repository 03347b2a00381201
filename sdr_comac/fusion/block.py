"""Cuts one pass's uplink into its slots, and measures those that carry no data."""

from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.presence import Answers, Presence, read_answers, read_presence
from sdr_comac.link.beacon import SHIFT_STEP
from sdr_comac.link.layout import Slots, layout_of
from sdr_comac.link.presence import presence_bins
from sdr_comac.phy.dsp import rows, tabled_phasor
from sdr_comac.phy.energy import EnergyDetector


class Window(NamedTuple):
    """Samples of an exchange that were measured, under the label that a recording gives them.

    That is `noise`, `data`, `roster` for presence tones, reports and soundings, or `call` for the
    answer to a question. Data has the number of its part.
    """

    label: str
    start: int
    num_samples: int
    part: int | None = None


def cut(baseband: Samples, slots: Slots, sps: int) -> Samples:
    """Return a row for each window of a run of slots, from samples that start at the origin."""
    first, length = slots.window_start * sps, slots.window_symbols * sps
    return rows(baseband[first:], length, slots.period * sps, slots.count)


class UplinkBlock:
    """One located uplink block. Each run of slots that is cut out is added to `windows`."""

    def __init__(
        self,
        detector: EnergyDetector,
        noise: float,
        exchange: Exchange,
        baseband: Samples,
        origin: int,
    ) -> None:
        self._beacon, self.layout = exchange.beacon, layout_of(exchange.beacon)
        self.windows: list[Window] = []
        self._detector, self._baseband, self._origin = detector, baseband[origin:], origin
        self._level = exchange.sample_power(self._beacon.presence_level_db)
        self._noise = noise / self._level

    def presence(self) -> Presence:
        """Read who answered."""
        layout = self.layout
        bins = self._bins("roster", layout.head, layout.tail, layout.report)
        return read_presence(bins, self._beacon, self._noise / layout.head.symbols)

    def soundings(self) -> Floats | None:
        """Return each node's gain in them, shaped (inversions, nodes)."""
        beacon = self._beacon
        if not beacon.soundings:
            return None
        _, tails = presence_bins(beacon.num_nodes, beacon.presence_symbols, beacon.tones)
        return self._bins("roster", self.layout.soundings)[:, tails]

    def answers(self) -> Answers | None:
        """Read what the nodes that were called have answered."""
        run = self.layout.answers
        if not run.count:
            return None
        bins = self._bins("call", run)
        return read_answers(bins, self._beacon, run.symbols, self._noise / run.symbols)

    def rows(self, slots: Slots, label: str, part: int | None = None) -> Samples:
        """Return a row for each window. Tones are moved back by the beacon's shift."""
        sps = self._detector.samples_per_symbol
        first, length = self._origin + slots.window_start * sps, slots.window_symbols * sps
        starts = range(first, first + slots.count * slots.period * sps, slots.period * sps)
        self.windows += [Window(label, start, length, part) for start in starts]
        windows = cut(self._baseband, slots, sps)
        if slots.tone and self._beacon.tone_shift:
            return windows * tabled_phasor(-self._beacon.tone_shift * SHIFT_STEP / sps, length)
        return windows

    def _bins(self, label: str, *runs: Slots) -> Floats:
        """Return the power in each bin of these runs' slots, with the presence level as 1."""
        windows = np.concatenate([self.rows(run, label) for run in runs])
        return self._detector.bin_powers(windows) / self._level
