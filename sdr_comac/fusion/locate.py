"""Finds the uplink block near where it is expected, and checks that it is whole."""

from dataclasses import dataclass

from sdr_comac.arrays import Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.phy.dsp import power
from sdr_comac.phy.layout import layout_of
from sdr_comac.phy.sync import falling_edge, rising_edge


@dataclass(frozen=True)
class Location:
    """Where the block is.

    Attributes:
        origin: The sample that the layout counts from.
        spread_samples: From the start of the first burst to the start of the last.
        fault: `no_nodes`, `timing` (the guard is too short) or `lost_samples`.
    """

    origin: int
    spread_samples: int = 0
    fault: str | None = None


def locate(exchange: Exchange, baseband: Samples, noise_power: float, sps: int) -> Location:
    """Find the head chip's first rise and the tail chip's last fall. `noise_power` is filtered."""
    beacon, layout = exchange.beacon, layout_of(exchange.beacon)
    guard, burst = beacon.guard_symbols * sps, layout.burst_symbols * sps
    slack, margin = exchange.slack_samples, exchange.margin_samples
    expected = exchange.quiet_samples + slack
    step = exchange.sample_power(beacon.chip_level_db)
    hold = beacon.chip_symbols * sps // 4
    tolerance = sps * (2 + round(10 * noise_power / step + 120 * (noise_power / step) ** 2))
    first, last = expected - slack, expected + exchange.search_samples + guard + slack + 2 * hold
    rise = rising_edge(power(baseband[first:last]), noise_power, step, hold)
    if rise is None:
        return Location(expected, fault="no_nodes")
    rise += first
    tail = rise + layout.tail.start * sps
    envelope = power(baseband[tail : rise + burst + guard + 2 * slack])
    fall = falling_edge(envelope, noise_power, step, hold)
    if fall is None:
        return Location(expected, fault="lost_samples")
    spread = tail + fall - rise - burst
    origin = rise - (guard - max(spread, 0)) // 2
    # With timestamps the expected place is exact, and a measured one only adds noise.
    inside = expected + margin - tolerance <= rise <= expected + guard - margin - spread + tolerance
    if inside and not exchange.search_samples:
        origin = expected
    origin = min(max(origin, 0), len(baseband) - layout.block_symbols * sps)
    if spread > guard - margin + tolerance:
        return Location(origin, spread, "timing")
    if not exchange.timed:
        # A driver without timestamps loses samples silently. The tail chip then comes too soon,
        # into what was silence before the head chip.
        width = min(hold, margin)
        early = min(tolerance + (tail - rise) // 10_000, margin) + width
        before_head, before_tail = (
            float(power(baseband[edge - early :][:width]).mean()) - noise_power
            for edge in (rise, tail)
        )
        doubt = 8 * noise_power * (sps / width) ** 0.5
        if before_tail > 2 * max(before_head, 0.0) + max(step / 4, doubt):
            return Location(origin, spread, "lost_samples")
    return Location(origin, max(spread, 0))
