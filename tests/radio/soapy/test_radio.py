"""The `Radio` contract, through the real library, on each personality."""

import subprocess
import sys
import time

import numpy as np
import pytest

from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio.soapy.api import RX, TX
from sdr_comac.radio.wire import Kind
from tests.hardware.support import (
    RATE_HZ,
    TRANSMITTERS,
    on_grid,
    sawtooth,
    send_and_wait,
    trimmed,
    wait_until,
)

each_board = pytest.mark.parametrize("board", TRANSMITTERS)


@each_board
def test_reads_give_the_same_samples_however_they_are_cut(lab, rng, board):
    lab.air.signal, radio, cursor = sawtooth, lab.radio(board), 0
    for count, skip in zip(
        rng.integers(0, 90_000, 12), rng.choice([0, 0, 7, 150_000], 12), strict=True
    ):
        block = radio.read(int(count), int(cursor + skip) if skip else None)
        assert (block.time, block.lost, block.late) == (cursor + skip, False, False)
        np.testing.assert_array_equal(block.samples, sawtooth(block.time + np.arange(count)))
        cursor = block.time + count
    passed = radio.read(10, 5)
    assert (passed.time, passed.lost) == (cursor, True)


@each_board
def test_it_reads_ahead_by_less_than_one_chunk(lab, board):
    radio = lab.radio(board)
    radio.read(1000, 300_000)
    assert radio.now() == lab.air.now
    assert 0 <= lab.air.now - 301_000 < radio.receiver.profile.chunk_samples(RATE_HZ)


@each_board
def test_a_long_burst_with_silences_reaches_the_air_unchanged_and_whole(lab, rng, board):
    radio = lab.radio(board)
    burst = on_grid(rng, 2_500_000, radio.capabilities.bits)
    burst[1000:1_200_000] = 0
    assert not send_and_wait(radio, burst)[1]
    assert sum(not each.stray for each in lab.air.bursts) == 1
    np.testing.assert_array_equal(trimmed(lab.air.sent())[1], burst)


def test_a_hackrf_truncates_floats_but_not_the_radios_samples(lab, rng):
    burst = (0.1 * np.exp(2j * np.pi * rng.random(131_072))).astype(np.complex64)
    naive = lab.naive("hackrf")
    for block in [burst, *[0 * burst] * 4]:
        naive.write(block)
    assert np.sum(np.abs(lab.air.sent()) ** 2) / len(burst) == pytest.approx(0.0089, abs=2e-4)
    lab.air.bursts.clear()
    send_and_wait(lab.radio("hackrf"), burst)
    assert np.sum(np.abs(lab.air.sent()) ** 2) / len(burst) == pytest.approx(0.01, rel=0.01)


@each_board
def test_full_scale_is_clipped_and_does_not_wrap(lab, board):
    radio = lab.radio(board)
    send_and_wait(radio, np.full(100, 1.0 - 1.5j, np.complex64))
    assert set(trimmed(lab.air.sent())[1].tolist()) == {radio.capabilities.peak_amplitude - 1j}
    lab.air.signal = lambda times: np.full(len(times), 1.2)
    assert radio.capabilities.clips(radio.read(100, radio.now()).samples)


@pytest.mark.parametrize(
    ("board", "receiver"),
    [(b, None) for b in TRANSMITTERS]
    + [("hackrf", "rtlsdr"), ("uhd", "rtlsdr"), ("plutosdr", "lime")],
)
def test_bursts_keep_to_the_boards_timing(lab, rng, board, receiver):
    """On the clock before a burst and on that after it. The air's own time is the reference."""
    radio = lab.radio(board, receiver=receiver)
    timing = lab.flowgraph.fusion_radio().timing(RATE_HZ, lab.flowgraph.fusion_receiver())
    lead, latency, jitter, deaf = (
        round(RATE_HZ * s)
        for s in (timing.lead_s, timing.latency_s, timing.jitter_s, timing.deaf_s)
    )
    assert radio.capabilities.separate_receiver == bool(receiver)
    radio.read(1)
    for _ in range(8):
        lab.air.bursts.clear()
        before, at = lab.air.now - radio.now(), radio.now() + lead + int(rng.integers(150_000))
        radio.send(on_grid(rng, 3000), at)
        block = radio.read(1000, at + latency + jitter + 3000 + deaf)
        assert (block.lost, block.late) == (False, False)
        (burst,) = [burst for burst in lab.air.bursts if not burst.stray]
        for offset in (before, lab.air.now - radio.now()):
            assert 0 <= burst.time + trimmed(burst.samples)[0] - offset - at - latency <= jitter


@each_board
def test_a_block_is_at_the_gain_last_set(lab, board):
    lab.air.signal, radio = lambda times: np.full(len(times), 1 / 128), lab.radio(board)
    for asked_db in (20.4, 6, 33):
        radio.read(10)
        gain_db = radio.set_rx_gain(asked_db)
        assert abs(gain_db - asked_db) <= 1
        expected = 10 ** (gain_db / 20) / 128
        np.testing.assert_allclose(radio.read(200_000).samples, expected, atol=1 / 256)


def test_a_hackrfs_transmit_amplifier_stays_out_of_its_receiver(lab):
    naive = lab.naive("hackrf")
    naive.read(10)
    assert lab.air.reads[-1].gain_db == 14
    lab.radio("hackrf").set_tx_gain(-1)
    radio = lab.radio("hackrf")
    radio.set_tx_gain(-1)
    radio.read(10)
    assert lab.air.reads[-1].gain_db == 0


@each_board
def test_the_users_gain_is_a_ceiling_on_a_common_scale(lab, rng, board):
    radio = lab.radio(board, tx_gain_db=20.5, rx_gain_db=30)
    device = radio.transmitter.device
    gain_db = radio.set_tx_gain(1000)
    assert 19.5 <= device.getGain(TX, 0) <= 20.5
    assert gain_db == radio.capabilities.tx_gain_range_db[1]
    radio.set_rx_gain(1000)
    assert 28 <= device.getGain(RX, 0) <= 30
    send_and_wait(radio, on_grid(rng, 100))
    assert lab.air.bursts[-1].gain_db == gain_db


@pytest.mark.parametrize("board", ["uhd", "lime", "bladerf", "hackrf"])
def test_lost_samples_are_zeros_and_the_rest_keep_their_time(lab, board):
    lab.air.signal, radio = sawtooth, lab.radio(board, "lose_at=200000")
    assert not radio.read(190_000).lost
    block = radio.read(400_000)
    wrong = block.samples != sawtooth(block.time + np.arange(400_000))
    assert block.lost
    blocks = 2 if board == "lime" else 1  # Its read that spans the loss is dropped too.
    assert wrong.sum() == pytest.approx(blocks * radio.receiver.profile.rx.block_samples, rel=1e-3)
    assert not block.samples[wrong].any()
    assert not radio.read(100_000).lost


@pytest.mark.parametrize("board", ["uhd", "bladerf"])
def test_stamps_wrap_between_a_read_and_its_burst(lab, rng, board):
    lab.air.signal = sawtooth
    radio = lab.radio(board, f"epoch_ns={2**63 - 50_000_000},stamp_delay=0")
    radio.read(1000)
    assert radio.receiver.device.getHardwareTime() > 0
    radio.send(on_grid(rng, 100), 150_000)
    block = radio.read(200_000)
    assert radio.receiver.device.getHardwareTime() < 0
    assert (block.lost, block.late, trimmed(lab.air.sent())[0]) == (False, False, 150_000)
    np.testing.assert_array_equal(block.samples, sawtooth(1000 + np.arange(200_000)))


def test_a_plutos_failed_push_is_not_taken_for_three_samples(lab, rng):
    burst, arguments = on_grid(rng, 20_000), "fail_write=2"
    assert not send_and_wait(
        lab.radio("plutosdr", arguments, edit=("failed_write_code", "#")), burst
    )[1]
    assert len(trimmed(lab.air.sent())[1]) == len(burst) - 3
    radio = lab.radio("plutosdr", arguments)
    assert [send_and_wait(radio, burst)[1] for _ in range(2)] == [True, False]


@pytest.mark.parametrize("board", ["uhd", "plutosdr"])
def test_the_duty_cycle_is_a_hard_limit(lab, rng, board):
    radio, burst, late = lab.radio(board, duty_cycle=0.02), on_grid(rng, 20_000), 0
    radio.read(1)
    for _ in range(50):
        radio.send(burst, at := radio.now() + 50_000)
        late += radio.read(1, at + 150_000).late
    assert late + len(lab.air.bursts) == 50
    share = (len(lab.air.bursts) - 1) * len(burst) / (radio.now() + RATE_HZ)
    assert 0.016 < share <= 0.02


@each_board
def test_closing_stops_everything_and_twice_is_harmless(lab, rng, board):
    radio = lab.radio(board)
    radio.read(1)
    if not radio.receiver.profile.timestamps:
        radio.send(on_grid(rng, 100), radio.now() + 50_000)
    radio.close()
    radio.close()
    wait_until(lambda: Kind.BYE in lab.air.kinds)
    assert not lab.air.bursts
    with pytest.raises(RadioError, match="closed"):
        radio.read(1)


def test_a_burst_that_an_interrupt_cuts_short_ends_on_zeros(lab, rng, monkeypatch):
    radio = lab.radio("lime")
    device, calls = radio.receiver.device, []
    write = device.writeStream

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return write(*arguments)

    monkeypatch.setattr(type(device), "writeStream", lambda _, *arguments: interrupted(*arguments))
    with pytest.raises(KeyboardInterrupt):
        send_and_wait(radio, on_grid(rng, 50_000))
    radio.close()
    assert [(len(trimmed(b.samples)[1]), b.samples[-1], b.stray) for b in lab.air.bursts] == [
        (2 * 2040, 0, False)
    ]


def test_a_radio_that_is_never_closed_is_closed_at_exit(lab):
    script = (
        "from sdr_comac.config.load import load_flowgraph as load\n"
        "from sdr_comac.config.radios import open_fusion_radio\n"
        f"keys = {{'radio.board': 'uhd', 'channel.endpoint': '{lab.air.endpoint}'}}\n"
        "radio = open_fusion_radio(load(None, keys | {'channel.realtime': True}))\n"
        "radio.read(1000)\n"
        "raise ValueError"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, b"ValueError")
    wait_until(lambda: Kind.BYE in lab.air.kinds)


def test_a_transmit_only_hackrf_is_switched_off_after_each_burst(lab, rng):
    radio = lab.radio("hackrf", receiver="rtlsdr")
    for _ in range(2):
        send_and_wait(radio, on_grid(rng, 100))
    assert [burst.stray for burst in lab.air.bursts] == [True, False] * 2  # It leaks as it starts.


@pytest.mark.parametrize("arguments", ["unplug_at=50000", "fail_write=1"])
@pytest.mark.parametrize("which", ["lab", "paced_lab"])
def test_a_lost_board_is_a_radio_error(request, rng, which, arguments):
    radio = request.getfixturevalue(which).radio("uhd", arguments)
    with pytest.raises(RadioError, match="STREAM_ERROR"):
        send_and_wait(radio, on_grid(rng, 5000), lead=1_000_000)


def test_idling_keeps_the_board_alive_and_the_air_still(lab):
    radio = lab.radio("uhd", receiver="rtlsdr")
    send_and_wait(radio, np.ones(10, np.complex64))
    now = lab.air.now
    radio.idle(0.01)
    wait_until(lambda: lab.air.kinds.count(Kind.PING) >= 2)
    assert lab.air.now == now


def test_a_board_finds_a_restarted_emulator_and_time_goes_on(lab):
    radio = lab.radio("uhd")
    radio.read(100_000)
    lab.air.now, lab.air.forget_peers = 0, True
    assert radio.read(100_000).lost
    after = radio.read(100_000)
    assert (after.time, after.lost, lab.air.kinds.count(Kind.HELLO) > 1) == (200_000, False, True)


def test_the_rate_that_the_board_really_set_counts(lab):
    with pytest.raises(ConfigError, match=r"runs at 2048000\.0 S/s when asked for 2000000\.0"):
        lab.radio("uhd", "master_clock_rate=30.72e6")
    radio = lab.radio("uhd", "master_clock_rate=32000480,stamp_delay=0")  # 15 ppm off
    assert not radio.read(1_000_000).lost
    assert send_and_wait(radio, np.ones(10, np.complex64))[0] == trimmed(lab.air.sent())[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rx_antenna": "LNA"}, "no rx_antenna 'LNA'; allowed: NONE, LNAH, LNAL, LNAW"),
        ({"tx_gain_db": 70}, "tx_gain_db = 70 is outside .* allowed: -12 to 64"),
    ],
)
def test_settings_that_the_board_lacks_are_named(lab, keys, message):
    with pytest.raises(ConfigError, match=message):
        lab.radio("lime", **keys)
    assert lab.radio("lime").receiver.device.getAntenna(RX, 0) == "LNAW"


@each_board
def test_on_the_wall_clock_the_stream_flows_and_bursts_go_out_unread(paced_lab, rng, board):
    roomy = "tx_block=500000" * (board == "plutosdr")  # Or a busy host could leave a gap.
    radio, burst = paced_lab.radio(board, roomy), on_grid(rng, 3000)
    wait_until(lambda: radio.now() > 200_000)
    radio.send(burst, at := radio.now() + 1_000_000)
    wait_until(lambda: paced_lab.air.sent().any())
    np.testing.assert_array_equal(trimmed(paced_lab.air.sent())[1], burst)
    assert not radio.read(1, at).late


def test_on_the_wall_clock_samples_in_flight_at_the_old_gain_are_dropped(paced_lab):
    paced_lab.air.signal, radio = lambda t: np.full(len(t), 1 / 128), paced_lab.radio("uhd")
    for gain_db in (20, 0, 20):
        radio.idle(0.01)
        radio.set_rx_gain(gain_db)
        assert set(radio.read(30_000).samples.tolist()) == {10 ** (gain_db / 20) / 128}


def test_a_pluto_that_was_left_unread_has_lost_samples(paced_lab):
    """Its driver never says so. An action that hogs the reader stands for a stalled host."""
    radio = paced_lab.radio("plutosdr")
    radio._pump.at(stall := radio.now() + 600_000, lambda: time.sleep(0.3))
    assert radio.read(200_000, stall).lost
