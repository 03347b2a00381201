"""One node's answer to one beacon: channel inversion, the peak limit, and the burst's samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.link.beacon import Beacon
from sdr_comac.link.layout import PRESENCE_STATES, Answer, Remark, Slots, layout_of, shares_tones
from sdr_comac.link.spec import Inversion
from sdr_comac.phy.dither import DITHER_BELOW_STEPS, dither, less_dither
from sdr_comac.phy.dsp import db_to_power, phasor, power
from sdr_comac.phy.inversion import invert_channel
from sdr_comac.phy.pilot import ChannelEstimate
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
        fixed_gain: The pilot gain to assume where inversion is off.
        dithers_at: As in the radio's `Capabilities`.
    """

    index: int
    channel: ChannelEstimate
    scale: float
    peak_amplitude: float
    bits: int | None = None
    inversion: Inversion = "amplitude"
    fixed_gain: float = 1.0
    dithers_at: float | None = None


def report(strongest: float, needed: float) -> tuple[Answer, Remark]:
    """Say what a node does whose strongest power needs this share of its peak.

    >>> report(strongest=0.5, needed=0.3)
    (<Answer.SENT: 0>, <Remark.LOW_HEADROOM: 1>)
    """
    if not needed <= 1:
        return Answer.SAT_OUT, Remark.BEYOND_SPAN if strongest > 1 else Remark.LOW_HEADROOM
    if needed > 1 / LOW_HEADROOM and strongest <= 2:
        return Answer.SENT, Remark.LOW_HEADROOM
    return Answer.SENT, Remark.BEYOND_SPAN if strongest > 1 else Remark.NONE


class BurstWriter:
    """Adds one node's slots to a radio's burst."""

    def __init__(
        self, burst: Samples, beacon: Beacon, transmitter: Transmitter, rng: np.random.Generator
    ) -> None:
        self._burst, self._beacon, self._tx, self._rng = burst, beacon, transmitter, rng
        self._layout, self._waveform = layout_of(beacon), transmitter.channel.waveform
        bits = transmitter.bits
        self._step = 2.0 ** (1 - bits) if bits else 0.0
        # Rounding may add a step to both I and Q; float32 sines may add a little too.
        self._peak_power = (transmitter.peak_amplitude * (1 - 1e-6) - 1.5 * self._step) ** 2

    def data(self, emissions: Sequence[Emission], exactly: bool) -> tuple[Answer, Remark]:
        """Send the data slots: at `exactly` their power or not at all, or as near as can be."""
        level, layout = db_to_power(self._beacon.level_db), self._layout
        max_error = MAX_GAIN_ERROR if exactly else math.inf
        units = {tone: level * self._inverse(tone, max_error) for _, _, tone, _ in emissions}
        wanted = [each.power * units[each.tone] for each in emissions]
        count_power = level * self._inverse(None) if layout.count.count else 0.0
        peaks = [p * _crest(each) for p, each in zip(wanted, emissions, strict=True)]
        needed = max([count_power, *peaks]) / self._peak_power
        strongest = max((each.power for each in emissions), default=0.0)
        answer, remark = report(strongest, needed) if exactly else (Answer.SENT, Remark.NONE)
        if answer == Answer.SENT:
            for each, sample_power in zip(emissions, wanted, strict=True):
                self._write(layout.data, each._replace(power=sample_power / max(needed, 1.0)))
            if count_power:
                self._write(layout.count, Emission(0, count_power / max(needed, 1.0)))
        return answer, remark

    def probe(self, slot: int) -> None:
        """Answer a probe at its level, or not at all: a weaker answer would be a wrong measure."""
        beacon, slots, tone = self._beacon, self._layout.probes, None
        if slots.tone:
            frequency = self._waveform.tone_frequency(
                self._tx.index, beacon.num_nodes, slots.symbols
            )
            tone = float(frequency)
        needed = db_to_power(beacon.probe_level_db) * self._inverse(tone, MAX_GAIN_ERROR)
        if needed <= self._peak_power:
            self._write(slots, Emission(slot, needed, tone))

    def presence(self, answer: Answer, remark: Remark, *, backed_off: bool = False) -> None:
        """Say what this node did. A tone past the peak goes out at the peak, and says so."""
        layout, level = self._layout, db_to_power(self._beacon.presence_level_db)
        level *= UNCALIBRATED_BACKOFF if backed_off else 1.0
        shared = shares_tones(self._beacon.num_nodes)
        group = int(self._rng.integers(layout.num_tone_groups)) if shared else self._tx.index
        states = group * PRESENCE_STATES + np.arange(PRESENCE_STATES)
        num_tones = layout.num_tone_groups * PRESENCE_STATES
        tones = self._waveform.tone_frequency(states, num_tones, layout.head.symbols).tolist()
        head, tail = (level * self._inverse(tones[k], MAX_GAIN_ERROR) for k in (answer, remark))
        if not shared and max(head, tail) > self._peak_power and remark != Remark.UNCALIBRATED:
            remark = Remark.LOW_HEADROOM
        self._write(layout.head, Emission(0, min(head, self._peak_power), tones[answer]))
        self._write(layout.tail, Emission(0, min(tail, self._peak_power), tones[remark]))

    def _inverse(self, tone: float | None, max_error: float = math.inf) -> float:
        """Return the sample power that arrives at a level of 0 dB; infinite if too uncertain."""
        off = self._tx.inversion == "off"
        gain, error = (self._tx.fixed_gain, 0.0) if off else self._tx.channel.gain(tone)
        return float(invert_channel(self._tx.scale, gain)) if error <= max_error else math.inf

    def _write(self, slots: Slots, emission: Emission) -> None:
        """Add an emission whose power is that of its samples."""
        waveform, channel = self._waveform, self._tx.channel
        slot, sample_power, tone, own = emission
        sps = waveform.samples_per_symbol
        start, count = (slots.start + slot * slots.period) * sps, slots.sent_symbols * sps
        count = count if own is None else min(count, len(own))
        dithered = sample_power < (DITHER_BELOW_STEPS * self._step) ** 2
        if dithered and tone is None:
            sample_power = less_dither(sample_power / self._step**2, self._tx.dithers_at or 1.0)
            sample_power *= self._step**2
        turns = 0.0 if tone is None else self._rng.random()
        if self._tx.inversion == "complex":
            turns -= float(np.angle(channel.response(tone or 0.0))) / (2 * np.pi)
        gain = np.sqrt(sample_power) * np.exp(2j * np.pi * turns)
        samples = phasor(waveform.offset + channel.frequency + (tone or 0.0), count, start, gain)
        if own is not None:
            samples *= own[:count]
        elif tone is None:
            samples *= waveform.random_sequence(self._rng, slots.sent_symbols)
        if dithered and not self._tx.dithers_at:
            samples = dither(samples, self._step, self._rng)
        self._burst[start : start + count] += samples


def _crest(emission: Emission) -> float:
    """Return an emission's peak power over its stated one."""
    return 1.0 if emission.samples is None else float(power(emission.samples).max())
