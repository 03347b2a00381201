"""The fusion center's side of the air: sets its gains, sends a beacon and reads the answer."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.errors import RadioError
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.noise import robust_noise
from sdr_comac.phy.beacon import CALL_BYTES, COUNTER_EPOCH_S, Beacon, short_hash
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.phy.energy import detector_for
from sdr_comac.phy.layout import layout_of
from sdr_comac.phy.search import BeaconSearch
from sdr_comac.radio.base import Radio

log = logging.getLogger(__name__)

LOAD_DBFS = -14.0
"""All nodes at the nominal level arrive at this. Their sum is Gaussian, and the rails 7σ away."""
MIN_LOAD_NODES = 12
"""Room for a single node that is 12 dB too loud before its calibration."""
NOISE_SYMBOLS = 1 << 14
MIN_QUIET_SYMBOLS = 256
MAX_GUARD_S = 2.0


def wall_clock_ms() -> int:
    """Return the time that a beacon's counter is kept at or above."""
    return max(int(1000 * (time.time() - COUNTER_EPOCH_S)), 0)


class Link:
    """Runs passes on one radio.

    Attributes:
        nominal_db: The level that gives the flowgraph's SNR over the measured noise.
        guard_symbols: From the boards' profiles, and longer if more jitter was measured.
        counter: The last beacon's, where the network has a key.
    """

    def __init__(
        self,
        radio: Radio,
        flowgraph: Flowgraph,
        schedule: Schedule,
        counter: int = 0,
        clock_ms: Callable[[], int] = wall_clock_ms,
    ) -> None:
        network, fusion = flowgraph.network, schedule.fusion
        self._radio, self._schedule = radio, schedule
        self._network, self._num_nodes = short_hash(network.name), flowgraph.num_nodes
        self._key, self._clock_ms = flowgraph.security.network_key(), clock_ms
        self._duty_cycle = min(
            spec.duty_limit for spec in (flowgraph.fusion_radio(), *flowgraph.node_radios())
        )
        self._sps = schedule.waveform.samples_per_symbol
        self._turnaround = schedule.symbols((network.turnaround_s or 0) * network.sample_rate_hz)
        jitter = schedule.nodes.jitter + (fusion.jitter if fusion.timed else 0)
        jitter = max(jitter, round((network.guard_s or 0) * network.sample_rate_hz))
        self.guard_symbols = schedule.symbols(jitter) + 2 * schedule.margin_symbols
        self.counter = counter
        self._not_before = 0
        self._carrier_offset = 0.0
        self._amplitude = radio.capabilities.peak_amplitude * 0.999
        sent = self._amplitude**2 * db_to_power(radio.set_tx_gain(1000.0))
        rx_gain_db, noise = self._measure_noise()
        level = noise * db_to_power(network.snr_db)
        if radio.capabilities.bits is not None:
            load = max(self._num_nodes, MIN_LOAD_NODES) * level + 2 * self._sps * noise
            rx_gain_db = radio.set_rx_gain(math.floor(LOAD_DBFS - power_to_db(load)))
        self._unit_power = db_to_power(rx_gain_db) / sent
        self.nominal_db = power_to_db(level * sent)

    def exchange(self, beacon: Beacon, gain_variance: float = 0.0, attempt: int = 0) -> Exchange:
        """Fill in the beacon's network and timing, send it, and read the uplink block."""
        schedule, fusion, sps = self._schedule, self._schedule.fusion, self._sps
        guard, margin = self.guard_symbols, schedule.margin_symbols
        slack = guard // 4 + 8
        quiet = min(max(guard + beacon.query.slot_symbols, MIN_QUIET_SYMBOLS), guard + 2048)
        search = 0 if fusion.timed else fusion.jitter
        turnaround = max(
            self._turnaround,
            schedule.symbols(schedule.nodes.lead + schedule.search_samples)
            + 8 * CALL_BYTES * schedule.modem.spread,
            schedule.symbols(fusion.jitter + fusion.deaf) + quiet + slack + margin + 32,
        )
        self.counter = max(self.counter + 1, self._clock_ms()) if self._key else 0
        beacon = replace(
            beacon,
            network=self._network,
            num_nodes=self._num_nodes,
            guard_symbols=guard,
            turnaround_symbols=turnaround,
            counter=self.counter,
        )
        layout = layout_of(beacon)
        block = layout.block_symbols if beacon.chip_symbols else 0
        after_beacon = (turnaround - margin + block + slack) * sps + search
        pause = max(fusion.lead, schedule.nodes.deaf - fusion.latency)
        # A half-duplex node only estimates how long it was away, so it is told to listen earlier.
        early = fusion.jitter + (schedule.nodes.jitter if schedule.nodes.deaf else 0)
        next_symbols = max(after_beacon + pause + fusion.latency - early, 0) // sps
        frame = replace(beacon, next_symbols=next_symbols).encode(self._key)
        sent = schedule.modem.modulate(frame, self._amplitude)

        at = self._start_time()
        self._radio.send(sent, at)
        end = at + fusion.latency + len(sent) + after_beacon
        start = end - search - (quiet + 2 * slack + block) * sps
        faults = self._hear_own_beacon(frame, at, start)
        received = self._radio.read(end - start, start)
        reported = {
            "lost_samples": received.lost or received.time != start,
            "late_beacon": received.late,
            "clipped": self._radio.capabilities.clips(received.samples),
        }
        faults += [fault for fault, applies in reported.items() if applies]
        on_air = max(len(sent), layout.burst_symbols * sps if block else 0)
        rested = at + math.ceil(on_air / self._duty_cycle)
        self._not_before = max(received.time + len(received.samples) + pause, rested)
        return Exchange(
            frame=frame,
            samples=received.samples,
            time=received.time,
            quiet_samples=quiet * sps,
            slack_samples=slack * sps,
            search_samples=search,
            margin_samples=margin * sps,
            timed=schedule.timed,
            unit_power=self._unit_power,
            carrier_offset=self._carrier_offset,
            gain_variance=gain_variance,
            faults=tuple(dict.fromkeys(faults)),
            attempt=attempt,
            air_time_s=(len(sent) + after_beacon) / schedule.sample_rate_hz,
        )

    def cover(self, spread_samples: int) -> None:
        """Lengthen the guard, if bursts were seen to start further apart than it allows."""
        schedule = self._schedule
        wanted = schedule.symbols(1.25 * spread_samples) + 2 * schedule.margin_symbols
        wanted = min(wanted, schedule.symbols(MAX_GUARD_S * schedule.sample_rate_hz))
        if wanted > self.guard_symbols:
            self.guard_symbols = wanted
            guard_ms = 1000 * wanted * self._sps / schedule.sample_rate_hz
            log.warning("bursts start further apart than planned; guards are now %.3g ms", guard_ms)

    def _start_time(self) -> int:
        radio, lead = self._radio, self._schedule.fusion.lead
        wait_s = (self._not_before - radio.now() - lead) / self._schedule.sample_rate_hz
        if wait_s > 0.1 and radio.capabilities.wall_clock:
            radio.idle(wait_s - 0.05)
        return max(radio.now() + lead, self._not_before)

    def _hear_own_beacon(self, frame: bytes, at: int, until: int) -> list[str]:
        """A separate receiver has its own oscillator. The beacon shows by how much it is off."""
        if not self._radio.capabilities.separate_receiver:
            return []
        first = max(at + min(self._schedule.fusion.latency, 0), self._radio.now())
        block = self._radio.read(max(until - first, 0), first)
        faults = ["late_beacon"] if block.late else []
        for found in BeaconSearch(self._schedule.modem).feed(block.samples, block.time):
            if found.frame == frame:
                self._carrier_offset = found.channel.frequency
                return faults
        return [*faults, "no_beacon"]

    def _measure_noise(self) -> tuple[float, float]:
        """Return a gain that lifts the noise off the converter's steps, and the antenna's noise."""
        radio, detector = self._radio, detector_for(self._schedule.waveform)
        capabilities = radio.capabilities
        gain_db = radio.set_rx_gain(sum(capabilities.rx_gain_range_db) / 2)
        for _ in range(12):
            radio.read(NOISE_SYMBOLS * self._sps // 4, radio.now())
            block = radio.read(NOISE_SYMBOLS * self._sps)
            noise = robust_noise(detector, detector.baseband(block.samples))
            step_db = 0.0
            if capabilities.clips(block.samples):
                step_db = -10.0
            elif capabilities.bits and noise * self._sps < 4.0 ** (2 - capabilities.bits):
                step_db = 7.0
            measured_db, gain_db = gain_db, radio.set_rx_gain(gain_db + step_db)
            if gain_db == measured_db and not block.lost:
                break
        if capabilities.bits:
            noise = max(noise, 4.0 ** (1 - capabilities.bits) / 6 / self._sps)
        if not (noise > 0 and np.isfinite(noise)):
            raise RadioError("the receiver delivers no noise at all, so it cannot be working")
        return gain_db, noise / db_to_power(measured_db)
