"""The node's loop: search, hear a beacon and its pilots, answer, and skip to the next."""

import logging
from collections.abc import Sequence

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.link.beacon import (
    MIN_FRAME_BYTES,
    MIN_INVITATION_BYTES,
    PREFIX_BYTES,
    Beacon,
    BeaconFlags,
)
from sdr_comac.link.pilots import pilot_gain, pilot_reads, pilot_symbols
from sdr_comac.link.search import Detection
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
SAVE_CHANGE_DB = 0.02
STRETCHED = 2
"""A repeat whose pilots lie so many times further apart is looking for a slow host."""
STIRRING_SAMPLES = 65
CLOCK_TOLERANCE = 2e-4
"""A node wakes early by this share of its sleep, as two sample clocks may differ by that."""


def _stir(rng: np.random.Generator, noise: Samples) -> None:
    """Give a node phases of its own, even if another has its name and seed. The two then beat."""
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
        self._saved_db = dict(state.corrections_db)
        self._agc, self._gate = Agc(radio, state), Gate(settings, state.counter)
        self._listener = Listener(settings.modems, settings.sample_rate_hz)
        self._answerer = Answerer(members, repertoire, radio.capabilities, self._agc, state, rng)
        self._predictor, self._unstirred = GainPredictor(), [rng]
        self._reads: list[tuple[int, int]] = []
        self._found: Detection | None = None
        """The beacon whose pilots are being read."""
        self._pilots: list[float] = []
        self._read_until = self._searched = self._late_bursts = self._spacing = 0

    def run(self) -> None:
        """Answer beacons until interrupted."""
        while True:
            self.handle(self._radio.read(*self.next_read()))

    def next_read(self) -> tuple[int, int | None]:
        """Return the count and the start of the samples that the node wants next."""
        if self._reads:
            return self._reads.pop(0)
        missing = self._listener.needs_until - self._read_until
        return (missing if missing > 0 else self._settings.search_samples), None

    def handle(self, block: Block) -> None:
        """Take a pilot, or search one block and answer the newest beacon of this network in it."""
        self._read_until = block.time + len(block.samples)
        if self._unstirred:
            _stir(self._unstirred.pop(), block.samples)
        if block.late:
            self._note_late()
        if self._found and not block.lost:
            offset = self._found.channel.frequency
            self._pilots.append(pilot_gain(block.samples, self._found.modem, offset))
            if len(self._pilots) == self._found.beacon.pilots:
                self._answer(self._found)
            return
        self._found, self._reads = None, []
        ours = list(filter(self._gate.admits, self._listener.feed(block)))
        self._searched = 0 if ours else self._searched + len(block.samples)
        if ours:
            self._hear(ours[-1])
        elif self._searched > DEAF_AFTER_S * self._settings.sample_rate_hz:
            self._searched = 0
            self._agc.hear_nothing(block.samples)

    def close(self) -> None:
        """Store the state as it stands."""
        self._save(self._gate.counter)

    def _hear(self, found: Detection) -> None:
        beacon, self._pilots = found.beacon, []
        self._listener.keep(found.modem)
        if self._gate.keyed and beacon.counter > self._state.counter:
            self._save(beacon.counter + RESERVE_MS)
        for member in self._members:
            member.follow(beacon)
        if beacon.pilots:
            self._found, self._reads = found, pilot_reads(beacon, found.modem, found.end)
        else:
            self._answer(found)

    def _answer(self, found: Detection) -> None:
        beacon, state, self._found = found.beacon, self._state, None
        clipped = self._radio.capabilities.clips(found.samples)
        if not self._agc.fixed:
            self._predictor = GainPredictor()  # Its gains hold for one setting of the receiver.
        spacing = beacon.pilot_spacing_symbols
        stretched = BeaconFlags.REPEAT in beacon.flags and spacing > STRETCHED * self._spacing > 0
        self._spacing = self._spacing if stretched else spacing
        self._predictor.hear(self._pilots or [found.channel.gain(None)[0]], usual=not stretched)
        if beacon.presence_symbols:
            self._transmit(found, clipped)
        if self._agc.fixed or clipped or BeaconFlags.NEW_RESULT in beacon.flags:
            self._agc.hear_beacon(found.samples, clipped)
        self._sleep(found)
        now_db, then_db = state.corrections_db, self._saved_db
        if self._settings.state_paths and (
            now_db.keys() != then_db.keys()
            or any(abs(now_db[key] - then_db[key]) > SAVE_CHANGE_DB for key in now_db)
        ):
            self._save(state.counter)

    def _transmit(self, found: Detection, clipped: bool) -> None:
        state, modem = self._state, found.modem
        gains = Gains(
            beacon=found.beacon,
            channel=found.channel,
            predictor=self._predictor,
            last_pilot=self._pilots[-1] if self._pilots else 0.0,
            pilot_symbols=pilot_symbols(modem),
            agc_gain=db_to_power(state.rx_gain_db) * (state.beacon_power or 1.0),
        )
        if (burst := self._answerer.burst(gains, clipped)) is None:
            return
        turnaround = found.beacon.turnaround_symbols * modem.waveform.samples_per_symbol
        at = found.end + turnaround - self._settings.latency_samples
        if at < self._read_until:
            self._note_late()
        else:
            self._radio.send(burst, at)

    def _sleep(self, found: Detection) -> None:
        """Skip to the next beacon that may be for this radio."""
        beacon, modem, search = found.beacon, found.modem, self._settings.search_samples
        sps = modem.waveform.samples_per_symbol
        least_bytes = MIN_FRAME_BYTES + MIN_INVITATION_BYTES * len(beacon.probes)
        shortest_pass = beacon.next_symbols + modem.num_samples(least_bytes) // sps
        symbols = beacon.next_symbols + self._passes_to_skip(beacon) * shortest_pass
        start = found.end + int(symbols * sps * (1 - CLOCK_TOLERANCE)) - 4 * sps
        # Expect a beacon like the last, but never read further past a short one than a search does.
        count = min(
            found.end - found.start + search // 8, modem.num_samples(MIN_FRAME_BYTES) + search
        )
        if start > self._read_until:
            self._reads = [(count, start)]

    def _passes_to_skip(self, beacon: Beacon) -> int:
        """A sweep probes in the order of the names. Its last pass says what follows the sweep."""
        if not (beacon.later and beacon.probes and self._agc.fixed):
            return 0
        firsts = [
            beacon.later[k : k + PREFIX_BYTES] for k in range(0, len(beacon.later), PREFIX_BYTES)
        ]
        names = [name for member in self._members for name in member.hashes]
        to_come = [name[:PREFIX_BYTES] for name in names if name > beacon.probes[-1].name]
        return min(
            (sum(first < name for first in firsts[1:]) for name in to_come), default=len(firsts) - 1
        )

    def _note_late(self) -> None:
        self._late_bursts += 1
        self._answerer.was_late = True
        if self._late_bursts.bit_count() == 1:
            # The fusion center tries shorter turnarounds now and then, so a few are to be expected.
            level = logging.DEBUG if self._late_bursts < 16 else logging.INFO
            log.log(
                level, "%r was late for %d bursts so far", self._members[0].name, self._late_bursts
            )

    def _save(self, counter: int) -> None:
        self._state.counter, self._saved_db = counter, dict(self._state.corrections_db)
        for path in self._settings.state_paths[:1]:
            try:
                save_state(path, self._state)
            except OSError as error:
                log.warning("cannot keep the state in %s: %s", path, error.strerror)
