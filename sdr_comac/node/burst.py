"""One node's answer to one beacon: channel inversion, the peak limit, and the burst's samples."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.phy.beacon import Beacon
from sdr_comac.phy.dsp import db_to_power, phasor
from sdr_comac.phy.layout import CHIP_STATES, Answer, Remark, Slots, layout_of
from sdr_comac.phy.pilot import ChannelEstimate

Inversion = Literal["amplitude", "complex", "off"]

LOW_HEADROOM = 4.0
"""A node warns when it needs more than its peak power divided by this."""
MAX_GAIN_ERROR = 0.04
"""A node cannot invert a gain that it knows no better than this, as in a multipath notch."""
UNCALIBRATED_BACKOFF = 0.25
DITHER_STEPS = 32
"""An amplitude of fewer converter steps than this is dithered, where rounding would bias it."""
DITHER_IN_BAND = 0.35 / 3
"""The dither's power that the fusion center's filter takes in, over the square of a step."""


@dataclass(frozen=True)
class Transmitter:
    """What the burst of one node has to reckon with.

    Attributes:
        scale: Sample power to send for a level of 0 dB over a pilot of gain 1. It holds the analog
            gains and the node's correction.
        peak_amplitude: This node's share of the radio's.
        fixed_gain: The pilot gain to assume where inversion is off.
    """

    index: int
    channel: ChannelEstimate
    scale: float
    peak_amplitude: float
    bits: int | None = None
    inversion: Inversion = "amplitude"
    fixed_gain: float = 1.0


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

    def data(self, powers: Floats) -> tuple[Answer, Remark]:
        """Send the data slots, unless the power that they need is past the peak."""
        level, layout = db_to_power(self._beacon.level_db), self._layout
        tone, strongest = self._own_tone(layout.data), float(powers.max())
        unit_power = level * self._inverse(tone, MAX_GAIN_ERROR) if strongest else 0.0
        count_power = level * self._inverse(None) if layout.count.count else 0.0
        needed = max(strongest * unit_power, count_power)
        if not needed <= self._peak_power:
            return Answer.SAT_OUT, Remark.BEYOND_SPAN if strongest > 1 else Remark.LOW_HEADROOM
        for slot in np.flatnonzero(powers).tolist():
            self._write(layout.data, slot, float(powers[slot]) * unit_power, tone)
        if count_power:
            self._write(layout.count, 0, count_power, None)
        if needed > self._peak_power / LOW_HEADROOM and strongest <= 2:
            return Answer.SENT, Remark.LOW_HEADROOM
        return Answer.SENT, Remark.BEYOND_SPAN if strongest > 1 else Remark.NONE

    def call(self, slot: int) -> None:
        """Answer a call at its level, or not at all: a weaker answer would be a wrong measure."""
        tone = self._own_tone(self._layout.calls)
        needed = db_to_power(self._beacon.call_level_db) * self._inverse(tone, MAX_GAIN_ERROR)
        if needed <= self._peak_power:
            self._write(self._layout.calls, slot, needed, tone)

    def chips(self, answer: Answer, remark: Remark, *, backed_off: bool = False) -> None:
        """Say what this node did. A chip past the peak goes out at the peak, and says so."""
        layout, level = self._layout, db_to_power(self._beacon.chip_level_db)
        level *= UNCALIBRATED_BACKOFF if backed_off else 1.0
        own_seat = layout.num_seats == self._beacon.num_nodes
        seat = self._tx.index if own_seat else int(self._rng.integers(layout.num_seats))
        states = seat * CHIP_STATES + np.arange(CHIP_STATES)
        num_tones = layout.num_seats * CHIP_STATES
        tones = self._waveform.tone_frequency(states, num_tones, layout.head.symbols).tolist()
        head, tail = (level * self._inverse(tones[k], MAX_GAIN_ERROR) for k in (answer, remark))
        if own_seat and max(head, tail) > self._peak_power and remark != Remark.UNCALIBRATED:
            remark = Remark.LOW_HEADROOM
        self._write(layout.head, 0, min(head, self._peak_power), tones[answer])
        self._write(layout.tail, 0, min(tail, self._peak_power), tones[remark])

    def _own_tone(self, slots: Slots) -> float | None:
        if not slots.tone:
            return None
        nodes = self._beacon.num_nodes
        return float(self._waveform.tone_frequency(self._tx.index, nodes, slots.symbols))

    def _inverse(self, tone: float | None, max_error: float = math.inf) -> float:
        """Return the sample power that arrives at a level of 0 dB; infinite if too uncertain."""
        if self._tx.inversion == "off":
            return self._tx.scale / self._tx.fixed_gain
        gain, error = self._tx.channel.gain(tone)
        return self._tx.scale / gain if error <= max_error else math.inf

    def _write(self, slots: Slots, slot: int, sample_power: float, tone: float | None) -> None:
        waveform, channel = self._waveform, self._tx.channel
        sps = waveform.samples_per_symbol
        start, count = (slots.start + slot * slots.period) * sps, slots.sent_symbols * sps
        dithered = sample_power < (DITHER_STEPS * self._step) ** 2
        if dithered and tone is None:
            sample_power = _less_dither(sample_power / self._step**2) * self._step**2
        turns = 0.0 if tone is None else self._rng.random()
        if self._tx.inversion == "complex":
            turns -= float(np.angle(channel.response(tone or 0.0))) / (2 * np.pi)
        gain = np.sqrt(sample_power) * np.exp(2j * np.pi * turns)
        samples = phasor(waveform.offset + channel.frequency + (tone or 0.0), count, start, gain)
        if tone is None:
            samples *= waveform.random_sequence(self._rng, slots.sent_symbols)
        if dithered:
            # Rounding up or down at random keeps the mean, however small the amplitude.
            parts = samples.view(np.float32) * np.float32(1 / self._step)
            parts += self._rng.random(len(parts), dtype=np.float32)
            samples = (np.floor(parts, out=parts) * np.float32(self._step)).view(np.complex64)
        self._burst[start : start + count] += samples


def _less_dither(power_steps: float) -> float:
    """Return the power which, with the dither's share in the band added, is the one asked for.

    Below an amplitude a of one step the dither's power is 4a/π − a², and above it about 1/3.
    """
    if power_steps >= 0.9:
        return power_steps - DITHER_IN_BAND
    share = 3 * DITHER_IN_BAND
    half = share * 2 / np.pi / (1 - share)
    return float((np.sqrt(half**2 + power_steps / (1 - share)) - half) ** 2)
