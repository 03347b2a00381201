"""Boards with timestamps: short leads, late bursts, and bursts that are queued far ahead."""

import math
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from sdr_comac.radio.soapy import pump
from sdr_comac.radio.soapy import radio as soapy_radio
from sdr_comac.radio.soapy.api import END_BURST, HAS_TIME, Code
from sdr_comac.radio.soapy.rx import Piece
from sdr_comac.radio.spec import RadioSpec
from tests.hardware.support import (
    RATE_HZ,
    TIMED,
    on_grid,
    sawtooth,
    send_and_wait,
    trimmed,
    wait_until,
)

each_board = pytest.mark.parametrize("board", TIMED)
MS = round(RATE_HZ / 1000)
BUS = 1 * MS
"""The virtual board's default."""


def spy(monkeypatch, radio, name, before):
    """Call `before()` ahead of each call of one of the device's methods."""
    device = radio.receiver.device
    method = getattr(device, name)

    def call(_, *arguments):
        before()
        return method(*arguments)

    monkeypatch.setattr(type(device), name, call)


@each_board
def test_the_least_lead_is_a_chunk_of_1_ms_and_2_ms_more(board):
    timing = RadioSpec(board=board).timing(RATE_HZ)
    assert timing.least_lead_s == pytest.approx(0.003, abs=5e-5)
    assert timing.lead_s > 0.02
    for own_s, least_s in ((0.1, 0.101), (0, 0.003)):
        timing = RadioSpec(board=board, lead_s=own_s).timing(RATE_HZ)
        assert timing.least_lead_s == timing.lead_s == pytest.approx(least_s, abs=5e-5)


@pytest.mark.parametrize(
    ("board", "receiver"), [(None, None), ("hackrf", None), ("uhd", RadioSpec(board="rtlsdr"))]
)
def test_no_other_radio_has_lead_to_spare(board, receiver):
    timing = RadioSpec(board=board).timing(RATE_HZ, receiver)
    assert timing.least_lead_s == timing.lead_s


@each_board
@pytest.mark.parametrize("rate_hz", [RATE_HZ, 5e6])
def test_the_least_lead_is_enough_wherever_a_read_ends(lab, rng, board, rate_hz):
    radio = lab.radio(board, "stamp_delay=0", sample_rate_hz=rate_hz)
    lead = math.ceil(lab.flowgraph.fusion_radio().timing(RATE_HZ).least_lead_s * RATE_HZ)
    burst, delays = np.full(500, 0.5, np.complex64), []
    for _ in range(10):
        lab.air.bursts.clear()
        # The worst read ends just inside a chunk.
        block = radio.read(int(rng.choice([1, 3, 1500])), radio.now())
        radio.send(burst, at := block.time + len(block.samples) + lead)
        assert not radio.read(1, at + 3 * MS).late
        on_air = np.flatnonzero(np.abs(lab.air.sent()) > 0.25)
        assert len(on_air) == pytest.approx(len(burst), abs=2)
        delays.append(on_air[0] - at)
    assert np.ptp(delays) <= 1
    assert 0 <= delays[0] < 16, "a board that resamples joins the air a filter's length later"


@pytest.mark.parametrize(
    ("board", "cut", "start", "status"),
    [("uhd", 2040, 2540, True), ("lime", 2040, 2540, False), ("bladerf", 0, BUS, False)],
)
def test_a_driver_cuts_or_shifts_a_late_burst(lab, rng, board, cut, start, status):
    naive, burst = lab.naive(board, "stamp_delay=0"), on_grid(rng, 4000)
    naive.status()
    result, _ = naive.read(100_000)
    now = lab.air.now
    stamp_ns = result.timeNs + round((now + 500) * 1e9 / RATE_HZ)
    taken = naive.write(burst, HAS_TIME | END_BURST, stamp_ns)
    if taken < len(burst):
        naive.write(burst[taken:])
    first, samples = trimmed(lab.air.sent())
    assert first - now == start
    np.testing.assert_array_equal(samples, burst[cut:])
    assert (Code.TIME_ERROR in [naive.status() for _ in range(3)]) == status


@each_board
def test_a_burst_that_is_too_late_stays_off_the_air_and_is_reported(lab, rng, board, monkeypatch):
    radio, burst = lab.radio(board), on_grid(rng, 5000)
    radio.read(1)
    for lead in (-MS, 0, BUS - 1, 2 * MS - 1):
        radio.send(burst, radio.now() + lead)
        assert [radio.read(0).late for _ in range(2)] == [True, False]
    assert not lab.air.bursts

    monkeypatch.setattr(soapy_radio, "HAND_OVER_S", 0)
    send_and_wait(radio, burst, lead=BUS // 2)
    assert bool(lab.air.bursts) == (board != "uhd"), "without the rule it is shifted or cut"


def test_a_usrp_drops_a_burst_whole_that_a_slow_bus_makes_late(lab, rng, without):
    burst = on_grid(rng, 20_000)

    def samples_and_late():
        lab.air.bursts.clear()
        _, late = send_and_wait(lab.radio("uhd", "bus_ms=4"), burst, lead=3 * MS)
        return np.count_nonzero(lab.air.sent()), late

    assert samples_and_late() == (0, True)
    without("uhd", "tx_stream_args")
    count, late = samples_and_late()
    assert (0 < count < len(burst), late) == (True, True)


def test_a_late_burst_is_reported_though_the_next_was_queued_before_any_read(lab, rng):
    radio = lab.radio("uhd", "bus_ms=4")
    radio.read(1)
    for lead in (3 * MS, 50 * MS):
        radio.send(on_grid(rng, 100), radio.now() + lead)
    assert (radio.read(1).late, len(lab.air.bursts)) == (True, 1)


@each_board
def test_on_the_wall_clock_the_very_next_read_reports_a_late_burst(paced_lab, rng, board):
    radio, held = paced_lab.radio(board), threading.Event()
    radio.read(1)
    radio._writer.submit(held.wait)  # Its thread is busy with another burst.
    radio.send(on_grid(rng, 100), radio.now() + MS)
    late = radio.read(0).late
    held.set()
    assert (late, paced_lab.air.bursts) == (True, [])


@each_board
def test_a_burst_that_becomes_late_in_the_queue_is_not_written(paced_lab, rng, board):
    radio = paced_lab.radio(board)
    radio.read(1)
    at = radio.now() + 50 * MS
    radio._writer.submit(lambda: wait_until(lambda: radio.now() > at + 20 * MS), at)
    radio.send(on_grid(rng, 100), at)
    assert (radio.read(100, at).late, paced_lab.air.bursts) == (True, [])


def test_a_host_that_stalls_in_a_write_knows_what_a_bladerf_does_not_say(
    paced_lab, rng, monkeypatch, without
):
    def shifted_and_late():
        paced_lab.air.bursts.clear()
        radio = paced_lab.radio("bladerf", "stamp_delay=0")
        radio.read(1)
        at = radio.now() + 400 * MS
        with monkeypatch.context() as patch:
            spy(patch, radio, "writeStream", lambda: wait_until(lambda: radio.now() > at + 50 * MS))
            radio.send(on_grid(rng, 100), at)
            late = radio.read(100, at).late
        return paced_lab.air.bursts[0].time > paced_lab.air.joined_at + at + 10 * MS, late

    assert shifted_and_late() == (True, True)
    without("bladerf", "silent_when_late")
    assert shifted_and_late() == (True, False)


def test_a_bladerfs_slow_status_is_fetched_only_after_a_write(lab, rng, monkeypatch):
    radio, calls = lab.radio("bladerf"), []
    for name in ("writeStream", "readStreamStatus"):
        spy(monkeypatch, radio, name, lambda name=name: calls.append(name))
    for _ in range(2):
        send_and_wait(radio, on_grid(rng, 100))
    assert calls == ["writeStream", "readStreamStatus", "readStreamStatus"] * 2


@each_board
@pytest.mark.parametrize(("which", "ahead_ms"), [("lab", 30), ("paced_lab", 600)])
def test_bursts_are_queued_ahead_while_the_radio_reads(request, rng, board, which, ahead_ms):
    lab = request.getfixturevalue(which)
    lab.air.signal, radio = sawtooth, lab.radio(board, "stamp_delay=0")
    gap = math.ceil(lab.flowgraph.fusion_radio().timing(RATE_HZ).gap_s * RATE_HZ)
    cursor = radio.read(1).time + 1
    at, expected = radio.now() + ahead_ms * MS, []
    for length, silence in ((3000, gap), (1969, gap), (300, 5 * MS), (300, 12 * MS), (300, 0)):
        burst = on_grid(rng, length)
        radio.send(burst, at + len(expected))
        expected += [*burst, *[0] * silence]
    assert radio.now() < at
    while cursor < at + len(expected) + MS:
        block = radio.read(1500)
        assert (block.time, block.lost, block.late) == (cursor, False, False)
        np.testing.assert_array_equal(block.samples, sawtooth(cursor + np.arange(1500)))
        cursor += 1500
    first, samples = trimmed(lab.air.sent())
    assert first == at
    np.testing.assert_array_equal(samples, expected)


@each_board
def test_a_burst_that_overlaps_the_last_is_refused(lab, rng, board):
    radio, burst = lab.radio(board), on_grid(rng, 5000)
    radio.read(1)
    for lead in (30 * MS, 31 * MS):
        radio.send(burst, radio.now() + lead)
    assert radio.read(1).late
    np.testing.assert_array_equal(trimmed(lab.air.sent())[1], burst)


def test_a_usrp_with_one_antenna_listens_until_its_burst_starts(lab, rng):
    """While it sends, even zeros, its receiver is switched to the other port."""
    at, _ = send_and_wait(lab.radio("uhd", "stamp_delay=0", rx_antenna="TX/RX"), on_grid(rng, 100))
    assert [burst.time for burst in lab.air.bursts] == [at]


@pytest.mark.parametrize("ppm", [-100, 100])
def test_the_pump_keeps_up_with_slow_calls_and_then_returns_to_single_chunks(monkeypatch, ppm):
    """On a simulated clock. In the first 2 s each call loses 5 ms to another thread."""
    rate_hz, chunk, pulls = RATE_HZ * (1 + 1e-6 * ppm), 2040, []
    stream = SimpleNamespace(time=0, timed=True, stopping=threading.Event(), host_s=0.0)

    def pull(count):
        stream.time += count
        stream.host_s = max(stream.host_s, stream.time / rate_hz)
        stream.host_s += 0.005 if stream.host_s < 2 else 0.0001
        pulls.append((count, stream.host_s - stream.time / rate_hz))
        if stream.host_s > 25:
            stream.stopping.set()
        return [Piece(stream.time, np.zeros((0, 2)))]

    stream.pull = pull
    monkeypatch.setattr(pump, "monotonic", lambda: stream.host_s)
    pump.Pump(stream, chunk, RATE_HZ, threaded=True)._thread.join()
    counts, behind_s = zip(*pulls, strict=True)
    assert max(behind_s) < 0.012
    assert set(counts[-20_000:]) == {chunk}
