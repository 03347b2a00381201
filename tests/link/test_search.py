from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.link.beacon import Beacon, Call
from sdr_comac.link.search import BeaconSearch
from sdr_comac.phy.modem import Modem
from sdr_comac.phy.waveform import Waveform

RATE_HZ = 2e6
MODEM = Modem(Waveform())


def noise(rng, count, power):
    return rng.normal(size=(count, 2)) @ [1, 1j] * np.sqrt(power / 2)


def received(rng, modem, frame, *, snr_db, offset_hz=0.0, rays=((1.0, 0.0),), lead=700):
    """A beacon through rays of (gain, delay), by plain double-precision FFT."""
    sent = np.concatenate([np.zeros(lead), modem.modulate(frame), np.zeros(300)])
    frequencies = np.fft.fftfreq(len(sent))
    response = sum(gain * np.exp(-2j * np.pi * frequencies * delay) for gain, delay in rays)
    signal = np.fft.ifft(np.fft.fft(sent) * response)
    signal *= np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(len(sent)))
    power = modem.waveform.samples_per_symbol / 10 ** (snr_db / 10)
    return (signal + noise(rng, len(sent), power)).astype(np.complex64)


@pytest.mark.parametrize("offset_hz", [-120e3, -47e3, 0, 1.8e3, 120e3])
@pytest.mark.parametrize("num_calls", [0, 1, 20])
def test_time_offset_and_gain_are_found(offset_hz, num_calls, rng):
    frame = Beacon(round=3, calls=(Call(1, 0.5, True),) * num_calls).encode()
    samples = received(rng, MODEM, frame, snr_db=30, offset_hz=offset_hz, rays=[(0.5j, 0.3)])
    [found] = BeaconSearch(MODEM).feed(samples + 0.2, 10_000)
    assert found.frame == frame
    assert abs(found.start - 10_700.3) <= 1
    # Five times the Cramér–Rao bounds, for 500 symbols at 24 dB.
    assert found.channel.frequency * RATE_HZ == pytest.approx(offset_hz, abs=6)
    assert found.channel.gain(None) == pytest.approx(0.25, rel=5 * np.sqrt(2 / (500 * 250)))


def test_the_gain_estimate_is_unbiased_and_near_its_bound(rng):
    frame, trials = Beacon().encode(), 200
    estimates = np.array(
        [
            found.channel.gain(None)
            for _ in range(trials)
            for found in BeaconSearch(MODEM).feed(
                received(rng, MODEM, frame, snr_db=15, rays=[(1, rng.random())]), 0
            )
        ]
    )
    assert len(estimates) == trials
    symbols = MODEM.num_samples(len(frame)) / MODEM.waveform.samples_per_symbol
    error = np.sqrt(2 / (symbols * 10**1.5))  # The Cramér–Rao bound.
    assert estimates.mean() == pytest.approx(1, abs=4 * error / np.sqrt(trials))
    assert estimates.std() / error == pytest.approx(1, abs=4 / np.sqrt(2 * trials))


def test_multipath_is_estimated_at_each_tone(rng):
    modem, rays = Modem(Waveform(), spreading=8), [(0.8, 0.0), (0.3 - 0.3j, 0.6), (0.4, 1.2)]
    [found] = BeaconSearch(modem).feed(
        received(rng, modem, Beacon().encode(), snr_db=50, rays=rays), 0
    )
    for tone in (-0.075, 0.0, 0.075):
        true = abs(sum(g * np.exp(-2j * np.pi * (0.255 + tone) * d) for g, d in rays)) ** 2
        assert found.channel.gain(tone) == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize(("sps", "spread", "snr_db"), [(4, 1, 12), (1, 1, 12), (4, 16, 0)])
def test_weak_beacons_are_not_missed(sps, spread, snr_db, rng):
    modem, frame = Modem(Waveform(sps), spread), Beacon().encode()
    for _ in range(20):
        samples = received(rng, modem, frame, snr_db=snr_db, offset_hz=120e3 * (sps > 1))
        assert len(BeaconSearch(modem).feed(samples, 0)) == 1


def test_noise_tones_and_other_nodes_are_no_beacon(rng):
    count = 1 << 20
    carrier = np.exp(2j * np.pi * 0.255 * np.arange(count))
    for signal in (0, 5, 5 * carrier, 5 * carrier * Waveform().random_sequence(rng, count // 4)):
        samples = (noise(rng, count, 1.0) + signal).astype(np.complex64)
        assert BeaconSearch(MODEM).feed(samples, 0) == []


def test_a_damaged_beacon_is_dropped_and_the_next_one_found(rng):
    first, second = (received(rng, MODEM, Beacon(round=n).encode(), snr_db=25) for n in (1, 2))
    first[2000:2040] *= -1
    found = BeaconSearch(MODEM).feed(np.concatenate([first, second]), 0)
    assert [each.beacon.round for each in found] == [2]


def _stream():
    rng = np.random.default_rng(5)
    frames = [Beacon(round=n, calls=(Call(0, 0, False),) * 3 * n).encode() for n in range(3)]
    return np.concatenate(
        [received(rng, MODEM, f, snr_db=20, offset_hz=9e4, lead=333) for f in frames]
    )


STREAM = _stream()


def _cut_at(cuts):
    search, edges = BeaconSearch(MODEM), [0, *sorted(cuts), len(STREAM)]
    return [
        (found.frame, found.start, found.channel.frequency, found.channel.taps.tolist())
        for first, last in pairwise(edges)
        for found in search.feed(STREAM[first:last], first)
    ]


@given(st.lists(st.integers(0, len(STREAM)), max_size=30))
def test_the_output_is_the_same_however_the_stream_is_cut(cuts):
    assert _cut_at(cuts) == _cut_at([])


def test_the_output_is_the_same_sample_by_sample():
    assert len(_cut_at([])) == 3
    assert _cut_at(range(len(STREAM))) == _cut_at([])
