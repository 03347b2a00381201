"""How long passes take, from the fusion center's own link run on a radio that hears only noise."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdr_comac.analysis.superpose import white_noise
from sdr_comac.arrays import Samples
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.fusion.framing import Framing, converter_snr_db
from sdr_comac.fusion.link import Link
from sdr_comac.phy.beacon import Beacon, BeaconFlags, Call
from sdr_comac.radio.base import Block, Capabilities
from sdr_comac.scheme.query import Query


class Duration(NamedTuple):
    """One result's air time, and that with the pauses that the radios need between passes."""

    air_time_s: float
    period_s: float


class _QuietRadio:
    """A `Radio` that keeps time, and notes when it last sent."""

    capabilities = Capabilities(None, 1.0, (0.0, 0.0), (0.0, 0.0), wall_clock=False)

    def __init__(self) -> None:
        self._noise = white_noise(np.random.default_rng(0), (1 << 16,))
        self._now = self.sent_at = 0

    def now(self) -> int:
        return self._now

    def read(self, count: int, start: int | None = None) -> Block:
        start = self._now if start is None else start
        self._now = start + count
        if self.sent_at:  # Only the noise measurement at start-up looks at samples.
            return Block(np.broadcast_to(self._noise[0], (count,)), start)
        return Block(np.resize(self._noise, count), start)

    def send(self, samples: Samples, at: int) -> None:
        self.sent_at = at

    def set_rx_gain(self, gain_db: float) -> float:
        return 0.0

    set_tx_gain = set_rx_gain

    def idle(self, duration_s: float) -> None:
        """There is no wall clock to wait for."""

    def close(self) -> None:
        """There is nothing to release."""


def _receiver_bits(flowgraph: Flowgraph) -> int | None:
    radio = flowgraph.fusion_receiver() or flowgraph.fusion_radio()
    of_board = radio.board_profile().bits if radio.soapy else 0
    of_channel = flowgraph.channel.impairments().bits if radio.emulated else 0
    return min(filter(None, (of_board, of_channel)), default=None)


class AirClock:
    """Times the passes of one flowgraph.

    Attributes:
        snr_db: The flowgraph's, or less if the fusion center's converter cannot carry that.
    """

    def __init__(self, flowgraph: Flowgraph) -> None:
        self.schedule = Schedule.of(flowgraph)
        limit_db = converter_snr_db(_receiver_bits(flowgraph), flowgraph.num_nodes)
        self.snr_db = min(flowgraph.network.snr_db, limit_db)
        flowgraph = flowgraph.with_network(snr_db=self.snr_db)
        self.framing = Framing.of(flowgraph, self.schedule)
        self._tones = flowgraph.network.sequences == "tones"
        self._radio = _QuietRadio()
        self._link = Link(self._radio, flowgraph, self.schedule)

    @property
    def guard_symbols(self) -> int:
        """The room between two slots."""
        return self._link.guard_symbols

    def at_once(self, queries: Sequence[Query], needs_count: bool) -> Duration:
        """Time one result's passes, each with its roster and its calibration call."""
        framing = self.framing
        beacon = Beacon(
            flags=BeaconFlags.TONES if self._tones else BeaconFlags.NONE,
            chip_symbols=framing.chip_symbols,
            call_symbols=framing.call_symbols,
            calls=(Call(0, 0.0, True),) if self.schedule.calibrated else (),
        )
        return self._time(
            [
                replace(
                    beacon,
                    query=query,
                    count_symbols=framing.count_symbols(query.symbols, needs_count),
                )
                for query in queries
            ]
        )

    def in_turn(self, nodes: int, slot_symbols: int) -> Duration:
        """Time one beacon, and then a slot and a guard for each node."""
        samples = nodes * (slot_symbols + self.guard_symbols)
        slots_s = samples * self.schedule.waveform.samples_per_symbol / self.schedule.sample_rate_hz
        return Duration(*(beacon_s + slots_s for beacon_s in self._time([Beacon()])))

    def _time(self, beacons: Sequence[Beacon]) -> Duration:
        self._link.exchange(beacons[-1])
        start = self._radio.sent_at
        air_time_s = sum(self._link.exchange(beacon).air_time_s for beacon in beacons)
        return Duration(air_time_s, (self._radio.sent_at - start) / self.schedule.sample_rate_hz)
