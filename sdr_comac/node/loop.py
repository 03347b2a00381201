"""The node's loop: search, hear a beacon, answer, hear its pilots, and skip to the next."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.link.beacon import (
    MIN_FRAME_BYTES,
    MIN_INVITATION_BYTES,
    PREFIX_BYTES,
    Beacon,
    BeaconFlags,
    Inversion,
)
from sdr_comac.link.layout import layout_of
from sdr_comac.link.pilots import pilot_gain, pilot_symbols
from sdr_comac.link.search import Detection
from sdr_comac.link.timing import first_read
from sdr_comac.node.agc import Agc
from sdr_comac.node.answer import Answerer
from sdr_comac.node.gains import Gains
from sdr_comac.node.gate import Gate
from sdr_comac.node.listener import Listener
from sdr_comac.node.member import Member
from sdr_comac.node.spec import NodeSettings
from sdr_comac.node.state import load_state, save_state
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.phy.prediction import GainPredictor
from sdr_comac.radio.base import Block, Radio
from sdr_comac.scheme.definition import Repertoire

log = logging.getLogger(__name__)

DEAF_AFTER_S = 0.5
RESERVE_MS = 5000
"""The stored counter runs this far ahead, so that not every beacon costs a write."""
STIRRING_SAMPLES = 65
CLOCK_TOLERANCE = 2e-4
"""A node wakes early by this share of its sleep, as two sample clocks may differ by that."""
LATE_FOR_RECALL = 2
"""A node uses a recall once it has been late so many times running."""


def _stir(rng: np.random.Generator, noise: Samples) -> None:
    """Mix received noise into a node's random numbers.

    Two nodes with one name and seed then pick different tones, which is how they are found out.
    """
    rises = np.packbits(np.diff(noise[:STIRRING_SAMPLES].real) > 0).tobytes()
    rng.bit_generator.state = np.random.PCG64([rng.integers(1 << 62), *rises]).state


class Node:
    """Answers beacons on one radio. `run` drives it; a pool calls `next_read` and `handle`."""

    def __init__(
        self,
        radio: Radio,
        settings: NodeSettings,
        repertoire: Repertoire,
        members: Sequence[Member],
        rng: np.random.Generator,
    ) -> None:
        self._radio, self._settings, self._members = radio, settings, members
        stored = next((path for path in settings.state_paths if path.exists()), None)
        state = self._state = load_state(stored, settings.setup)
        self._agc, self._gate = Agc(radio, state), Gate(settings, state.counter)
        self._listener = Listener(settings.modems, settings.sample_rate_hz)
        self._answerer = Answerer(len(members), repertoire, radio.capabilities, state, rng)
        self._predictor, self._rng, self._stirred = GainPredictor(), rng, False
        self._reads: list[tuple[int, int]] = []
        """The count and the start of each read that is planned: pilots, then the next beacon."""
        self._found: Detection | None = None
        """The latest beacon."""
        self._pilots_to_read = self._read_until = self._searched = self._busy_until = 0
        self._late_bursts = self._late_in_a_row = 0
        self._last_was_late = False

    def run(self) -> None:
        """Answer beacons until interrupted."""
        while True:
            self.handle(self._radio.read(*self.next_read()))

    def next_read(self) -> tuple[int, int | None]:
        """Return the count and the start of the samples that the node wants next.

        It reads no further than a beacon's end, as its host's delay counts from there.
        """
        if self._reads:
            return self._reads.pop(0)
        missing = self._listener.needs_until - self._read_until
        return (missing if missing > 0 else self._settings.search_samples), None

    def handle(self, block: Block) -> None:
        """Take a pilot, or search one block and answer the newest beacon of this network in it."""
        self._read_until = block.time + len(block.samples)
        if not self._stirred:
            _stir(self._rng, block.samples)
            self._stirred = True
        if block.late:
            self._note_late()
        if self._pilots_to_read and not block.lost:
            self._hear_pilot(block)
            return
        self._pilots_to_read, self._reads = 0, []
        ours = list(filter(self._gate.admits, self._listener.feed(block)))
        self._searched = 0 if ours else self._searched + len(block.samples)
        if ours:
            self._hear_beacon(ours[-1])
        elif self._searched > DEAF_AFTER_S * self._settings.sample_rate_hz:
            self._searched = 0
            self._agc.hear_nothing(block.samples)

    def close(self) -> None:
        """Store the state as it stands."""
        self._save(self._gate.counter)

    def _hear_pilot(self, block: Block) -> None:
        assert self._found is not None
        self._pilots_to_read -= 1
        gain = pilot_gain(block.samples, self._found.modem, self._found.channel.frequency)
        middle_s = (block.time + len(block.samples) / 2) / self._settings.sample_rate_hz
        self._predictor.hear_pilot(middle_s, gain / db_to_power(self._state.rx_gain_db))

    def _hear_beacon(self, found: Detection) -> None:
        beacon, self._found = found.beacon, found
        self._listener.keep(found.modem)
        if self._gate.keyed and beacon.counter > self._state.counter:
            self._save(beacon.counter + RESERVE_MS)
        answering = self._follow(beacon)
        if beacon.calls and self._agc.fixed and not (answering or beacon.for_everyone):
            self._sleep(found)  # Others are being invited, and a channel estimate takes time.
            return
        gain = found.channel.gain() / db_to_power(self._state.rx_gain_db)
        clipped = self._radio.capabilities.clips(found.samples)
        if self._agc.fixed or not clipped:
            middle_s = (found.start + found.end) / 2 / self._settings.sample_rate_hz
            self._predictor.hear_beacon(middle_s, gain)
            if answering:
                self._transmit(found, answering)
        self._set_gains(found, gain, clipped)
        self._sleep(found)

    def _follow(self, beacon: Beacon) -> dict[Member, int | None]:
        """Return the members that are to answer, each with its position among the calls."""
        answering = {}
        for member in self._members:
            member.follow(beacon)
            # A node that has not yet set its gains takes no invitation. It only asks for one.
            position = member.take_call(beacon) if self._agc.fixed else None
            concerned = member.index is not None or member.asks_to_join
            if position is not None or (beacon.for_everyone and concerned):
                answering[member] = position
        return answering if beacon.presence_symbols else {}

    def _transmit(self, found: Detection, answering: Mapping[Member, int | None]) -> None:
        beacon, state, rate_hz = found.beacon, self._state, self._settings.sample_rate_hz
        sps = found.modem.waveform.samples_per_symbol
        start = found.end + beacon.turnaround_symbols * sps
        if beacon.soundings or any(each.inversion == Inversion.PREDICTED for each in answering):
            middle = start + layout_of(beacon).burst_symbols * sps / 2
            self._predictor.look_ahead(middle / rate_hz)
        gains = Gains(
            beacon=beacon,
            channel=found.channel,
            predictor=self._predictor,
            rx_gain=db_to_power(state.rx_gain_db),
            first_gain=state.beacon_power or self._predictor.mean_gain,
            start_s=start / rate_hz,
            symbol_s=sps / rate_hz,
        )
        if start < self._busy_until:
            return  # A recall is queued for later, and a radio sends bursts only in their order.
        if not self._last_was_late:
            self._late_in_a_row = 0
        self._last_was_late = False
        recalls = beacon.recall_symbols and self._late_in_a_row >= LATE_FOR_RECALL
        self._send(self._answerer.burst(gains, answering), start)
        if recalls:
            burst = self._answerer.recall(gains, next(iter(answering)))
            self._send(burst, found.end + beacon.recall_symbols * sps)
            self._busy_until = found.end + beacon.recall_symbols * sps + len(burst)

    def _send(self, burst: Samples, start: int) -> None:
        at = start - self._settings.latency_samples
        if at < self._read_until:
            self._note_late()
        else:
            self._radio.send(burst, at)

    def _set_gains(self, found: Detection, gain: float, clipped: bool) -> None:
        """Move the analog gains, which takes a board some time, only once the burst is on its way.

        The transmitter's is free to move until a node on this radio has been settled.
        """
        agc, state = self._agc, self._state
        if agc.fixed:
            agc.watch(clipped)
        elif clipped or BeaconFlags.NEW_RESULT in found.beacon.flags:
            agc.hear_beacon(found.samples, gain, clipped)
        invited = [member for member in self._members if member.index is not None]
        if not state.corrections_db:
            correction_db = max((member.correction_db for member in invited), default=0.0)
            agc.fit_transmitter(found.beacon.nominal_db + correction_db)
        known = set(state.corrections_db)
        for member in invited:
            if member.settled:
                state.corrections_db[member.key] = member.correction_db
            else:
                state.corrections_db.pop(member.key, None)
        if state.corrections_db.keys() - known:
            self._save(state.counter)

    def _sleep(self, found: Detection) -> None:
        """Plan to read the pilots, and to skip to the next beacon that may be for this radio."""
        beacon, modem = found.beacon, found.modem
        sps = modem.waveform.samples_per_symbol
        pilots = [found.end + start * sps for start in beacon.pilots]
        self._reads = [(pilot_symbols(modem) * sps, at) for at in pilots if at >= self._read_until]
        self._pilots_to_read = len(self._reads)
        least_bytes = MIN_FRAME_BYTES + MIN_INVITATION_BYTES * len(beacon.calls)
        shortest_pass = beacon.next_symbols + modem.num_samples(least_bytes) // sps
        symbols = beacon.next_symbols + self._passes_to_skip(beacon) * shortest_pass
        start = found.end + int(symbols * sps * (1 - CLOCK_TOLERANCE)) - 4 * sps
        if start > self._read_until:
            self._reads.append((first_read(found.end - found.start, modem), start))

    def _passes_to_skip(self, beacon: Beacon) -> int:
        """Return how many of the coming passes of calls cannot be for this radio.

        Names are called in order, and a beacon says with which name each later pass begins. The
        last pass is never skipped, as only it says when the next beacon comes.
        """
        if not (beacon.later and beacon.calls and self._agc.fixed):
            return 0
        firsts = [
            beacon.later[k : k + PREFIX_BYTES] for k in range(0, len(beacon.later), PREFIX_BYTES)
        ]
        names = [name for member in self._members for name in member.hashes]
        to_come = [name[:PREFIX_BYTES] for name in names if name > beacon.calls[-1].name]
        return min(
            (sum(first < name for first in firsts[1:]) for name in to_come), default=len(firsts) - 1
        )

    def _note_late(self) -> None:
        self._late_bursts += 1
        self._late_in_a_row += 1
        self._last_was_late = self._answerer.was_late = True
        if self._late_bursts.bit_count() == 1:
            # The fusion center tries shorter turnarounds now and then, so a few are to be expected.
            level = logging.DEBUG if self._late_bursts < 16 else logging.INFO
            log.log(
                level, "%r was late for %d bursts so far", self._members[0].name, self._late_bursts
            )

    def _save(self, counter: int) -> None:
        self._state.counter = counter
        for path in self._settings.state_paths[:1]:
            try:
                save_state(path, self._state)
            except OSError as error:
                log.warning("cannot keep the state in %s: %s", path, error.strerror)
