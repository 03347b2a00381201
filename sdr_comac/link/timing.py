"""When each part of a pass happens. Pure arithmetic.

    fusion center | beacon |    pilot    pilot | quiet | slack | listens        | slack | pause |
    nodes                  | turnaround                        | uplink block   |

The pilots are for the next pass: the air is idle anyway while the nodes' hosts answer this one.
"""

import math
from dataclasses import dataclass, replace

from sdr_comac.link.beacon import Beacon, BeaconFlags
from sdr_comac.link.layout import layout_of
from sdr_comac.link.pilots import pilot_symbols
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform

MIN_QUIET_SYMBOLS, MAX_QUIET_SYMBOLS, QUIET_SHARE = 256, 2048, 0.25
"""The quiet window is as long as a slot if the turnaround has room for that, and else at least
`QUIET_SHARE` of one. It stays within these limits."""
MIN_SLACK_SYMBOLS = 8
SETTLING_SYMBOLS = 32
"""From the fusion center's own burst to its quiet window: the band filter's length."""
NUM_PILOTS, SPACINGS_PER_TURNAROUND = 2, 3
"""With the next beacon, they are the three that it takes to predict from."""
EXPECTED_SYMBOLS, EARLY_SYMBOLS = 1024, 16
"""A node that wakes for a beacon reads min(the last beacon's length, `EXPECTED_SYMBOLS`), plus
`EARLY_SYMBOLS` as it wakes early."""


@dataclass(frozen=True)
class Delays:
    """How closely a radio keeps time, in samples. `radio.spec.Timing` explains each field.

    Attributes:
        lead, least_lead: What its host is thought to need, and the least that is worth trying.
    """

    timed: bool
    lead: int
    least_lead: int
    latency: int
    jitter: int
    deaf: int
    gap: int = 0
    chunk: int = 0


@dataclass(frozen=True)
class Schedule:
    """What nodes and the fusion center must agree on before the first beacon.

    Attributes:
        fusion: The delays of the fusion center's radio, and of its receiver if that is separate.
        nodes: The worst of the nodes' delays. The leads include the latency that a node starts
            early by, so that different boards' bursts line up.
        margin_symbols: Room at each end of a guard, for the filter's tails.
        search_samples: What a node reads at a time while it waits for a beacon.
        min_jitter_s: What the user asks for, whatever the radios need.
        duty_cycle: The largest share of the time in which any radio may transmit.
    """

    modem: Modem
    sample_rate_hz: float
    fusion: Delays
    nodes: Delays
    margin_symbols: int
    search_samples: int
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

    def gap_symbols(self, guard_symbols: int) -> int:
        """Return the room between packets: a guard, less the error that all nodes share.

        A packet brings its own pulses' tails, so with timestamps it needs no margins either.
        """
        if not self.timed:
            return guard_symbols
        shared = self.fusion.jitter // self.waveform.samples_per_symbol
        return max(guard_symbols - shared - 2 * self.margin_symbols, 0)


@dataclass(frozen=True)
class Pace:
    """What changes from pass to pass. Lengths are in samples.

    Attributes:
        lead: A node's, from the last sample that it reads to its burst.
        pilots: Pilots are to fill the turnaround, as far as they fit.
        last_beacon: The length of the beacon before.
    """

    lead: int
    pilots: bool = False
    last_beacon: int = 0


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


def first_read(last_beacon_samples: int, modem: Modem) -> int:
    """Return what a node reads when it wakes for a beacon."""
    sps = modem.waveform.samples_per_symbol
    return min(last_beacon_samples, EXPECTED_SYMBOLS * sps) + EARLY_SYMBOLS * sps


def pass_timing(
    beacon: Beacon, schedule: Schedule, pace: Pace, key: bytes | None = None
) -> PassTiming:
    """Time the pass that a beacon announces. A key only makes its frame longer."""
    fusion, nodes, sps = schedule.fusion, schedule.nodes, schedule.waveform.samples_per_symbol
    guard, margin, modem = beacon.guard_symbols, schedule.margin_symbols, schedule.modem
    slack = guard // 4 + MIN_SLACK_SYMBOLS
    # A guard that has shrunk to the bursts' spread no longer covers the delay that they share.
    search = (0 if fusion.timed else fusion.jitter) + max(schedule.guard_symbols() - guard, 0) * sps
    slot = max((part.query.slot_symbols for part in beacon.parts), default=0)
    beside_quiet = schedule.symbols(fusion.jitter + fusion.deaf) + SETTLING_SYMBOLS + slack + margin
    for_hosts = schedule.symbols(pace.lead + _overshoot(beacon, schedule, pace, key))
    quiet = max(min(slot, for_hosts - beside_quiet), round(QUIET_SHARE * slot))
    quiet = max(guard + min(quiet, MAX_QUIET_SYMBOLS), MIN_QUIET_SYMBOLS)
    turnaround = max(for_hosts, beside_quiet + quiet)
    pilots = _pilots(turnaround, beside_quiet + quiet, schedule) if pace.pilots else ()
    block = burst = 0
    if beacon.presence_symbols:
        block, burst = layout_of(beacon).block_symbols, layout_of(beacon).burst_symbols
    after_beacon = (turnaround - margin + block + slack) * sps + search
    pause = max(fusion.least_lead, fusion.gap, nodes.gap, nodes.deaf - fusion.latency)
    # A half-duplex node only estimates how long it was away, so it is told to listen earlier.
    early = fusion.jitter + (nodes.jitter if nodes.deaf else 0)
    soonest = after_beacon + pause + fusion.latency
    next_symbols = max(soonest - early, 0) // sps
    beacon = replace(
        beacon, turnaround_symbols=turnaround, next_symbols=next_symbols, pilots=pilots
    )
    sent = modem.num_samples(len(beacon.encode(key)))
    until = fusion.latency + sent + after_beacon
    busiest = max(sent + len(pilots) * pilot_symbols(modem) * sps, burst * sps)
    return PassTiming(
        beacon=beacon,
        listen_from=until - search - (quiet + 2 * slack + block) * sps,
        listen_until=until,
        quiet=quiet * sps,
        slack=slack * sps,
        search=search,
        pause=pause,
        rested=math.ceil(busiest / schedule.duty_cycle),
        air_time_s=(sent + after_beacon) / schedule.sample_rate_hz,
    )


def lead_in(beacon: Beacon, schedule: Schedule, turnaround_symbols: int) -> Beacon:
    """Return a beacon that only brings a pilot, for a pass that has no pass just before it."""
    length = pilot_symbols(schedule.modem)
    spacing = _spacing(turnaround_symbols, schedule)
    return replace(
        beacon,
        flags=BeaconFlags.NONE,
        parts=(),
        calls=(),
        presence_symbols=0,
        recall_symbols=0,
        pilots=(spacing - length,),
        turnaround_symbols=spacing + length,
        next_symbols=2 * spacing - length,
    )


def _overshoot(beacon: Beacon, schedule: Schedule, pace: Pace, key: bytes | None) -> int:
    """Return how far past a beacon's end a node may have read, when it has found that beacon.

    It finds the first chirp at most four chirps late, and from then on reads just what is missing.
    """
    modem, sps = schedule.modem, schedule.waveform.samples_per_symbol
    length = modem.num_samples(len(beacon.encode(key)))
    searching = schedule.search_samples + 4 * len(modem.chirp)
    return max(max(searching, first_read(pace.last_beacon, modem)) - length, EARLY_SYMBOLS * sps)


def _pilots(turnaround: int, kept_free: int, schedule: Schedule) -> tuple[int, ...]:
    """Return the starts of the pilots that fit, the last as late as it can be."""
    length, spacing = pilot_symbols(schedule.modem), _spacing(turnaround, schedule)
    starts = (turnaround - kept_free - length - k * spacing for k in range(NUM_PILOTS))
    earliest = _least_silence(schedule)
    return tuple(sorted(start for start in starts if schedule.timed and start >= earliest))


def _spacing(turnaround: int, schedule: Schedule) -> int:
    """Return the symbols from one pilot's start to the next one's."""
    closest = pilot_symbols(schedule.modem) + _least_silence(schedule)
    return max(turnaround // SPACINGS_PER_TURNAROUND, closest)


def _least_silence(schedule: Schedule) -> int:
    """Return the symbols on each side of a pilot: its own length, or what the radio needs."""
    return max(pilot_symbols(schedule.modem), schedule.symbols(schedule.fusion.gap))
