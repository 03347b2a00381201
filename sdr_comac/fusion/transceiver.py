"""The fusion center's radio work: it sets its gains, sends a beacon and reads the answer."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdr_comac.errors import RadioError
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.noise import robust_noise
from sdr_comac.link.beacon import COUNTER_EPOCH_S, Beacon
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import LOAD_DBFS, MIN_LOAD_NODES, converter_snr_db
from sdr_comac.link.pilots import with_pilots
from sdr_comac.link.search import BeaconSearch
from sdr_comac.link.spec import LinkSpec
from sdr_comac.link.timing import Schedule, pass_timing
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.phy.energy import detector_for
from sdr_comac.radio.base import Radio

NOISE_SYMBOLS = 1 << 14
AGC_TRIES, AGC_DOWN_DB, AGC_UP_DB = 12, 10.0, 7.0
IDLE_ABOVE_S = 0.1
"""A longer wait for the next beacon is slept through, all but half of this."""


def wall_clock_ms() -> int:
    """Return the time that a beacon's counter is kept at or above."""
    return max(int(1000 * (time.time() - COUNTER_EPOCH_S)), 0)


class Transceiver:
    """Runs passes on one radio.

    Attributes:
        counter: The last beacon's, where the network has a key.
        snr_db: The link's, or less if the converter cannot carry that.
    """

    def __init__(
        self, radio: Radio, link: LinkSpec, counter: int, clock_ms: Callable[[], int]
    ) -> None:
        self._radio, self._schedule, self._key = radio, link.schedule, link.key
        self.counter, self._clock_ms = counter, clock_ms
        self._sps = link.schedule.waveform.samples_per_symbol
        self._not_before = 0
        self._carrier_offset = 0.0
        self._amplitude = radio.capabilities.peak_amplitude * 0.999
        self._sent_power = self._amplitude**2 * db_to_power(radio.set_tx_gain(1000.0))
        self._rx_gain_db, self._noise = self._measure_noise()
        self._asked_snr_db = link.snr_db
        self.make_room(link.num_nodes)

    def make_room(self, num_nodes: int) -> None:
        """Set the receiver's gain, and the nominal level, for so many nodes at once."""
        bits = self._radio.capabilities.bits
        self.snr_db = min(self._asked_snr_db, converter_snr_db(bits, num_nodes))
        level = self._noise * db_to_power(self.snr_db)
        if bits is not None:
            load = max(num_nodes, MIN_LOAD_NODES) * level + 2 * self._sps * self._noise
            self._rx_gain_db = self._radio.set_rx_gain(math.floor(LOAD_DBFS - power_to_db(load)))
        self._unit_power = db_to_power(self._rx_gain_db) / self._sent_power
        self._nominal_db = power_to_db(level * self._sent_power)

    def exchange(self, beacon: Beacon, schedule: Schedule) -> Exchange:
        """Send a beacon whose levels are over the nominal one, and read the uplink block."""
        self._schedule = schedule
        self.counter = max(self.counter + 1, self._clock_ms()) if self._key else 0
        beacon = replace(
            beacon,
            counter=self.counter,
            level_db=self._nominal_db + beacon.level_db,
            presence_level_db=self._nominal_db + beacon.presence_level_db,
            probe_level_db=self._nominal_db + beacon.probe_level_db,
        )
        timing = pass_timing(beacon, self._schedule, self._key)
        frame = timing.beacon.encode(self._key)
        sent = schedule.modem.modulate(frame, self._amplitude)
        sent = with_pilots(sent, timing.beacon, schedule.modem, self._amplitude)
        at = self._start_time()
        self._radio.send(sent, at)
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
        self._not_before = max(heard_until + timing.pause, at + timing.rested)
        return Exchange(
            frame=frame,
            samples=received.samples,
            time=received.time,
            quiet_samples=timing.quiet,
            slack_samples=timing.slack,
            search_samples=timing.search,
            margin_samples=self._schedule.margin_symbols * self._sps,
            timed=self._schedule.timed,
            unit_power=self._unit_power,
            carrier_offset=self._carrier_offset,
            faults=tuple(dict.fromkeys(faults)),
            air_time_s=timing.air_time_s,
        )

    def _start_time(self) -> int:
        radio, lead = self._radio, self._schedule.fusion.lead
        wait_s = (self._not_before - radio.now() - lead) / self._schedule.sample_rate_hz
        if wait_s > IDLE_ABOVE_S and radio.capabilities.wall_clock:
            radio.idle(wait_s - IDLE_ABOVE_S / 2)
        return max(radio.now() + lead, self._not_before)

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
        radio, detector = self._radio, detector_for(self._schedule.waveform)
        capabilities = radio.capabilities
        gain_db = radio.set_rx_gain(sum(capabilities.rx_gain_range_db) / 2)
        for _ in range(AGC_TRIES):
            radio.read(NOISE_SYMBOLS * self._sps // 4, radio.now())
            block = radio.read(NOISE_SYMBOLS * self._sps)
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
