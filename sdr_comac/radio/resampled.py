"""A `Radio` at the link's rate, on boards that run faster."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.phy.resampler import REACH, Resampler
from sdr_comac.radio.base import CLIP_AMPLITUDE, Block, Radio

HEADROOM = 0.9
"""Of the converter's range. Between a burst's samples, the filter overshoots its envelope."""
MAX_PERIOD = 10_000
"""In samples of the link. Rates of whole kilohertz need no more, and others are off by ppm."""
_PIECE_SAMPLES = 1 << 16
"""A burst is made in pieces that stay in the cache, and its silent guards are skipped."""


def rate_ratio(board_hz: float, link_hz: float) -> Fraction:
    """Return a board's samples for one of the link's.

    >>> rate_ratio(2.4e6, 500e3)
    Fraction(24, 5)
    """
    return Fraction(board_hz / link_hz).limit_denominator(MAX_PERIOD)


class ResampledRadio:
    """Both rates share one carrier, so the signal keeps its place above it.

    Args:
        radio: Its clock counts its receiver's samples. It is closed with this one.
        rx_ratio, tx_ratio: Each board's samples for one of the link's.
        tx_bits: Of the transmitter's converter, for which bursts are dithered.
    """

    def __init__(
        self,
        radio: Radio,
        rx_ratio: Fraction,
        tx_ratio: Fraction,
        tx_bits: int,
        rng: np.random.Generator,
    ) -> None:
        self._radio, self._ratio, self._rng = radio, rx_ratio, rng
        self._down, self._up = Resampler(1 / rx_ratio), Resampler(tx_ratio)
        self._step = np.float32(2.0 ** (1 - tx_bits))
        self.capabilities = replace(
            radio.capabilities,
            peak_amplitude=HEADROOM * radio.capabilities.peak_amplitude,
            dithers_at=float(tx_ratio),
        )
        self._held = Block(np.zeros(0, np.complex64), 0)
        """The board's samples that the filter still needs. `lost` is for a hole in them."""
        self._cursor = self._first_after(0)

    def now(self) -> int:
        return self._first_after(self._radio.now())

    def read(self, count: int, start: int | None = None) -> Block:
        asked = self._cursor if start is None else start
        first, held, lost, late = max(asked, self._cursor), self._held, False, False
        while True:
            first = max(first, self._first_after(held.time))
            low, high = self._down.inputs_for(first, count)
            kept = held.samples[low - held.time :]
            lost |= held.lost and len(kept) > 0
            block = self._radio.read(max(high - low - len(kept), 0), low + len(kept))
            late |= block.late
            if block.time == low + len(kept):
                break
            held = Block(block.samples, block.time)
        inputs = np.concatenate([kept, block.samples])
        samples = self._down.apply(inputs, low, first, count)
        if count and self.capabilities.clips(inputs):
            # The filter would hide that the converter was on a rail, even for a signal beside ours.
            rails = np.flatnonzero(np.abs(inputs.view(np.float32)) >= CLIP_AMPLITUDE) // 2
            places = (rails + float(low - first * self._ratio)) / float(self._ratio)
            samples[np.clip(places, 0, count - 1).astype(int)] = 1.0
        self._cursor, self._held = first + count, Block(inputs, low, block.lost)
        return Block(samples, first, lost or block.lost or first != asked, late)

    def send(self, samples: Samples, at: int) -> None:
        burst = np.zeros(math.ceil((len(samples) + 2 * REACH) * self._up.ratio), np.complex64)
        for first in range(0, len(burst), _PIECE_SAMPLES):
            piece = burst[first : first + _PIECE_SAMPLES]
            low, high = self._up.inputs_for(first, len(piece))
            if samples[max(low - REACH, 0) : high].any():
                # Up to half a step either way, so that rounding keeps the mean and keeps zeros.
                dither = self._rng.random(2 * len(piece), dtype=np.float32) - np.float32(0.5)
                piece[:] = self._up.apply(samples, REACH, first, len(piece))
                piece += (dither * self._step).view(np.complex64)
        self._radio.send(burst, round((at - REACH) * self._ratio))

    def set_rx_gain(self, gain_db: float) -> float:
        return self._radio.set_rx_gain(gain_db)

    def set_tx_gain(self, gain_db: float) -> float:
        return self._radio.set_tx_gain(gain_db)

    def idle(self, duration_s: float) -> None:
        self._radio.idle(duration_s)

    def close(self) -> None:
        self._radio.close()

    def _first_after(self, board_time: int) -> int:
        """Return the first time whose sample needs none of the board's from before this one."""
        return math.ceil(board_time / self._ratio) + REACH
