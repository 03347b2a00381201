"""Checks of a transmitter, from beacons that the radio hears itself send."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.link.beacon import Beacon
from sdr_comac.link.search import BeaconSearch
from sdr_comac.link.timing import Delays
from sdr_comac.phy.dsp import power_to_db
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform
from sdr_comac.radio.band import Band
from sdr_comac.radio.base import Radio
from sdr_comac.radio.spec import RadioSpec

LEVELS_DB = (0.0, -6.0, -12.0, -18.0)
REPEATS = 4
LINEAR_DB, USABLE_DB = 0.25, 1.0
ANALOG_STEP_DB = 6.0
AIM_DBFS, SEARCH_STEP_DB = -12.0, 15.0
OVERLOAD_DBFS = -6.0
"""A burst has a constant envelope, so a weaker one is not what clips. An AGC may be."""
LONGEST_DELAY_S = 0.5
"""How long after its latest planned time a burst is still looked for."""
_TOLERANCE_SAMPLES = 4
_TOO_WEAK = "raise tx_gain_db or take out attenuation, so that weak bursts are heard too"


class Echo(NamedTuple):
    """A burst as it was heard: how long after its earliest planned start, how loud, and where."""

    delay_samples: int
    gain_db: float
    clipped: bool
    offset_ppm: float


class Sounder:
    """Sends beacons that ask for no answer, within the duty cycle, and listens for each.

    Attributes:
        late: How many the radio has reported as late.
        lost_db: The level of each that was not late, and yet not heard.
    """

    def __init__(self, radio: Radio, spec: RadioSpec, delays: Delays, band: Band) -> None:
        self.radio, self.spec, self.delays, self.rate_hz = radio, spec, delays, band.link_rate_hz
        self._ppm_per_cycle = 1e6 * band.link_rate_hz / band.carrier_hz
        self.late = 0
        self.lost_db: list[float] = []
        self._modem = Modem(Waveform(), spreading=8)
        self._rng = np.random.default_rng(0)
        self._sent = self._not_before = 0

    def sound(self, level_db: float = 0.0) -> Echo | None:
        """Send one burst at this level below full scale."""
        radio, delays = self.radio, self.delays
        self._sent += 1
        frame = Beacon(round=self._sent).encode()
        amplitude = 0.999 * radio.capabilities.peak_amplitude * 10 ** (level_db / 20)
        burst = self._modem.modulate(frame, amplitude)
        radio.read(1, max(self._not_before, radio.now()))
        # The random part tries every place in the driver's blocks.
        at = radio.now() + delays.lead + int(self._rng.integers(delays.lead))
        radio.send(burst, at)
        earliest, search = at + delays.latency, BeaconSearch(self._modem)
        time, echo = max(at - delays.lead // 2, radio.now()), None
        late = False
        give_up = earliest + delays.jitter + len(burst) + LONGEST_DELAY_S * self.rate_hz
        while echo is None and time < give_up:
            block = radio.read(2 * len(burst), time)
            time = block.time + len(block.samples)
            late |= block.late
            for found in search.feed(block.samples, block.time):
                if found.frame == frame:
                    gain_db = power_to_db(found.channel.gain()) - level_db
                    clipped = radio.capabilities.clips(found.samples)
                    offset_ppm = found.channel.frequency * self._ppm_per_cycle
                    echo = Echo(found.start - earliest, gain_db, clipped, offset_ppm)
        self._not_before = max(time + delays.deaf, at + round(len(burst) / self.spec.duty_limit))
        if late:
            self.late += 1
        elif echo is None:
            self.lost_db.append(level_db)
        return echo


def check_transmitter(sounder: Sounder) -> Iterator[Finding]:
    """Measure the loop, the linearity of sample amplitude, a gain step and the turnaround."""
    tx_gain_db = sounder.radio.set_tx_gain(sounder.radio.capabilities.tx_gain_range_db[1])
    yield (loop := _check_loop(sounder))
    if loop.status == "failed":
        return
    sounder.lost_db.clear()  # Those went unheard while the receiver's gain was being found.
    heard: dict[float, list[Echo]] = {level_db: [] for level_db in LEVELS_DB}
    for repeat in range(REPEATS):
        # The order turns, so that a regular loss does not look like one weak level.
        for level_db in LEVELS_DB[repeat:] + LEVELS_DB[:repeat]:
            if echo := sounder.sound(level_db):
                heard[level_db].append(echo)
    yield _check_bursts(heard, sounder.lost_db)
    by_level = list(heard.values())
    yield _check_linearity(by_level)
    step_db = sounder.radio.set_tx_gain(tx_gain_db - ANALOG_STEP_DB) - tx_gain_db
    if step_db and by_level[0] and (lower := sounder.sound()):
        moved_db = lower.gain_db - float(np.median([echo.gain_db for echo in by_level[0]]))
        yield judge(
            "gain step",
            f"{step_db:g} dB of transmit gain moves the power by {moved_db:.2f} dB",
            (
                abs(moved_db - step_db) > ANALOG_STEP_DB / 2,
                "warning",
                "an amplifier saturates or switches here: try a lower tx_gain_db",
            ),
            asked_db=step_db,
            moved_db=moved_db,
        )
    if delays := [echo.delay_samples for level in by_level for echo in level]:
        yield _check_turnaround(sounder, delays)


def _check_loop(sounder: Sounder) -> Finding:
    """Find the receive gain at which a burst at full scale is strong and does not clip."""
    radio = sounder.radio
    low_db, high_db = radio.capabilities.rx_gain_range_db
    gain_db, echo = radio.set_rx_gain((low_db + high_db) / 2), None
    for _ in range(8):
        echo = sounder.sound() or sounder.sound()  # One burst may just have been lost.
        if echo is None:
            change_db = SEARCH_STEP_DB
        elif echo.clipped:
            change_db = -SEARCH_STEP_DB
        else:
            change_db = AIM_DBFS - echo.gain_db
        if abs(change_db) < 3:
            break
        previous_db, gain_db = gain_db, radio.set_rx_gain(gain_db + change_db)
        if gain_db == previous_db:
            break
    if echo is None:
        advice = (
            "its bursts were late: raise lead_s"
            if sounder.late
            else "connect TX to RX through 60 dB, check tx_antenna and rx_antenna, and "
            "raise tx_gain_db by 10 dB at a time"
        )
        return Finding("loop", "failed", "the receiver does not hear the transmitter", advice)
    return judge(
        "loop",
        f"a burst at full scale is heard at {echo.gain_db:.1f} dBFS, and "
        f"{echo.offset_ppm:+.1f} ppm off the receiver's frequency",
        (
            echo.clipped and echo.gain_db > OVERLOAD_DBFS,
            "failed",
            "it clips at the lowest gain: add attenuation, or lower tx_gain_db",
        ),
        level_dbfs=echo.gain_db,
        offset_ppm=echo.offset_ppm,
    )


def _check_bursts(heard: dict[float, list[Echo]], lost_db: list[float]) -> Finding:
    sent, count = REPEATS * len(LEVELS_DB), sum(map(len, heard.values()))
    weakest_db = min((level_db for level_db, echoes in heard.items() if echoes), default=0.0)
    return judge(
        "bursts",
        f"{count} of {sent} were heard, and {len(lost_db)} were lost without a report",
        (
            any(level_db > weakest_db for level_db in lost_db),
            "failed",
            "the board drops bursts: give it a USB port and a power supply of its own, and raise "
            "lead_s",
        ),
        (bool(lost_db), "failed", _TOO_WEAK),
        (count == 0, "failed", "all were late: raise lead_s"),
        sent=sent,
        heard=count,
        lost=len(lost_db),
    )


def _check_linearity(by_level: list[list[Echo]]) -> Finding:
    if not all(by_level):
        return Finding("linearity", "warning", "some levels were not heard", _TOO_WEAK)
    gains_db = [float(np.median([echo.gain_db for echo in level])) for level in by_level]
    error_db = max(gains_db) - min(gains_db)
    advice = (
        "power carries the readings, so this biases them: lower tx_gain_db by 6 dB; if that does "
        "not help, add attenuation before the receiver, whose AGC must be off"
    )
    return judge(
        "linearity",
        f"power follows amplitude to {error_db:.2f} dB over {-LEVELS_DB[-1]:g} dB",
        (error_db > USABLE_DB, "failed", advice),
        (error_db > LINEAR_DB, "warning", advice),
        error_db=error_db,
    )


def _check_turnaround(sounder: Sounder, delays: list[int]) -> Finding:
    spec, planned, rate_hz = sounder.spec, sounder.delays, sounder.rate_hz
    first, spread = min(delays), max(delays) - min(delays)
    outside = first < -_TOLERANCE_SAMPLES or max(delays) > planned.jitter + _TOLERANCE_SAMPLES
    stamped = spec.timing().timed and not sounder.radio.capabilities.separate_receiver
    own_latency_s = (spec.latency_s or 0.0) if stamped else spec.host_delay_s()[0]
    # A few bursts do not show the extremes, so half the spread is added on each side.
    room = spread / 2 + _TOLERANCE_SAMPLES
    latency_s, jitter_s = own_latency_s + (first - room) / rate_hz, (spread + 2 * room) / rate_hz
    return judge(
        "turnaround",
        f"{len(delays)} bursts start within {1000 * spread / rate_hz:.3g} ms, the first "
        f"{1000 * first / rate_hz:.3g} ms into the {1000 * planned.jitter / rate_hz:.3g} ms "
        f"allowed; {sounder.late} were late",
        (outside, "failed", f"set latency_s = {latency_s:.6f} and jitter_s = {jitter_s:.6f}"),
        (sounder.late > 0, "warning", f"set lead_s = {2 * planned.lead / rate_hz:.3f}"),
        spread_s=spread / rate_hz,
        latency_s=latency_s,
        jitter_s=jitter_s,
        late=sounder.late,
    )
