"""How a board is started: its reference, its ports, its calibration and its streams' order."""

import numpy as np
import pytest

from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio.soapy import reference
from sdr_comac.radio.soapy.api import END_BURST, HAS_TIME, RX, TX, Code
from tests.hardware.support import (
    CARRIER_HZ,
    RATE_HZ,
    on_grid,
    sawtooth,
    send_and_wait,
    trimmed,
)

each_lime = pytest.mark.parametrize("board", ["lime", "limesuiteng"])


def start_the_transmitter_first(lab, board):
    device = lab.soapy.Device(f"driver=comac,personality={board},endpoint={lab.air.endpoint}")
    try:
        for direction in (TX, RX):
            device.setSampleRate(direction, 0, RATE_HZ)
            device.setFrequency(direction, 0, CARRIER_HZ)
        device.setAntenna(RX, 0, "LNAW")
        device.setGain(RX, 0, 30.0)
        device.activateStream(device.setupStream(TX, "CF32"))
        device.activateStream(stream := device.setupStream(RX, "CF32"))
        device.setGain(RX, 0, -12.0)
        samples = np.zeros(1000, np.complex64)
        assert device.readStream(stream, [samples], 1000, timeoutUs=5_000_000).ret == 1000
        return samples
    finally:
        device.close()


def test_a_lime_punishes_a_set_up_under_a_running_stream(lab):
    lab.air.signal = sawtooth
    swapped = 1j * sawtooth(np.arange(1000)).conj()
    np.testing.assert_array_equal(start_the_transmitter_first(lab, "lime"), swapped)
    with pytest.raises(RuntimeError, match="already running"):
        start_the_transmitter_first(lab, "limesuiteng")


@each_lime
def test_a_lime_starts_with_both_directions_calibrated(lab, rng, board, without):
    lab.air.signal = sawtooth

    def error_and_leakage():
        lab.air.bursts.clear()
        start, radio = lab.air.now, lab.radio(board, tx_gain_db=30)
        error = radio.read(1000).samples - sawtooth(start + np.arange(1000))
        send_and_wait(radio, on_grid(rng, 100))
        return set(error.tolist()), any(burst.stray for burst in lab.air.bursts)

    assert error_and_leakage() == ({0}, False)
    without(board, "calibrates_at_start" if board == "lime" else "calibration_setting")
    assert error_and_leakage() == ({0.125}, True)


def test_limesuitengs_status_is_not_believed(lab, rng):
    burst, naive = on_grid(rng, 1000), lab.naive("limesuiteng")
    naive.write(burst, HAS_TIME | END_BURST, naive.read(1020)[0].timeNs + 1000)
    assert [naive.status() for _ in range(3)] == [Code.UNDERFLOW] * 3

    radio = lab.radio("limesuiteng", "bus_ms=4")
    send_and_wait(radio, burst, lead=6000)
    lab.air.bursts.clear()
    assert not send_and_wait(radio, burst)[1]
    np.testing.assert_array_equal(trimmed(lab.air.sent())[1], burst)


@pytest.mark.parametrize(
    ("board", "model", "carrier_hz", "ports"),
    [
        ("lime", "LimeSDR-USB", 915e6, ["BAND1", "LNAW"]),
        ("lime", "LimeSDR-USB", 2.44e9, ["BAND2", "LNAW"]),
        ("limesuiteng", "LimeSDR-USB", 915e6, ["Band1", "LNAW"]),
        ("limesuiteng", "LimeSDR-USB", 2.44e9, ["Band2", "LNAW"]),
        ("limesuiteng", "LimeSDR-Mini_v2", 915e6, ["Band2", "LNAW"]),
        ("limesuiteng", "LimeSDR-Mini_v2", 2.44e9, ["Band1", "LNAH"]),
        ("limesuiteng", "LimeSDR XTRX", 915e6, ["Band2", "LNAW"]),
    ],
)
def test_a_limes_ports_suit_its_model_and_frequency(lab, board, model, carrier_hz, ports):
    """The bands are those of LimeSuite's GetTxPathBand and AutoRFPath, and NG's antennaRange."""
    device = lab.radio(board, f"model={model}", carrier_hz=carrier_hz).receiver.device
    assert [device.getAntenna(direction, 0) for direction in (TX, RX)] == ports


@pytest.mark.parametrize(("gain_db", "warns"), [(70, False), (80, True)])
def test_a_b2xx_warns_of_a_gain_that_can_damage_its_input(lab, caplog, gain_db, warns):
    lab.radio("uhd", tx_gain_db=gain_db)
    assert ("can damage a receiver" in caplog.text) == warns


def test_a_board_waits_for_its_reference(lab):
    board = lab.radio("uhd", clock_source="external", time_source="gpsdo").receiver
    assert (board.device.getClockSource(), board.device.getTimeSource()) == ("external", "gpsdo")
    assert board.locked


def test_a_reference_that_never_locks_is_an_error(lab, monkeypatch):
    monkeypatch.setattr(reference, "LOCK_PATIENCE_S", 0.1)
    with pytest.raises(RadioError, match="not locked to clock_source = 'external'"):
        lab.radio("uhd", "lock_after=1e9", clock_source="external")


@pytest.mark.parametrize(
    ("board", "source"), [("uhd", "internal"), ("lime", "external"), ("bladerf", "ref_in")]
)
def test_no_lock_is_claimed_without_a_sensor_of_the_reference(lab, board, source):
    opened = lab.radio(board, clock_source=source).receiver
    assert (opened.device.getClockSource(), opened.locked) == (source, False)


@pytest.mark.parametrize(
    ("board", "keys", "message"),
    [
        ("bladerf", {"clock_source": "external"}, "'external'; allowed: internal, ref_in"),
        ("uhd", {"time_source": "pps"}, "no time_source 'pps'; allowed: none, internal"),
        ("plutosdr", {"clock_source": "external"}, "its driver lists none"),
    ],
)
def test_a_source_that_the_board_does_not_list_is_refused(lab, board, keys, message):
    with pytest.raises(ConfigError, match=message):
        lab.radio(board, **keys)
