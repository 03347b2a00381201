"""One node's answer to one beacon: channel inversion, the peak limit, and the burst's samples."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.link.beacon import SHIFT_STEP, BeaconFlags, Inversion
from sdr_comac.link.layout import Slots, layout_of
from sdr_comac.link.presence import Report, answer_bins, presence_bins, report_bins, spare_bins
from sdr_comac.node.gains import Gains
from sdr_comac.phy.dither import DITHER_BELOW_STEPS, dither, less_dither
from sdr_comac.phy.dsp import add_mixed, db_to_power, power
from sdr_comac.phy.inversion import invert_channel
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme.signals import Emission

LOW_HEADROOM = 4.0
"""A node warns when it needs more than its peak power divided by this."""
MAX_SHORTFALL = 4.0
"""Up to this factor past its peak, a node sends its whole burst weaker, so that its presence tones
show by how much. Further on, its reading would count for so little that a repeat does better."""


@dataclass(frozen=True)
class Transmitter:
    """What the burst of one node has to reckon with.

    Attributes:
        scale: Sample power to send for the nominal level over a gain of 1. It holds the analog
            gain and the node's correction.
        peak_amplitude: This node's share of the radio's.
        bits, dithers_at: As in the radio's `Capabilities`.
    """

    index: int
    gains: Gains
    inversion: Inversion
    waveform: Waveform
    scale: float
    peak_amplitude: float
    bits: int | None = None
    dithers_at: float | None = None


class Data(NamedTuple):
    """What a node has for one part of a pass, and whether its power must be exact."""

    emissions: Sequence[Emission]
    exact: bool


def report(strongest: float, data_share: float, tone_share: float = 0.0) -> Report:
    """Say what a node does whose data and presence tones need these shares of its peak.

    `strongest` is the highest power among its data, with the level as 1.

    >>> report(strongest=0.5, data_share=0.3).name, report(0.5, 0.3, tone_share=2.0).name
    ('LOW_HEADROOM', 'AT_PEAK')
    """
    share = max(data_share, tone_share)
    if strongest > 1 and not data_share <= 1:
        return Report.FAR_BEYOND_SPAN
    if not share <= MAX_SHORTFALL:
        return Report.SHORT_OF_POWER
    if share > 1:
        return Report.AT_PEAK
    if data_share > 1 / LOW_HEADROOM and strongest <= 2:
        return Report.LOW_HEADROOM
    return Report.BEYOND_SPAN if strongest > 1 else Report.SENT


class BurstWriter:
    """Adds one node's slots to a radio's burst."""

    def __init__(self, burst: Samples, transmitter: Transmitter, rng: np.random.Generator) -> None:
        self._burst, self._tx, self._rng = burst, transmitter, rng
        self._beacon, self._waveform = transmitter.gains.beacon, transmitter.waveform
        self._layout, bits = layout_of(self._beacon), transmitter.bits
        self._step = 2.0 ** (1 - bits) if bits else 0.0
        # Rounding may add a step to both I and Q; float32 sines may add a little too.
        self._peak_power = (transmitter.peak_amplitude * (1 - 1e-6) - 1.5 * self._step) ** 2
        self._tone_level = db_to_power(self._beacon.presence_level_db)
        self._comb = (self._beacon.num_nodes, self._beacon.presence_symbols, self._beacon.tones)

    def data(self, parts: Sequence[Data]) -> Report:
        """Send the data between its presence tones, or nothing if it is too far past the peak."""
        layout = self._layout
        exact, strongest = [], 0.0  # what must keep its power, and the highest power of that
        for run, part, data in zip(layout.data, self._beacon.parts, parts, strict=True):
            level = db_to_power(part.level_db)
            sends = [(run, self._inverted(run, each, level, each.tone)) for each in data.emissions]
            if data.exact:
                exact += sends
                strongest = max([strongest, *(each.power for each in data.emissions)])
            else:
                self._write_weaker(sends, self._share_of_peak(sends))
        tones = [self._presence(layout.head, 0), self._presence(layout.tail, 1)]
        data_share, tone_share = self._share_of_peak(exact), self._share_of_peak(tones)
        if any(data.exact for data in parts):
            said = report(strongest, data_share, tone_share)
        else:
            said = Report.AT_PEAK if tone_share > 1 else Report.SENT
        if said.sent:
            if self._beacon.soundings:
                tones += [self._presence(layout.soundings, 1, way) for way in Inversion]
            self._write_weaker(exact + tones, max(data_share, tone_share))
        return said

    def say(self, said: Report) -> None:
        """Send a report. A node that has sent no data still shows where its burst lies."""
        layout, index = self._layout, self._tx.index
        if said != Report.SENT:
            self._tone(layout.report, 0, self._report_bin(said), self._report_share())
        if said.sent:
            return
        spare = int(spare_bins(*self._comb)[index % 3])
        self._tone(layout.head, 0, spare)
        if said == Report.JOINING:
            self._tone(layout.tail, 0, spare)
        else:
            self._write_weaker([self._presence(layout.tail, 1)], 1.0)

    def answer(self, position: int, digits: Sequence[int]) -> None:
        """Answer the questions, as the node of this position among the beacon's calls."""
        run = self._layout.answers
        bins = answer_bins(len(self._beacon.calls), run.symbols)[position]
        for slot, digit in enumerate(digits):
            self._tone(run, slot, int(bins[digit]))

    def recall(self, run: Slots) -> None:
        """Say in a burst of its own that the node keeps being late."""
        self._tone(run, 0, self._report_bin(Report.LATE))

    def _report_bin(self, said: Report) -> int:
        groups = report_bins(self._beacon.num_nodes, self._beacon.presence_symbols)
        return int(groups[self._tx.index % len(groups), said - 1])

    def _report_share(self) -> float:
        """Nodes that share a tone send it at random powers, so that they seldom cancel."""
        groups = report_bins(self._beacon.num_nodes, self._beacon.presence_symbols)
        return 1.0 if len(groups) == self._beacon.num_nodes else self._rng.uniform(0.25, 1.0)

    def _presence(
        self, run: Slots, side: int, sounding: Inversion | None = None
    ) -> tuple[Slots, Emission]:
        """Return the node's head (side 0) or tail, which inverts the same gain as its data."""
        tone = self._frequency(run, int(presence_bins(*self._comb)[side, self._tx.index]))
        emission = Emission(0 if sounding is None else sounding, 1.0, tone)
        as_data = tone if self._beacon.tones else None
        return run, self._inverted(run, emission, self._tone_level, as_data, sounding)

    def _tone(self, run: Slots, slot: int, number: int, share: float = 1.0) -> None:
        tone = Emission(slot, share, self._frequency(run, number))
        self._write_weaker([(run, self._inverted(run, tone, self._tone_level, None))], 1.0)

    def _frequency(self, run: Slots, number: int) -> float:
        return number / (run.symbols * self._waveform.samples_per_symbol)

    def _inverted(
        self,
        run: Slots,
        emission: Emission,
        level: float,
        tone: float | None,
        sounding: Inversion | None = None,
    ) -> Emission:
        """Return an emission with the sample power that undoes the gain of `tone` or the band."""
        tx = self._tx
        if tone is not None:
            tone += self._shift(run)
        way = tx.inversion if sounding is None else sounding
        gain = tx.gains.to_invert(way, tone, run.middle(emission.slot))
        sample_power = invert_channel(tx.scale * level * emission.power, max(gain, 1e-30))
        return emission._replace(power=float(sample_power))

    def _shift(self, run: Slots) -> float:
        if not run.tone:
            return 0.0
        return self._beacon.tone_shift * SHIFT_STEP / self._waveform.samples_per_symbol

    def _share_of_peak(self, sends: Sequence[tuple[Slots, Emission]]) -> float:
        return max((each.power * _crest(each) for _, each in sends), default=0.0) / self._peak_power

    def _write_weaker(self, sends: Sequence[tuple[Slots, Emission]], share_of_peak: float) -> None:
        """Write emissions, all weaker by as much as that share exceeds 1, none past the peak."""
        for run, each in sends:
            sample_power = min(each.power / max(share_of_peak, 1.0), self._peak_power)
            self._write(run, each._replace(power=sample_power))

    def _write(self, slots: Slots, emission: Emission) -> None:
        """Add an emission whose power is that of its samples."""
        waveform, channel = self._waveform, self._tx.gains.channel
        slot, sample_power, tone, sequence = emission
        sps = waveform.samples_per_symbol
        start, count = (slots.start + slot * slots.period) * sps, slots.sent_symbols * sps
        if sequence is not None:  # A scheme's own samples are cut to the slot.
            sequence = sequence[:count]
            count = len(sequence)
        dithered = sample_power < (DITHER_BELOW_STEPS * self._step) ** 2
        if dithered and tone is None:
            sample_power = less_dither(sample_power / self._step**2, self._tx.dithers_at or 1.0)
            sample_power *= self._step**2
        turns = 0.0 if tone is None else self._rng.random()
        if BeaconFlags.COMPLEX in self._beacon.flags:
            turns -= float(np.angle(channel.response(tone or 0.0))) / (2 * np.pi)
        gain = cmath.rect(math.sqrt(sample_power), 2 * math.pi * turns)
        if sequence is None and tone is None:  # The paper's random phases, equation (6).
            sequence = waveform.random_sequence(self._rng, slots.sent_symbols)
        frequency = waveform.offset + channel.frequency + self._shift(slots) + (tone or 0.0)
        carrier = frequency, start, gain
        slot_samples = self._burst[start : start + count]
        if dithered and not self._tx.dithers_at:
            samples = add_mixed(np.zeros_like(slot_samples), sequence, *carrier)
            slot_samples += dither(samples, self._step, self._rng)
        else:
            add_mixed(slot_samples, sequence, *carrier)


def _crest(emission: Emission) -> float:
    """Return an emission's peak power over its stated one."""
    return 1.0 if emission.samples is None else float(power(emission.samples).max())
