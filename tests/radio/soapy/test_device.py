"""Opening a real board, against a binding that is only a script."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from time import sleep
from types import SimpleNamespace

import pytest

from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.radios import open_fusion_radio
from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio.soapy import board, device
from sdr_comac.radio.soapy.api import TX
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.spec import RadioSpec, parse_device


@pytest.fixture
def driver(monkeypatch):
    """Stands for `SoapySDR.Device`. It throws `errors` in turn, and lists `found`."""

    def make(text):
        make.calls.append(dict(pair.split("=") for pair in text.split(",")))
        if make.errors:
            raise make.errors.pop(0)
        return make.opens()

    make.calls, make.errors, make.found, make.opens = [], [], [], object
    make.enumerate = lambda text: [{"uri": uri} for uri in make.found]
    monkeypatch.setattr(device, "binding", lambda: SimpleNamespace(Device=make))
    monkeypatch.setattr(device, "RETRY_S", 0)
    monkeypatch.setattr(board, "module_for", lambda *_: None)
    monkeypatch.setattr(board, "load_module", lambda _: None)
    return make


def test_a_board_opens_on_a_binding_that_drops_the_values_of_a_dict(lab, soapy, monkeypatch):
    """github.com/pothosware/SoapySDR/issues/443"""

    def newer(arguments):
        return soapy.Device(arguments if isinstance(arguments, str) else ",".join(arguments))

    monkeypatch.setattr(device, "binding", lambda: SimpleNamespace(Device=newer))
    assert not lab.radio("uhd").read(1000).lost


def test_a_comma_in_an_argument_is_refused(soapy):
    keys = {"radio.board": "uhd", "channel.endpoint": "ipc://a,b"}
    with pytest.raises(ConfigError, match="cannot have a comma"):
        open_fusion_radio(load_flowgraph(None, keys))


@pytest.mark.parametrize(
    ("given", "passed"),
    [
        ("driver=uhd,serial=1", "driver=uhd,serial=1,type=b200,num_recv_frames=128"),
        ("driver=uhd,num_recv_frames=9", "driver=uhd,type=b200,num_recv_frames=9"),
        ("driver=uhd,type=x300", "driver=uhd,type=x300"),
        ("driver=uhd,addr=usrp", "driver=uhd,addr=usrp"),
        (
            "driver=uhd,remote=pi",
            "driver=remote,remote=pi,remote:driver=uhd,remote:type=b200,num_recv_frames=128",
        ),
        ("driver=plutosdr,hostname=p", "driver=plutosdr,uri=ip:p"),
        ("driver=plutosdr,hostname=p,uri=usb:1", "driver=plutosdr,uri=usb:1"),
    ],
)
def test_the_driver_gets_the_arguments_that_it_needs(driver, given, passed):
    device.make_device(parse_device(given))
    assert driver.calls == [dict(pair.split("=") for pair in passed.split(","))]


def test_a_dozen_b2xx_fit_the_usb_memory_of_one_host():
    """UHD's frames have 8176 bytes, and it takes 16 to send and 32 small ones for control."""
    frames = int(device.driver_arguments({"driver": "uhd"})["num_recv_frames"])
    assert 12 * ((frames + 16) * 8176 + 32 * 1024) < 16 << 20
    assert frames * 2040 / 2e6 > 0.1


def test_a_pluto_needs_its_uri_where_there_are_several(driver):
    driver.found = ["usb:1.4.5", "ip:pluto.local"]
    device.make_device({"driver": "plutosdr"})
    driver.found.append("usb:1.7.5")
    with pytest.raises(ConfigError, match=r"uri=usb:1\.4\.5, uri=usb:1\.7\.5"):
        device.make_device({"driver": "plutosdr"})
    device.make_device({"driver": "plutosdr", "uri": "usb:1.7.5"})
    assert len(driver.calls) == 2


def test_boards_open_one_at_a_time(driver):
    inside = []

    def opens():
        inside.append(None)
        sleep(0.03)
        crowd = len(inside)
        inside.pop()
        return crowd

    driver.opens = opens
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(device.make_device, [{"driver": "hackrf"}] * 4)) == [1] * 4


def test_a_board_that_another_search_holds_is_tried_again(driver):
    driver.errors = [RuntimeError("hackrf open failed")] * 2
    Board(RadioSpec(device="driver=hackrf"), {})
    assert len(driver.calls) == 3


@pytest.mark.parametrize(
    ("name", "error", "advice"),
    [
        ("uhd", RuntimeError, "uhd_images_downloader"),
        ("bladerf", RuntimeError, "bladerf-fpga"),
        ("lime", ValueError, "plugged in"),
        ("lime", IndexError, "plugged in"),
        ("lime", SystemError, "plugged in"),
    ],
)
def test_whatever_a_driver_throws_becomes_advice(driver, name, error, advice):
    driver.errors = [error("no match")] * device.ATTEMPTS
    with pytest.raises(RadioError, match=f"cannot open driver={name}: no match.*{advice}"):
        Board(RadioSpec(device=f"driver={name}"), {})


def test_a_hackrf_does_not_transmit_with_an_old_library(soapy, driver, monkeypatch, tmp_path):
    """github.com/greatscottgadgets/hackrf/issues/703"""
    old = tmp_path / "libold.so"
    command = ["cc", "-shared", "-x", "c", "-", "-o", old]
    subprocess.run(command, input=b"int hackrf_start_tx;", check=True)
    monkeypatch.setattr(board, "module_for", lambda *_: old)
    with pytest.raises(ConfigError, match=r"install libhackrf 2022\.09\.1 or later"):
        Board(RadioSpec(device="driver=hackrf"), {}).set_up(TX, 2e6, 915e6)
