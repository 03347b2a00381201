"""Finds beacons in a stream of samples, however the stream is cut into blocks."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.link.beacon import MIN_FRAME_BYTES, VERSION, Beacon, decode, frame_length, version_of
from sdr_comac.link.thresholds import CHIRP_THRESHOLD
from sdr_comac.phy.dsp import fft, mix, phasor, power
from sdr_comac.phy.modem import Modem, peak_frequency
from sdr_comac.phy.overlap_save import RowFilter, power_spectrum
from sdr_comac.phy.pilot import ChannelEstimate, estimate_channel

DOWN_THRESHOLD, DOWN_SHARE = 10.0, 1 / 8
"""The down chirp's peak must be so far over its mean, and so near the up chirp's. Empirical."""
MAX_OFFSET_SYMBOL_RATES = 0.4
"""The largest carrier offset: ±200 kHz at 2 MS/s. Sensitivity is down 2.4 dB at ±120 kHz."""
TONE_REACH_SYMBOL_RATES = 0.85
"""A dechirped chirp is a tone within twice that offset. A strong neighbour may lie further out."""
USUAL_FRAME_BYTES = 104
"""So much is decoded with the first try, if it has arrived. Most frames are shorter."""
_BATCH_ROWS, _ROW_CHIRPS = 64, 4


@dataclass(frozen=True)
class Detection:
    """A beacon that passed its CRC.

    Attributes:
        start, end: The times of its first sample, and of the one after its last.
        samples: What was received in between.
        modem: The one that it came in.
    """

    beacon: Beacon
    frame: bytes
    start: int
    end: int
    samples: Samples
    modem: Modem
    _estimate: Callable[[], ChannelEstimate]

    @cached_property
    def channel(self) -> ChannelEstimate:
        """The channel that it came through. Only a node that answers has to pay for this."""
        return self._estimate()


class BeaconSearch:
    """A streaming beacon receiver.

    One matched filter looks for the up chirp, against a threshold that follows the filter's own
    mean output, so that gain, DC and steady tones do not matter. Only a candidate costs more.

    Attributes:
        damaged: How many beacons had a sound head, and then failed their CRC.
        other_versions: How many heads there were of each other version.
    """

    def __init__(self, modem: Modem) -> None:
        self._modem = modem
        self._length = len(modem.chirp)
        self._size = _ROW_CHIRPS * self._length
        self._step = self._size - self._length
        self._decimation, self._matched, self._dechirp = _filters(modem)
        self._buffer: Samples = np.zeros(0, np.complex64)
        self._candidates: deque[int] = deque()
        self._origin = self._searched = self._busy_until = 0
        self.damaged, self.other_versions = 0, Counter[int]()
        self.needs_until = 0
        """A beacon is under way that ends at this time, if that is still to come."""

    def feed(self, samples: Samples, time: int) -> list[Detection]:
        """Take the next block, and return the beacons that end in it. A gap restarts the search."""
        if time != self._origin + len(self._buffer) or not len(self._buffer):
            # Leading zeros let a chirp be found that the offset makes appear before the block.
            lead = self._length // 2
            self._buffer = np.zeros(lead, np.complex64)
            self._origin = self._searched = self._busy_until = time - lead
            self._candidates.clear()
        self._buffer = np.concatenate([self._buffer, samples], dtype=np.complex64)
        self._search()
        found = self._receive()
        oldest = min(self._searched, self._candidates[0] if self._candidates else self._searched)
        drop = max(oldest - self._length - self._origin, 0)
        self._buffer, self._origin = self._buffer[drop:], self._origin + drop
        return found

    def _search(self) -> None:
        valid = self._step // self._decimation
        while True:
            waiting = self._buffer[self._searched - self._origin :]
            count = min((len(waiting) - self._length) // self._step, _BATCH_ROWS)
            if count <= 0:
                return
            matched = self._matched(waiting, self._step, count)
            output, sums = power(matched), np.vecdot(matched, matched).real.tolist()
            for row, lag in enumerate(output[:, :valid].argmax(axis=1).tolist()):
                if output.item(row, lag) > CHIRP_THRESHOLD * sums[row] / output.shape[1]:
                    place = row * self._step + lag * self._decimation
                    self._candidates.append(self._searched + place)
            self._searched += count * self._step

    def _receive(self) -> list[Detection]:
        found = []
        end = self._origin + len(self._buffer)
        while self._candidates and self.needs_until <= end:
            candidate = self._candidates[0]
            outcome = self._examine(candidate) if candidate >= self._busy_until else None
            if isinstance(outcome, int):
                self.needs_until = outcome
                break
            self._candidates.popleft()
            if outcome:
                found.append(outcome)
                self._busy_until = outcome.end - self._length // 2
        return found

    def _examine(self, candidate: int) -> Detection | int | None:
        """Return the beacon, or the time up to which samples are needed first, or None."""
        modem, end = self._modem, self._origin + len(self._buffer)
        if candidate + 2 * self._length > end:
            return candidate + 2 * self._length
        aligned = self._align(candidate)
        if aligned is None or aligned[0] < self._origin:
            return None
        start, rough = aligned
        # In a multipath notch the chirps may point between two rays, so either side is tried too.
        skews = (0, -2, 2) if modem.waveform.samples_per_symbol > 1 else (0,)
        for skew in skews:
            if (outcome := self._demodulate(start, rough, skew)) is not None:
                return outcome
        return None

    def _demodulate(self, start: int, rough: float, skew: int) -> Detection | int | None:
        modem, end = self._modem, self._origin + len(self._buffer)
        wanted, training = USUAL_FRAME_BYTES, MIN_FRAME_BYTES
        while True:
            if start + modem.num_samples(training) > end:
                return start + modem.num_samples(training)
            received = self._buffer[start - self._origin :][: modem.num_samples(wanted)]
            steady = received[: modem.num_samples(training)]
            dc = complex(steady.sum()) / len(steady) if modem.waveform.offset else 0
            baseband = mix(received - dc, -modem.waveform.offset - rough)
            skewed = np.roll(baseband, -skew) if skew else baseband
            data, left = modem.decide(modem.soft_bits(skewed), training)
            length = frame_length(data)
            if length is None:
                if not skew and version_of(data) not in (None, VERSION):
                    self.other_versions[data[0]] += 1
                return None
            count = modem.num_samples(length)
            if start + count > end:
                return start + count
            frame = data[:length]
            if beacon := decode(frame):
                break
            if training == length:
                if not skew:
                    self.damaged += 1
                return None
            wanted = training = length  # The whole frame shows the carrier offset more closely.
        estimate = partial(estimate_channel, modem, frame, baseband, rough, left)
        return Detection(beacon, frame, start, start + count, received[:count], modem, estimate)

    def _align(self, candidate: int) -> tuple[int, float] | None:
        """Return start and offset from the two chirps, each of which dechirps to a tone."""
        sps, length = self._modem.waveform.samples_per_symbol, self._length
        pair = self._buffer[candidate - self._origin :][: 2 * length].reshape(2, length)
        tones = (pair - complex(pair.sum()) / (2 * length)) * self._dechirp
        spectra = [power_spectrum(tones[k], self._size) for k in (0, 1)]
        reach = min(round(TONE_REACH_SYMBOL_RATES / sps * self._size), self._size // 2)
        for spectrum in spectra:
            spectrum[reach : self._size - reach] = 0
        up_peak, down_peak = (spectrum.item(spectrum.argmax()) for spectrum in spectra)
        down_mean = float(spectra[1].sum()) / (2 * reach)
        if down_peak < max(DOWN_SHARE * up_peak, DOWN_THRESHOLD * down_mean):
            return None
        up, down = peak_frequency(spectra[0]), peak_frequency(spectra[1])
        if abs(up + down) / 2 > MAX_OFFSET_SYMBOL_RATES / sps:
            return None
        return candidate + round((down - up) / 2 * length * sps), (up + down) / 2


@lru_cache(maxsize=16)
def _filters(modem: Modem) -> tuple[int, RowFilter, Samples]:
    """Return the up chirp's matched filter after its decimation, and what dechirps both chirps."""
    length, offset = len(modem.chirp), modem.waveform.offset
    # The signal lies in the positive half of the spectrum: the other is not worth inverting.
    size, decimation = _ROW_CHIRPS * length, 2 if modem.waveform.samples_per_symbol > 1 else 1
    matched = fft(mix(modem.chirp, offset), size).conj()[: size // decimation]
    dechirp = np.stack([modem.chirp.conj(), modem.chirp]) * phasor(-offset, length)
    return decimation, RowFilter(matched, size), dechirp
