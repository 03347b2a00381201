"""Whole networks, each radio through the real SoapySDR library."""

import os
import shutil
import sys

import pytest

from sdr_comac.radio.soapy.binding import installed_module, virtual_module
from tests.hardware.support import ROOT, TRANSMITTERS, assert_right, isolated, missing, run

pytestmark = pytest.mark.usefixtures("soapy")
FLOWGRAPHS = ROOT / "flowgraphs"


@pytest.mark.parametrize("board", TRANSMITTERS)
def test_four_nodes_compute_the_mean(board):
    results = run("--board", board, "--nodes", 4, "--rounds", 3, "--seed", 1)
    assert len(results) == 3
    assert_right(results)


@pytest.mark.parametrize("name", ["mixed", "rtlsdr", "shared"])
def test_the_shipped_flowgraphs_compute_the_mean(name):
    assert_right(run(FLOWGRAPHS / f"boards-{name}.toml", "--rounds", 2))


def test_a_hackrf_at_8_msps_and_a_pluto_share_a_band_of_200_khz():
    assert_right(run(FLOWGRAPHS / "boards-narrow.toml", "--rounds", 2), nodes=2)


def test_cheap_oscillators_at_2400_mhz(tmp_path):
    path = tmp_path / "high.toml"
    path.write_text("[channel]\ncarrier_hz = 2.4e9\noscillator_ppm = 25\n")
    assert_right(run(path, "--board", "bladerf", "--nodes", 4, "--rounds", 3))


def test_a_network_that_keeps_to_a_duty_cycle_loses_no_burst():
    options = ("--duty-cycle", 0.05, "--symbols", 20_000, "--rounds", 8)
    assert_right(run("--board", "uhd", "--nodes", 2, *options), nodes=2)


def test_a_seed_gives_the_same_results():
    arguments = ("--board", "plutosdr", "--nodes", 2, "--rounds", 1, "--sample-rate", 1e6)
    assert run(*arguments) == run(*arguments)


def test_stamps_that_wrap_in_the_middle_of_a_run_change_nothing():
    arguments = ("--board", "uhd", "--nodes", 2, "--rounds", 12)
    results = run(*arguments, "--device", f"driver=comac,epoch_ns={2**63 - 1_000_000_000}")
    assert results == run(*arguments)
    assert_right(results, nodes=2)


@pytest.mark.parametrize("board", ["lime", "plutosdr"])
def test_a_round_with_lost_samples_is_not_ok(tmp_path, board):
    """Both drop samples without a word, and a Pluto has no stamps to show it either.

    Every burst has a loss in it. Few passes have one before it, which looks like interference.
    """
    path = tmp_path / "lossy.toml"
    path.write_text('[fusion.radio]\ndevice = "driver=comac,lose_at=1e6,lose_every=1.8e6"\n')
    options = ("--scheme", "paper", "--symbols", 500_000, "--no-calibration", "--channel", "ideal")
    results = run(path, "--board", board, "--nodes", 2, "--rounds", 3, *options)
    assert [result["status"] for result in results] == ["failed"] * 3
    assert any("lost_samples" in result["reasons"] for result in results)


def test_through_a_soapyremote_server(tmp_path):
    """In real time, in a namespace with only loopback, as the server announces itself."""
    programs = map(shutil.which, ["SoapySDRServer", "dbus-daemon"])
    if not (all(programs) and installed_module("remoteSupport")):
        missing("needs soapyremote-server, soapysdr-module-remote and dbus-daemon")
    # With its root moved, the server finds the virtual board and no other driver.
    server = {"SOAPY_SDR_ROOT": tmp_path, "SOAPY_SDR_PLUGIN_PATH": virtual_module().parent}
    settings = [f"{name}={os.fspath(value)}" for name, value in server.items()]
    prefix = [*isolated(), sys.executable, ROOT / "tests/hardware/with_server.py", *settings, "--"]
    results = run(FLOWGRAPHS / "boards-remote.toml", "--rounds", 6, prefix=prefix)
    # A stalled machine may make a burst late. Such a round must say so, and most must not.
    whole = [result for result in results if (result["status"], result["nodes"]) == ("ok", 4)]
    assert len(whole) >= 4, results
    assert_right(whole)
