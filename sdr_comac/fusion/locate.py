"""Finds the uplink block near where it is expected, and checks that it is whole."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.presence import LEAST_GAIN
from sdr_comac.link.faults import Fault
from sdr_comac.link.layout import Slots
from sdr_comac.link.thresholds import ALARM_DEVIATIONS, CLOCK_SHARE
from sdr_comac.phy.dsp import power
from sdr_comac.phy.sync import falling_edge, rising_edge

EDGE_TOLERANCE_SYMBOLS = (2, 10, 120)
"""How far noise moves an edge: a + b·r + c·r², with r the noise over the tone. Less calls sound
passes mistimed, and more lets bursts out of their guards unseen. Empirical."""


@dataclass(frozen=True)
class Location:
    """Where the block is.

    Attributes:
        origin: The sample that the layout counts from.
        jitter_samples: From the start of the first burst to the start of the last.
        fault: `no_nodes`, `timing` (the guard is too short) or `lost_samples`.
    """

    origin: int
    jitter_samples: int = 0
    fault: Fault | None = None


def _envelope(samples: Samples, sps: int) -> NDArray[np.floating]:
    """Return each sample's power, averaged with that of one symbol before.

    Presence tones lie half a symbol rate apart, so this cancels their beat. It moves no rise.
    """
    powers = power(np.ascontiguousarray(samples))
    powers[sps:] = (powers[sps:] + powers[:-sps]) / 2
    return powers


def locate(
    exchange: Exchange, tail: Slots, level: float, baseband: Samples, noise_power: float, sps: int
) -> Location:
    """Find the head tone's first rise and the tail tone's last fall.

    `level` is one node's sample power in those tones, and `noise_power` that of the filtered noise.
    All times and lengths here are in samples.
    """
    guard, burst = tail.guard * sps, tail.end * sps
    slack, margin = exchange.slack_samples, exchange.margin_samples
    expected = exchange.quiet_samples + slack
    # An edge is a step of the power by `step`, which lasts for `hold`.
    step, hold = level, tail.symbols * sps // 4
    if exchange.timed:  # All nodes may be in a fade, so measure the tones where they must lie.
        for start in (expected + guard, expected + tail.window_start * sps):
            tone_power = float(power(baseband[start:][: 4 * hold]).mean()) - noise_power
            step = min(step, max(tone_power, LEAST_GAIN * level))
    tolerance = sps * round(
        sum(c * (noise_power / step) ** n for n, c in enumerate(EDGE_TOLERANCE_SYMBOLS))
    )
    first, stop = expected - slack, expected + exchange.search_samples + guard + slack + 2 * hold
    rise = rising_edge(_envelope(baseband[first:stop], sps), noise_power, step, hold)
    if rise is None:
        return Location(expected, fault=Fault.NO_NODES)
    rise += first
    tail_start = rise + tail.start * sps
    backwards = _envelope(baseband[tail_start : rise + burst + guard + 2 * slack][::-1], sps)
    fall = falling_edge(backwards[::-1], noise_power, step, hold)
    if fall is None:
        return Location(expected, fault=Fault.LOST_SAMPLES)
    jitter = tail_start + fall - rise - burst
    origin = rise - (guard - max(jitter, 0)) // 2
    # With timestamps the expected place is exact, and a measured one only adds noise.
    inside = expected + margin - tolerance <= rise <= expected + guard - margin - jitter + tolerance
    if inside and not exchange.search_samples:
        origin = expected
    origin = min(max(origin, 0), len(baseband) - burst - guard)
    if jitter > guard - margin + tolerance:
        return Location(origin, jitter, Fault.TIMING)
    if not exchange.timed:
        # A driver without timestamps loses samples silently. The tail tone then comes too soon,
        # into what was silence before the head tone.
        width = min(hold, margin)
        early = min(tolerance + int(CLOCK_SHARE * (tail_start - rise)), margin) + width
        before_head, before_tail = (
            float(power(baseband[edge - early :][:width]).mean()) - noise_power
            for edge in (rise, tail_start)
        )
        doubt = ALARM_DEVIATIONS * 2**0.5 * noise_power * (sps / width) ** 0.5
        if before_tail > 2 * max(before_head, 0.0) + max(step / 4, doubt):
            return Location(origin, jitter, Fault.LOST_SAMPLES)
    return Location(origin, max(jitter, 0))
