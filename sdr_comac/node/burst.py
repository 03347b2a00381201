"""One node's answer to one beacon: channel inversion, the peak limit, and the burst's samples."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.link.beacon import BeaconFlags
from sdr_comac.link.layout import REFERENCE_POWER, Slots, Sounding, layout_of
from sdr_comac.link.presence import COPIES, Report, presence_bins
from sdr_comac.node.gains import Gains
from sdr_comac.phy.dither import DITHER_BELOW_STEPS, dither, less_dither
from sdr_comac.phy.dsp import add_mixed, db_to_power, power
from sdr_comac.phy.inversion import invert_channel
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme.signals import Emission

LOW_HEADROOM = 4.0
"""A node warns when it needs more than its peak power divided by this."""
MAX_GAIN_ERROR = 0.04
"""A node cannot invert a gain that it knows no better than this, as in a multipath notch."""
UNCALIBRATED_BACKOFF = 0.25


@dataclass(frozen=True)
class Transmitter:
    """What the burst of one node has to reckon with.

    Attributes:
        scale: Sample power to send for a level of 0 dB over a pilot of gain 1. It holds the analog
            gains and the node's correction.
        peak_amplitude: This node's share of the radio's.
        bits, dithers_at: As in the radio's `Capabilities`.
    """

    index: int
    gains: Gains
    waveform: Waveform
    scale: float
    peak_amplitude: float
    bits: int | None = None
    dithers_at: float | None = None


def report(strongest: float, needed: float) -> Report:
    """Say what a node does whose strongest power needs this share of its peak.

    >>> report(strongest=0.5, needed=0.3).name
    'LOW_HEADROOM'
    """
    if not needed <= 1:
        return Report.FAR_BEYOND_SPAN if strongest > 1 else Report.SHORT_OF_POWER
    if needed > 1 / LOW_HEADROOM and strongest <= 2:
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

    def data(self, emissions: Sequence[Emission], exactly: bool) -> Report:
        """Send the data slots: at `exactly` their power or not at all, or as near as can be."""
        level, layout = db_to_power(self._beacon.level_db), self._layout
        sends = [(layout.data, each) for each in emissions]
        if layout.before.count:
            reference = Emission(0, REFERENCE_POWER, self._own_tone(layout.data))
            sends += [(layout.before, reference), (layout.after, reference)]
        max_error = MAX_GAIN_ERROR if exactly else math.inf
        wanted = [level * each.power * self._inverse(run, each, max_error) for run, each in sends]
        peaks = [p * _crest(each) for p, (_, each) in zip(wanted, sends, strict=True)]
        needed = max(peaks, default=0.0) / self._peak_power
        strongest = max((each.power for each in emissions), default=0.0)
        said = report(strongest, needed) if exactly else Report.SENT
        for (run, each), sample_power in zip(sends, wanted, strict=True) if said.sent else ():
            self._write(run, each._replace(power=sample_power / max(needed, 1.0)))
        return said

    def probe(self, slot: int) -> None:
        """Answer a probe at its level, or not at all: a weaker answer would be a wrong measure."""
        slots, level = self._layout.probes, db_to_power(self._beacon.probe_level_db)
        answer = Emission(slot, level, self._own_tone(slots))
        needed = level * self._inverse(slots, answer, MAX_GAIN_ERROR)
        if needed <= self._peak_power:
            self._write(slots, answer._replace(power=needed))

    def presence(self, said: Report, *, backed_off: bool = False) -> None:
        """Say what this node did, and sound its gain. A tone past the peak goes out at the peak."""
        beacon, layout = self._beacon, self._layout
        level = db_to_power(beacon.presence_level_db) * (UNCALIBRATED_BACKOFF if backed_off else 1)
        owns, shared = presence_bins(beacon.num_nodes, beacon.presence_symbols)
        per_bin = 1 / (beacon.presence_symbols * self._waveform.samples_per_symbol)
        own = float(owns[self._tx.index]) * per_bin

        def tone(run: Slots, frequency: float, sounding: Sounding = Sounding.AS_DATA) -> Emission:
            unit = Emission(sounding, 1.0, frequency)
            return unit._replace(power=level * self._inverse(run, unit, math.inf, sounding))

        def report_tone() -> float:
            return float(shared[said - 1, self._tx.index % COPIES]) * per_bin

        head = tone(layout.head, own if said.sent else report_tone())
        if said.sent and head.power > self._peak_power:
            said = Report.LOW_HEADROOM
        has_remark = (said.sent and said != Report.SENT) or said == Report.JOINING
        sends = [
            (layout.head, head),
            (layout.tail, tone(layout.tail, -(report_tone() if has_remark else own))),
        ]
        for sounding in list(Sounding)[: beacon.soundings * said.sent]:
            frequency = -own if sounding == Sounding.AS_DATA else own
            sends.append((layout.soundings, tone(layout.soundings, frequency, sounding)))
        for run, each in sends:
            self._write(run, each._replace(power=min(each.power, self._peak_power)))

    def _own_tone(self, slots: Slots) -> float | None:
        if not slots.tone:
            return None
        nodes = self._beacon.num_nodes
        return float(self._waveform.tone_frequency(self._tx.index, nodes, slots.symbols))

    def _inverse(
        self,
        run: Slots,
        emission: Emission,
        max_error: float,
        sounding: Sounding = Sounding.AS_DATA,
    ) -> float:
        """Return the sample power that arrives at a level of 0 dB; infinite if too uncertain."""
        tx, time = self._tx, run.middle(emission.slot)
        gain, error = tx.gains.to_invert(tx.index, emission.tone, time, sounding)
        return float(invert_channel(tx.scale, max(gain, 1e-30))) if error <= max_error else math.inf

    def _write(self, slots: Slots, emission: Emission) -> None:
        """Add an emission whose power is that of its samples."""
        waveform, channel = self._waveform, self._tx.gains.channel
        slot, sample_power, tone, own = emission
        sps = waveform.samples_per_symbol
        start, count = (slots.start + slot * slots.period) * sps, slots.sent_symbols * sps
        count = count if own is None else min(count, len(own))
        dithered = sample_power < (DITHER_BELOW_STEPS * self._step) ** 2
        if dithered and tone is None:
            sample_power = less_dither(sample_power / self._step**2, self._tx.dithers_at or 1.0)
            sample_power *= self._step**2
        turns = 0.0 if tone is None else self._rng.random()
        if BeaconFlags.COMPLEX in self._beacon.flags:
            turns -= float(np.angle(channel.response(tone or 0.0))) / (2 * np.pi)
        gain = cmath.rect(math.sqrt(sample_power), 2 * math.pi * turns)
        if own is not None:
            own = own[:count]
        elif tone is None:
            own = waveform.random_sequence(self._rng, slots.sent_symbols)
        carrier = waveform.offset + channel.frequency + (tone or 0.0), start, gain
        slot_samples = self._burst[start : start + count]
        if dithered and not self._tx.dithers_at:
            samples = add_mixed(np.zeros_like(slot_samples), own, *carrier)
            slot_samples += dither(samples, self._step, self._rng)
        else:
            add_mixed(slot_samples, own, *carrier)


def _crest(emission: Emission) -> float:
    """Return an emission's peak power over its stated one."""
    return 1.0 if emission.samples is None else float(power(emission.samples).max())
