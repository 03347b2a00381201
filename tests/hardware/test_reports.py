"""Faults that users of the drivers have reported in public.

Each test first shows the fault on the virtual board, used naively or with the handling switched
off, and then shows that the radio is free of it.
"""

import numpy as np
import pytest

from sdr_comac.config.link import schedule_of
from sdr_comac.errors import RadioError
from sdr_comac.link.search import BeaconSearch
from sdr_comac.radio.soapy import rx
from sdr_comac.radio.soapy.api import END_BURST, HAS_TIME, RX, TX, Code
from tests.hardware.support import assert_right, on_grid, run, sawtooth, send_and_wait, trimmed

BLOCK = 131_072


def test_a_short_hackrf_burst_goes_out_in_its_own_round(lab, rng):
    """github.com/pothosware/SoapyHackRF/issues/35"""
    first, second = on_grid(rng, 5000), on_grid(rng, 5000)
    naive = lab.naive("hackrf")
    assert naive.write(first) == len(first)
    naive.read(BLOCK)
    assert not lab.air.sent().any()
    for _ in range(6):
        naive.write(np.zeros(BLOCK))
    naive.read(BLOCK)
    assert len(trimmed(lab.air.sent())[1]) == len(first), "it comes out in the next round"

    radio = lab.radio("hackrf")
    for burst in (first, second):
        lab.air.bursts.clear()
        send_and_wait(radio, burst)
        np.testing.assert_array_equal(trimmed(lab.air.sent())[1], burst)


@pytest.mark.parametrize(("blocks", "survivors"), [(4, 0), (7, 3)])
def test_the_last_four_hackrf_blocks_survive(lab, rng, blocks, survivors):
    """github.com/pothosware/SoapyHackRF/issues/21"""
    burst = on_grid(rng, blocks * BLOCK - BLOCK)
    send_and_wait(lab.radio("hackrf", edit=("tail_samples = 540672", "tail_samples = 0")), burst)
    assert len(lab.air.bursts[-1].samples) * (not lab.air.bursts[-1].stray) == survivors * BLOCK
    assert np.count_nonzero(lab.air.sent()) < len(burst)

    lab.air.bursts.clear()
    send_and_wait(lab.radio("hackrf"), burst)
    np.testing.assert_array_equal(trimmed(lab.air.sent())[1], burst)


SLOW_HACKRFS = """
[network]
nodes = 3
bandwidth_hz = 200e3
scheme = "paper"
range = [10, 30]
sequences = "tones"
[radio]
board = "hackrf"
device = "driver=comac,min_delay_ms=30,max_delay_ms=300"
{}
[fusion.radio]
board = "uhd"
device = "driver=comac"
latency_s = 0
jitter_s = 0.0002
"""


def test_a_slow_hackrf_turnaround_is_covered_or_the_round_rejected(soapy, tmp_path):
    """github.com/greatscottgadgets/hackrf/issues/745"""
    path = tmp_path / "slow.toml"
    path.write_text(SLOW_HACKRFS.format("latency_s = 0.03\njitter_s = 0.001"))
    results = run(path, "--rounds", 2)
    assert [result["status"] == "ok" for result in results] == [False, False]

    path.write_text(SLOW_HACKRFS.format("latency_s = 0.03\njitter_s = 0.27"))
    assert_right(run(path, "--rounds", 2), nodes=3)


def test_a_limesdr_is_silent_after_a_burst(lab, rng):
    """github.com/myriadrf/LimeSuite/issues/125"""
    burst = on_grid(rng, 3000)
    send_and_wait(lab.radio("lime", edit=("tail_samples = 64", "tail_samples = 0")), burst)
    carrier = trimmed(lab.air.sent(strays=True))[1][len(burst) :]
    assert len(carrier) > 10_000
    assert np.all(carrier == burst[-1])

    lab.air.bursts.clear()
    _, late = send_and_wait(lab.radio("lime"), burst)  # It returns, though no ack ever comes.
    np.testing.assert_array_equal(trimmed(lab.air.sent(strays=True))[1], burst)
    assert not late


def test_late_bursts_are_reported_and_stale_status_is_not(lab, rng):
    """github.com/myriadrf/LimeSuite/issues/152"""
    burst = on_grid(rng, 1000)
    naive = lab.naive("lime")
    assert naive.status() == Code.TIME_ERROR, "though nothing has been sent"
    stamp_ns = naive.read(2040)[0].timeNs + 1000
    assert naive.write(burst, HAS_TIME | END_BURST, stamp_ns) == len(burst)
    assert Code.TIME_ERROR not in [naive.status() for _ in range(3)]
    assert not lab.air.bursts

    radio = lab.radio("lime")
    assert not send_and_wait(radio, burst)[1]
    assert [send_and_wait(radio, burst, lead)[1] for lead in (-5000, 10)] == [True, True]
    assert len(lab.air.bursts) == 1
    assert not send_and_wait(radio, burst)[1]


def test_the_guard_absorbs_a_delay_that_the_stamps_leave_out(lab, rng, tmp_path):
    """github.com/pothosware/SoapySDR/issues/269"""
    radio = lab.radio("lime")
    at, _ = send_and_wait(radio, on_grid(rng, 1000))
    assert trimmed(lab.air.sent())[0] - at == 80
    lab.air.signal = lambda times: 0.1 * rng.standard_normal((len(times), 2)) @ [1, 1j]
    search = BeaconSearch(schedule_of(lab.flowgraph).modem)
    assert search.feed(radio.read(1_000_000).samples, 0) == [], "noise has a largest peak too"

    path = tmp_path / "delay.toml"
    graph = '[network]\nnodes = 2\n[channel]\nmodel = "ideal"\n[radio]\nboard = "lime"\n'
    nodes = '[[node]]\nradio.device = "driver=comac,stamp_delay=0"\n'
    path.write_text(graph + "jitter_s = 0\n" + nodes)
    assert run(path, "--rounds", 1)[0]["status"] != "ok"
    path.write_text(graph + nodes)
    assert_right(run(path, "--rounds", 2), nodes=2)


def test_small_writes_leave_a_pluto_burst_whole(lab, rng):
    """github.com/pothosware/SoapyPlutoSDR/pull/6"""
    burst = on_grid(rng, 10_000, bits=12)
    naive = lab.naive("plutosdr", "max_write=357")
    assert naive.write(burst) == 357
    naive.read(100)
    assert not lab.air.bursts
    for first in range(357, len(burst), 357):
        naive.write(burst[first : first + 357])
    assert len(trimmed(lab.air.sent())[1]) > 10 * len(burst), "END_BURST on each pads each"

    lab.air.bursts.clear()
    send_and_wait(lab.radio("plutosdr", "max_write=357"), burst)
    np.testing.assert_array_equal(trimmed(lab.air.sent())[1], burst)


@pytest.mark.parametrize("board", ["plutosdr", "bladerf", "rtlsdr"])
def test_twice_the_power_measures_twice(lab, board):
    """github.com/pothosware/SoapyPlutoSDR/pull/49"""

    def ratio(read):
        powers = []
        for amplitude in (0.3, 0.3 * np.sqrt(2)):
            lab.air.signal = lambda times, a=amplitude: a * np.exp(0.7j * times)
            powers.append(np.mean(np.abs([read() for _ in range(4)][-1]) ** 2))
        return powers[1] / powers[0]

    naive = lab.naive(board, "first_timeouts=0")
    assert naive.device.getGainMode(RX, 0) == (board == "bladerf")
    assert ratio(lambda: naive.read(BLOCK)[1]) == pytest.approx(1, abs=0.02)

    radio = lab.radio("uhd", receiver=board) if board == "rtlsdr" else lab.radio(board)
    assert ratio(lambda: radio.read(BLOCK).samples) == pytest.approx(2, abs=0.02)


def test_a_new_gain_waits_for_the_end_of_the_burst(lab, rng):
    """github.com/EttusResearch/uhd/issues/315"""
    burst = on_grid(rng, 2000)
    naive = lab.naive("uhd")
    naive.device.setGain(TX, 0, 50.0)
    naive.write(burst, HAS_TIME | END_BURST, naive.read(2040)[0].timeNs + 10_000_000)
    naive.device.setGain(TX, 0, 49.0)
    naive.read(2040)
    assert np.abs(lab.air.sent(strays=True)).max() > 30 * np.abs(lab.air.sent()).max()

    lab.air.bursts.clear()
    radio = lab.radio("uhd")
    radio.set_tx_gain(-40)
    radio.read(1)
    radio.send(burst, radio.now() + 50_000)
    radio.set_tx_gain(-41)
    send_and_wait(radio, burst)
    assert [(b.gain_db, b.stray) for b in lab.air.bursts] == [(-40, False), (-41, False)]


def test_rtlsdr_stamps_at_double_speed_are_ignored(lab):
    """github.com/pothosware/SoapyRTLSDR/pull/69"""
    naive = lab.naive("rtlsdr", "first_timeouts=0")
    stamps = [naive.read(BLOCK)[0].timeNs for _ in range(2)]
    assert naive.device.hasHardwareTime()
    assert (stamps[1] - stamps[0]) * 2e-3 == 2 * BLOCK
    trusting = lab.radio("uhd", receiver="rtlsdr", edit=("stamps = false", "stamps = true"))
    assert trusting.read(3 * BLOCK).lost

    lab.air.signal, start = sawtooth, lab.air.now
    block = lab.radio("uhd", receiver="rtlsdr").read(3 * BLOCK)
    assert not block.lost
    np.testing.assert_array_equal(block.samples, sawtooth(start + np.arange(3 * BLOCK)))


def test_the_first_reads_may_time_out(lab):
    """github.com/JuliaTelecom/SoapySDR.jl/issues/13"""
    naive = lab.naive("uhd", "first_timeouts=10")
    assert [naive.read(2000)[0].ret for _ in range(11)] == [Code.TIMEOUT] * 10 + [357]

    lab.air.signal, start = sawtooth, lab.air.now
    block = lab.radio("uhd", "first_timeouts=10").read(5000)
    assert (block.time, block.lost) == (0, False)
    np.testing.assert_array_equal(block.samples, sawtooth(start + np.arange(5000)))


def test_a_board_that_never_delivers_is_given_up(paced_lab, monkeypatch):
    monkeypatch.setattr(rx, "PATIENCE_S", 0.5)
    with pytest.raises(RadioError, match="delivers no samples"):
        paced_lab.radio("uhd", "first_timeouts=1e9").read(1)
