"""Beacon search and energy detection on a continuous stream, beside GNU Radio.

The stream is noise with a beacon every 65 ms, 10 dB above it a symbol and up to 120 kHz off.
Both sides run the chirp's matched filter with a peak and a mean for each row of lags, and the band
filter with each window's energy. Only ours goes on to align, demodulate and check each beacon,
and takes two more moments of each window. Figures are in million samples per CPU second.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.report import Row, cpu_s, main, require
from benchmarks.rival import contest, run_gnuradio
from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.link.beacon import Beacon
from sdr_comac.link.search import BeaconSearch
from sdr_comac.link.thresholds import CHIRP_THRESHOLD
from sdr_comac.phy.dsp import phasor
from sdr_comac.phy.energy import NUM_TAPS, band_taps, detector_for
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform

WAVEFORM = Waveform()
MODEM = Modem(WAVEFORM)
RATE_HZ, MAX_OFFSET_HZ, SNR = 2e6, 120e3, 10.0
BEACONS, BEACON_PERIOD = 16, 1 << 17
BLOCK, WINDOW = 1 << 15, 1024
ROW = 3 * len(MODEM.chirp)


def make_stream() -> tuple[Samples, list[int]]:
    """Return the stream, and where each beacon starts."""
    rng = np.random.default_rng(1)
    stream = rng.standard_normal(2 * BEACONS * BEACON_PERIOD, np.float32).view(np.complex64)
    stream *= np.float32(np.sqrt(WAVEFORM.samples_per_symbol / SNR / 2))
    starts = np.arange(BEACONS) * BEACON_PERIOD + rng.integers(4096, BEACON_PERIOD // 2, BEACONS)
    offsets = np.linspace(-MAX_OFFSET_HZ, MAX_OFFSET_HZ, BEACONS) / RATE_HZ
    for index, (start, offset) in enumerate(zip(starts, offsets, strict=True)):
        sent = MODEM.modulate(Beacon(round=index).encode())
        stream[start : start + len(sent)] += sent * phasor(offset, len(sent))
    return stream, starts.tolist()


def search(stream: Samples, laps: int) -> list[int]:
    """Return the start of every beacon that is decoded."""
    searcher = BeaconSearch(MODEM)
    return [
        found.start
        for time in range(0, laps * len(stream), BLOCK)
        for found in searcher.feed(stream[time % len(stream) :][:BLOCK], time)
    ]


def detect(stream: Samples, laps: int) -> Floats:
    """Return each window's energy. Windows are late by the filter's delay, as GNU Radio's are."""
    detector, reach = detector_for(WAVEFORM), NUM_TAPS - 1
    energies = []
    for time in range(0, laps * len(stream), BLOCK):
        first = time % len(stream)
        block = stream[first - reach : first + BLOCK] if first else _wrapped(stream, reach)
        windows = detector.baseband(block)[reach // 2 :][:BLOCK].reshape(-1, WINDOW)
        energies.append(detector.moments(windows).energy)
    return np.concatenate(energies) * WAVEFORM.samples_per_symbol


def _wrapped(stream: Samples, reach: int) -> Samples:
    return np.concatenate([stream[-reach:], stream[:BLOCK]])


def measure(quick: bool) -> Iterator[Row]:
    laps, (stream, starts) = 8 if quick else 16, make_stream()
    total, energy = laps * len(stream), detect(stream, laps)
    sent = np.add.outer(np.arange(laps) * len(stream), starts).ravel()

    def ours_s() -> float:
        spent_s, (found, _) = cpu_s(lambda: (search(stream, laps), detect(stream, laps)))
        require(len(found) == len(sent) and np.abs(found - sent).max() <= 2, "we missed a beacon")
        return spent_s

    def theirs_s(tuned: bool) -> float:
        theirs = run_gnuradio(
            "receive",
            stream=stream,
            chirp=MODEM.chirp * phasor(WAVEFORM.offset, len(MODEM.chirp)),
            row=ROW,
            band=band_taps(WAVEFORM) * phasor(WAVEFORM.offset, NUM_TAPS),
            window=WINDOW,
            total=total,
            tuned=tuned,
        )
        rows = np.flatnonzero(theirs["peaks"] > CHIRP_THRESHOLD * theirs["sums"] / (ROW // 2))
        # The filter peaks at the chirp's end, give or take what the carrier offset moves it.
        apart = np.abs(np.subtract.outer(sent + len(MODEM.chirp), (rows + 0.5) * ROW)).min(axis=1)
        require(apart.max() <= ROW / 2 + len(MODEM.chirp) / 4, "GNU Radio missed a beacon")
        require(len(rows) < 3 * len(sent), "GNU Radio finds beacons everywhere")
        count = len(theirs["energy"])
        differs = np.abs(theirs["energy"][1:] / energy[1:count] - 1).max()
        require(count >= len(energy) - 2 and differs < 1e-3, f"energies differ by {differs:.2g}")
        return float(theirs["cpu_s"])

    tuned, stock = partial(theirs_s, tuned=True), partial(theirs_s, tuned=False)
    work = "beacon search and energy detection"
    yield contest(work, total, quick, ours=ours_s, tuned=tuned, stock=stock)


if __name__ == "__main__":
    main(__doc__, measure)
