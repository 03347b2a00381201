"""When each part of a pass happens. Pure arithmetic, which the network and `comac plan` share.

| beacon | turnaround                                 | uplink block | slack | pause |
           | pilots |            | quiet | slack | margin |
"""

import math
from dataclasses import dataclass, replace

from sdr_comac.link.beacon import Beacon
from sdr_comac.link.layout import layout_of
from sdr_comac.link.pilots import pilot_starts, pilot_symbols
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.prediction import SPACINGS_AHEAD
from sdr_comac.phy.waveform import Waveform

MIN_QUIET_SYMBOLS, MAX_QUIET_SYMBOLS = 256, 2048
"""Within these, the quiet window is as long as a slot, so that it measures the noise as well."""
MIN_SLACK_SYMBOLS = 8
SETTLING_SYMBOLS = 32
"""From the fusion center's own beacon to its quiet window: the band filter's length."""


@dataclass(frozen=True)
class Delays:
    """How closely a radio keeps time, in samples. `radio.spec.Timing` explains each field."""

    timed: bool
    lead: int
    latency: int
    jitter: int
    deaf: int


@dataclass(frozen=True)
class Schedule:
    """What nodes and the fusion center must agree on before the first beacon.

    Attributes:
        fusion: The delays of the fusion center's radio, and of its receiver if that is separate.
        nodes: The worst of the nodes' delays. `lead` includes the latency that a node starts
            early by, so that different boards' bursts line up.
        margin_symbols: Room at each end of a guard, for the filter's tails.
        search_samples: What a node reads at a time while it waits for a beacon.
        spare_lead_samples: By how much the nodes' lead may be cut, if their hosts prove quick.
        min_jitter_s: What the user asks for, whatever the radios need.
        duty_cycle: The largest share of the time in which any radio may transmit.
    """

    modem: Modem
    sample_rate_hz: float
    fusion: Delays
    nodes: Delays
    margin_symbols: int
    search_samples: int
    spare_lead_samples: int = 0
    min_jitter_s: float = 0.0
    duty_cycle: float = 1.0

    @property
    def waveform(self) -> Waveform:
        """How symbols become samples."""
        return self.modem.waveform

    @property
    def symbol_rate_hz(self) -> float:
        """Symbols per second."""
        return self.sample_rate_hz / self.waveform.samples_per_symbol

    @property
    def timed(self) -> bool:
        """Every radio has timestamps."""
        return self.fusion.timed and self.nodes.timed

    def symbols(self, samples: float) -> int:
        """Convert samples to symbols, rounding up."""
        return math.ceil(samples / self.waveform.samples_per_symbol)

    def guard_symbols(self, jitter_samples: float | None = None) -> int:
        """Return the guard that covers this much start jitter; by default, the radios' own."""
        if jitter_samples is None:
            jitter_samples = self.nodes.jitter + (self.fusion.jitter if self.fusion.timed else 0)
        jitter_samples = max(jitter_samples, round(self.min_jitter_s * self.sample_rate_hz))
        return self.symbols(jitter_samples) + 2 * self.margin_symbols


@dataclass(frozen=True, kw_only=True)
class PassTiming:
    """One pass, in samples. Positions count from the time that the beacon is sent at.

    Attributes:
        beacon: With the times of its pilots, its bursts and the next beacon filled in.
        listen_from, listen_until: What the fusion center reads.
        quiet, slack, search: As `Exchange` has them.
        pause: What the radios need from the end of listening to the next beacon.
        rested: When the duty cycle allows the next beacon.
        air_time_s: Beacon, turnaround and uplink block.
    """

    beacon: Beacon
    listen_from: int
    listen_until: int
    quiet: int
    slack: int
    search: int
    pause: int
    rested: int
    air_time_s: float

    @property
    def period(self) -> int:
        """From this beacon to the earliest next one."""
        return max(self.listen_until + self.pause, self.rested)


def pass_timing(beacon: Beacon, schedule: Schedule, key: bytes | None = None) -> PassTiming:
    """Time the pass that a beacon announces. A key only makes its frame longer."""
    fusion, nodes, sps = schedule.fusion, schedule.nodes, schedule.waveform.samples_per_symbol
    guard, margin = beacon.guard_symbols, schedule.margin_symbols
    slack = guard // 4 + MIN_SLACK_SYMBOLS
    quiet = max(guard + min(beacon.query.slot_symbols, MAX_QUIET_SYMBOLS), MIN_QUIET_SYMBOLS)
    # A guard that has shrunk to the bursts' spread no longer covers the delay that they share.
    search = (0 if fusion.timed else fusion.jitter) + max(schedule.guard_symbols() - guard, 0) * sps
    # A node may have read one search block past the beacon's end.
    overshoot = schedule.symbols(schedule.search_samples)
    for_quiet = schedule.symbols(fusion.jitter + fusion.deaf) + SETTLING_SYMBOLS
    turnaround = max(schedule.symbols(nodes.lead) + overshoot, for_quiet + quiet + slack + margin)
    layout, answered, train = layout_of(beacon), beacon.presence_symbols > 0, 0
    if beacon.pilots:
        pilot = pilot_symbols(schedule.modem)
        spacing = max(round((pilot / 2 + turnaround + layout.data_middle) / SPACINGS_AHEAD), pilot)
        beacon = replace(beacon, pilot_delay_symbols=overshoot, pilot_spacing_symbols=spacing)
        train = pilot_starts(beacon)[-1] + pilot
    turnaround += train
    block = layout.block_symbols * answered
    after_beacon = (turnaround - margin + block + slack) * sps + search
    pause = max(fusion.lead, nodes.deaf - fusion.latency)
    # A half-duplex node only estimates how long it was away, so it is told to listen earlier.
    early = fusion.jitter + (nodes.jitter if nodes.deaf else 0)
    next_symbols = max(after_beacon + pause + fusion.latency - early, 0) // sps
    beacon = replace(beacon, turnaround_symbols=turnaround, next_symbols=next_symbols)
    sent = schedule.modem.num_samples(len(beacon.encode(key)))
    until = fusion.latency + sent + after_beacon
    return PassTiming(
        beacon=beacon,
        listen_from=until - search - (quiet + 2 * slack + block) * sps,
        listen_until=until,
        quiet=quiet * sps,
        slack=slack * sps,
        search=search,
        pause=pause,
        rested=math.ceil(
            max(sent + train * sps, layout.burst_symbols * sps * answered) / schedule.duty_cycle
        ),
        air_time_s=(sent + after_beacon) / schedule.sample_rate_hz,
    )
