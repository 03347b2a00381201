"""The fusion center's radio work: it sets its gains, sends a beacon and reads the answer."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdr_comac.errors import RadioError
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.lines import Line, find_lines
from sdr_comac.fusion.noise import robust_noise
from sdr_comac.fusion.scheduler import Plan
from sdr_comac.link.beacon import COUNTER_EPOCH_S, SHIFT_STEP, Beacon
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import LOAD_DBFS, MIN_LOAD_NODES, converter_snr_db
from sdr_comac.link.layout import recall_slot
from sdr_comac.link.pilots import pilot, pilot_symbols
from sdr_comac.link.presence import Report, report_bins
from sdr_comac.link.search import BeaconSearch
from sdr_comac.link.spec import LinkSpec
from sdr_comac.link.thresholds import PRESENCE_THRESHOLD
from sdr_comac.link.timing import Pace, PassTiming, lead_in, pass_timing
from sdr_comac.phy.dsp import db_to_power, mix, power_to_db
from sdr_comac.phy.energy import detector_for
from sdr_comac.radio.base import Radio

SURVEY_SYMBOLS = 1 << 14
"""Of silence, which shows the noise to 1 %, and a line that is 28 dB under it."""
AGC_DOWN_DB, AGC_UP_DB = 10.0, 7.0
"""Unequal, so that the search cannot swing between two gains for ever."""
STALE_TURNAROUNDS = 1.75
"""A pass whose last pilot is older gets a lead-in. Less spends one after each recall, and more
predicts from pilots that say little. Empirical."""
IDLE_ABOVE_S = 0.1
"""A longer wait is slept through, all but half of this. Less risks waking late, and more lets a
driver's buffers overflow. Empirical."""


def wall_clock_ms() -> int:
    """Return the time that a beacon's counter is kept at or above."""
    return max(int(1000 * (time.time() - COUNTER_EPOCH_S)), 0)


class Recall(NamedTuple):
    """A slot for late nodes: the beacon that announced it, and what to read for it."""

    beacon: Beacon
    start: int
    end: int


class Transceiver:
    """Runs passes on one radio.

    Attributes:
        counter: The last beacon's, where the network has a key.
        snr_db: The link's, or less if the converter cannot carry that.
        recall: The one that has been announced and is still to come, if any.
    """

    def __init__(
        self, radio: Radio, link: LinkSpec, counter: int, clock_ms: Callable[[], int]
    ) -> None:
        self._radio, self._schedule, self._key = radio, link.schedule, link.key
        self.counter, self._clock_ms = counter, clock_ms
        self.recall: Recall | None = None
        self._detector = detector_for(link.schedule.waveform)
        self._sps = link.schedule.waveform.samples_per_symbol
        self._not_before = 0
        """The earliest time for the next beacon."""
        self._beacon_samples = 0
        """The latest beacon's length."""
        self._last_pilot, self._carrier_offset = -math.inf, 0.0
        self._amplitude = radio.capabilities.peak_amplitude * 0.999
        highest_gain_db = radio.set_tx_gain(1000.0)  # A radio takes the nearest that it has.
        self._sent_power = self._amplitude**2 * db_to_power(highest_gain_db)
        self._rx_gain_db, self._noise = self._measure_noise()
        self.make_room(link)

    def make_room(self, link: LinkSpec) -> None:
        """Set the receiver's gain, and the nominal level, for all of a link's nodes at once."""
        bits, self._schedule = self._radio.capabilities.bits, link.schedule
        self.snr_db = min(link.snr_db, converter_snr_db(bits, link.num_nodes))
        level = self._noise * db_to_power(self.snr_db)
        if bits is not None:
            load = max(link.num_nodes, MIN_LOAD_NODES) * level + 2 * self._sps * self._noise
            self._rx_gain_db = self._radio.set_rx_gain(math.floor(LOAD_DBFS - power_to_db(load)))
        self._nominal_db = round(power_to_db(level * self._sent_power), 2)
        self._unit_power = db_to_power(self._rx_gain_db + self._nominal_db) / self._sent_power

    def survey(self) -> tuple[list[Line], float] | None:
        """Listen to the silent band. Return its lines and its noise, unless samples were lost."""
        block = self._radio.read(
            SURVEY_SYMBOLS * self._sps, max(self._radio.now(), self._not_before)
        )
        if block.lost:
            return None
        baseband = self._detector.baseband(block.samples, self._carrier_offset)
        noise = robust_noise(self._detector, baseband)
        return find_lines(baseband, noise, self._sps), noise

    def leaves_no_room(self, plan: Plan) -> bool:
        """Say whether the recall has to be heard first, as this pass might run into it."""
        if self.recall is None:
            return False
        timing = self._timing(plan, plan.beacon)
        start = max(self._radio.now() + plan.own_lead, self._not_before)
        if self._needs_lead_in(plan, timing, start):
            start += plan.lead
        return start + timing.period + plan.own_lead > self.recall.start

    def recall_in_s(self) -> float:
        """Return how long it is until the recall."""
        if self.recall is None:
            return math.inf
        return (self.recall.start - self._radio.now()) / self._schedule.sample_rate_hz

    def hear_recall(self) -> int | None:
        """Wait for the recall. If a late node answers, return how far ahead that lay."""
        recall, self.recall = self.recall, None
        if recall is None or self._radio.now() > recall.start:
            return None
        self._wait_for(recall.start)
        block = self._radio.read(recall.end - recall.start, recall.start)
        self._not_before = max(self._not_before, recall.end + self._schedule.nodes.deaf)
        beacon, sps = recall.beacon, self._sps
        baseband = self._detector.baseband(block.samples, self._carrier_offset)
        baseband = mix(baseband, -beacon.tone_shift * SHIFT_STEP / sps)
        length, guard = beacon.presence_symbols * sps, beacon.guard_symbols * sps
        windows = np.stack([baseband[:length], baseband[-length - 2 * guard :][:length]])
        bins = report_bins(beacon.num_nodes, beacon.presence_symbols)
        before, during = self._detector.bin_powers(windows)[:, bins]
        # The silence before it shows any steady line. A packet would raise the other bins too.
        usual = np.maximum(before[:, Report.LATE - 1], np.median(during) / np.log(2))
        answered = np.any(during[:, Report.LATE - 1] > 2 * PRESENCE_THRESHOLD * usual)
        return beacon.recall_symbols * sps if answered and not block.lost else None

    def exchange(self, plan: Plan, lines: Sequence[Line], recall_lead: int = 0) -> Exchange:
        """Send a plan's beacon, and read the uplink block. It may offer a recall so far ahead."""
        schedule = self._schedule
        beacon = replace(plan.beacon, nominal_db=self._nominal_db)
        if recall_lead:
            after_pass = (
                self._timing(plan, beacon).beacon.next_symbols + 2 * recall_slot(beacon).end
            )
            beacon = replace(beacon, recall_symbols=max(schedule.symbols(recall_lead), after_pass))
        timing = self._timing(plan, beacon)
        at = first = self._start_time(plan.own_lead)
        lead_in_rest = 0
        if self._needs_lead_in(plan, timing, at):
            before = lead_in(beacon, schedule, timing.beacon.turnaround_symbols)
            self._send(before, at)
            sent = self._beacon_samples + pilot_symbols(schedule.modem) * self._sps
            lead_in_rest = math.ceil(sent / schedule.duty_cycle)
            at += self._beacon_samples + before.next_symbols * self._sps + schedule.fusion.jitter
            timing = self._timing(plan, beacon)
        frame = self._send(timing.beacon, at)
        if recall_lead:
            self._expect_recall(timing.beacon, at + self._beacon_samples)
        start = at + timing.listen_from
        faults = self._hear_own_beacon(frame, at, start)
        received = self._radio.read(timing.listen_until - timing.listen_from, start)
        reported = {
            Fault.LOST_SAMPLES: received.lost or received.time != start,
            Fault.LATE_BEACON: received.late,
            Fault.CLIPPED: self._radio.capabilities.clips(received.samples),
        }
        faults += [fault for fault, applies in reported.items() if applies]
        heard_until = received.time + len(received.samples)
        self._not_before = max(heard_until + timing.pause, first + lead_in_rest + timing.rested)
        return Exchange(
            frame=frame,
            samples=received.samples,
            time=received.time,
            quiet_samples=timing.quiet,
            slack_samples=timing.slack,
            search_samples=timing.search,
            margin_samples=schedule.margin_symbols * self._sps,
            timed=schedule.timed,
            unit_power=self._unit_power,
            carrier_offset=self._carrier_offset,
            lines=tuple(line.frequency for line in lines),
            faults=tuple(dict.fromkeys(faults)),
            air_time_s=timing.air_time_s + (at - first) / schedule.sample_rate_hz,
        )

    def _needs_lead_in(self, plan: Plan, timing: PassTiming, at: int) -> bool:
        """Soundings choose how data is inverted, so they have to meet the pilots that it would."""
        trains = plan.beacon.soundings and not plan.beacon.parts
        turnaround = timing.beacon.turnaround_symbols * self._sps
        stale = at - self._last_pilot > STALE_TURNAROUNDS * turnaround
        return (plan.predicts or trains) and bool(timing.beacon.pilots) and stale

    def _timing(self, plan: Plan, beacon: Beacon) -> PassTiming:
        pace = Pace(plan.lead, plan.pilots, self._beacon_samples)
        return pass_timing(beacon, self._schedule, pace, self._key)

    def _send(self, beacon: Beacon, at: int) -> bytes:
        """Send a beacon and its pilots, and return its frame."""
        modem = self._schedule.modem
        self.counter = max(self.counter + 1, self._clock_ms()) if self._key else 0
        frame = replace(beacon, counter=self.counter).encode(self._key)
        samples = modem.modulate(frame, self._amplitude)
        self._radio.send(samples, at)
        self._beacon_samples = len(samples)
        for start in beacon.pilots:
            self._last_pilot = at + len(samples) + start * self._sps
            self._radio.send(pilot(modem, self._amplitude), int(self._last_pilot))
        return frame

    def _expect_recall(self, beacon: Beacon, end: int) -> None:
        """A window of silence comes first, then a guard, the tone, and another guard."""
        slot, schedule = recall_slot(beacon), self._schedule
        origin = end + schedule.fusion.latency + beacon.recall_symbols * self._sps
        start = origin - (slot.symbols + slot.guard) * self._sps
        self.recall = Recall(beacon, start, origin + (slot.end + slot.guard) * self._sps)

    def _start_time(self, lead: int) -> int:
        self._wait_for(self._not_before - lead)
        return max(self._radio.now() + lead, self._not_before)

    def _wait_for(self, sample_time: int) -> None:
        if self._radio.capabilities.wall_clock:
            wait_s = (sample_time - self._radio.now()) / self._schedule.sample_rate_hz
            if wait_s > IDLE_ABOVE_S:
                self._radio.idle(wait_s - IDLE_ABOVE_S / 2)

    def _hear_own_beacon(self, frame: bytes, at: int, until: int) -> list[Fault]:
        """A separate receiver has its own oscillator. The beacon shows by how much it is off."""
        if not self._radio.capabilities.separate_receiver:
            return []
        first = max(at + min(self._schedule.fusion.latency, 0), self._radio.now())
        block = self._radio.read(max(until - first, 0), first)
        faults = [Fault.LATE_BEACON] if block.late else []
        for found in BeaconSearch(self._schedule.modem).feed(block.samples, block.time):
            if found.frame == frame:
                self._carrier_offset = found.channel.frequency
                return faults
        return [*faults, Fault.NO_BEACON]

    def _measure_noise(self) -> tuple[float, float]:
        """AGC: return a gain that lifts the noise above two steps rms, and the antenna's noise."""
        radio, detector = self._radio, self._detector
        capabilities = radio.capabilities
        low_db, high_db = capabilities.rx_gain_range_db
        gain_db = radio.set_rx_gain((low_db + high_db) / 2)
        for _ in range(math.ceil(high_db - low_db) // 6 + 2):
            radio.read(SURVEY_SYMBOLS * self._sps // 4, radio.now())
            block = radio.read(SURVEY_SYMBOLS * self._sps)
            noise = robust_noise(detector, detector.baseband(block.samples))
            step_db = 0.0
            if capabilities.clips(block.samples):
                step_db = -AGC_DOWN_DB
            elif capabilities.bits and noise * self._sps < 4.0 ** (2 - capabilities.bits):
                step_db = AGC_UP_DB
            measured_db, gain_db = gain_db, radio.set_rx_gain(gain_db + step_db)
            if gain_db == measured_db and not block.lost:
                break
        if capabilities.bits:
            noise = max(noise, 4.0 ** (1 - capabilities.bits) / 6 / self._sps)
        if not (noise > 0 and np.isfinite(noise)):
            raise RadioError("the receiver delivers no noise at all, so it cannot be working")
        return gain_db, noise / db_to_power(measured_db)
