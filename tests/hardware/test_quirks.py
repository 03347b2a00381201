"""Each driver's quirk spoils the virtual board's work, unless the radio works around it."""

import time
from dataclasses import replace

import numpy as np
import pytest

from sdr_comac.radio.soapy.api import RX
from sdr_comac.radio.soapy.quirks import QUIRKS
from tests.hardware.support import RATE_HZ, on_grid, sawtooth, send_and_wait, trimmed, wait_until


def test_a_lime_burst_keeps_its_time_when_a_server_cuts_the_writes(lab, rng, without):
    """SoapyRemote takes 1006 samples a write, and a LimeSDR's packet holds 1020."""
    burst = on_grid(rng, 5000)

    def delay():
        lab.air.bursts.clear()
        start, radio = lab.air.now, lab.radio("lime", "max_write=1006,stamp_delay=0")
        at, late = send_and_wait(radio, burst)
        first, samples = trimmed(lab.air.sent())
        np.testing.assert_array_equal(samples, burst)
        assert not late
        return first - start - at

    assert delay() == 0
    without("lime", "stamps_every_write")
    assert delay() < -150_000


def test_no_sample_after_a_loss_inside_a_lime_read_is_misplaced(lab, without):
    lab.air.signal = sawtooth

    def misplaced():
        start, radio = lab.air.now, lab.radio("lime", "lose_at=20000")
        blocks = [radio.read(500) for _ in range(60)]
        assert any(block.lost for block in blocks)
        return sum(
            np.any(block.samples != sawtooth(start + block.time + np.arange(500)))
            for block in blocks
            if not block.lost
        )

    assert misplaced() == 0
    without("lime", "joins_packets")
    assert misplaced() > 0


def test_a_long_bladerf_burst_that_is_due_far_ahead_goes_out_whole(lab, rng, without):
    burst = on_grid(rng, 300_000)

    def sent(**options):
        lab.air.bursts.clear()
        assert not send_and_wait(lab.radio("bladerf", **options), burst, lead=600_000)[1]
        return trimmed(lab.air.sent())[1]

    few_buffers = ('buffers = "1024"', 'buffers = "32"')
    np.testing.assert_array_equal(sent(edit=few_buffers), burst)
    without("bladerf", "timeout_loses_count")
    assert len(sent(edit=few_buffers)) > len(burst), "what a write took is written again"
    np.testing.assert_array_equal(sent(), burst, "the profile's buffers hold it all")


def test_a_bladerf_burst_is_not_handed_over_so_early_that_it_expires(paced_lab, rng, monkeypatch):
    def goes_out():
        paced_lab.air.bursts.clear()
        radio = paced_lab.radio("bladerf")
        radio.read(1)
        radio.send(on_grid(rng, 1000), at := radio.now() + round(1.3 * RATE_HZ))
        wait_until(lambda: paced_lab.air.bursts or radio.now() > at)
        return bool(paced_lab.air.bursts)

    assert goes_out()
    monkeypatch.setitem(QUIRKS, "bladerf", replace(QUIRKS["bladerf"], longest_wait_s=10))
    assert not goes_out()


def test_a_hackrfs_filter_keeps_the_image_from_moving_its_power(lab, without):
    def filter_and_spread():
        lab.air.bursts.clear()
        radio = lab.radio("hackrf")
        for _ in range(6):
            send_and_wait(radio, np.full(10, 0.5, np.complex64))
        gains_db = [burst.gain_db for burst in lab.air.bursts if not burst.stray]
        return radio.receiver.device.getBandwidth(RX, 0), np.ptp(gains_db)

    assert filter_and_spread() == (1.75e6, 0)
    without("hackrf", "widest_filter_rates")
    width_hz, spread_db = filter_and_spread()
    assert (width_hz, spread_db > 0.3) == (2.5e6, True)


def test_a_hackrf_that_only_transmits_keeps_its_amplifier(lab, rng):
    naive = lab.naive("hackrf")
    for _ in range(2):
        for _ in range(5):
            naive.write(on_grid(rng, 131_072))
        naive.device.deactivateStream(naive.tx)
    assert [burst.gain_db for burst in lab.air.bursts if not burst.stray] == [0, -14]

    lab.air.bursts.clear()
    radio = lab.radio("hackrf", receiver="rtlsdr")
    for _ in range(3):
        send_and_wait(radio, on_grid(rng, 100))
    assert [burst.gain_db for burst in lab.air.bursts if not burst.stray] == [0, 0, 0]


def test_a_pluto_burst_with_a_gap_is_reported(paced_lab, rng, monkeypatch, without):
    burst = on_grid(rng, 20_000)

    def broken_and_late():
        paced_lab.air.bursts.clear()
        radio = paced_lab.radio("plutosdr")
        device = radio.transmitter.device
        write, stalls = device.writeStream, [0.03]

        def stalling(stream, buffers, *arguments):
            result = write(stream, buffers, *arguments)
            if stalls and buffers[0][: result.ret].any():
                time.sleep(stalls.pop())
            return result

        with monkeypatch.context() as patch:
            patch.setattr(type(device), "writeStream", lambda _, *given: stalling(*given))
            radio.read(1)
            radio.send(burst, radio.now() + 400_000)
            wait_until(lambda: paced_lab.air.bursts)
            radio._writer.close()
        return len(trimmed(paced_lab.air.sent())[1]) > len(burst), radio.read(1).late

    assert broken_and_late() == (True, True)
    without("plutosdr", "held_tx_blocks")
    assert broken_and_late() == (True, False)


def test_a_pluto_gets_whole_blocks_of_the_size_that_its_driver_names(lab, rng, monkeypatch):
    radio = lab.radio("plutosdr", "tx_block=50000")
    device, counts = radio.transmitter.device, []
    write = device.writeStream

    def counted(*arguments):
        counts.append((result := write(*arguments)).ret)
        return result

    monkeypatch.setattr(type(device), "writeStream", lambda _, *given: counted(*given))
    send_and_wait(radio, on_grid(rng, 3000))
    assert set(counts) == {50_000}


def test_a_usrps_amplifier_settles_before_the_first_useful_sample(lab, without):
    def error_db():
        lab.air.bursts.clear()
        start, radio = lab.air.now, lab.radio("uhd", "settle_db=0.5,stamp_delay=0")
        at, _ = send_and_wait(radio, np.full(100, 0.5, np.complex64))
        first, samples = trimmed(lab.air.sent())
        assert first == start + at
        return 20 * np.log10(abs(samples[0]) / 0.5)

    assert error_db() == pytest.approx(0.5 * np.exp(-8 / 2), abs=0.001)
    without("uhd", "lead_in_s")
    assert error_db() == pytest.approx(0.5, abs=0.001)
