"""Profiles and radio settings. No test here opens a device."""

import pytest

from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.radios import check_radios, open_fusion_radio, open_node_radio
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.radio.profiles import BOARDS, load_profile, shipped_path
from sdr_comac.radio.soapy import opening
from sdr_comac.radio.spec import RadioSpec
from tests.commands import ROOT

REAL = {"radio.device": "driver=lime", "radio.frequency_hz": 915e6, "radio.tx_gain_db": 10}
PLUTO = {"device": "driver=plutosdr,uri=usb:1"}


@pytest.fixture(autouse=True)
def no_device(monkeypatch):
    monkeypatch.setattr(opening, "Board", lambda *_: pytest.fail("a device was opened"))


@pytest.mark.parametrize("board", BOARDS)
def test_the_board_follows_from_the_driver(board):
    devices = [f"driver={board},serial=1", f"driver=remote,remote=pi,remote:driver={board}"]
    for device in devices:
        spec = RadioSpec(device=device)
        assert (spec.board_profile().driver, spec.emulated, spec.duty_limit) == (board, False, 0.1)
    for spec in (RadioSpec(board=board), RadioSpec(device=f"driver=comac,personality={board}")):
        assert (spec.board_profile().driver, spec.emulated, spec.duty_limit) == (board, True, 1.0)


def test_a_radios_own_times_replace_the_profiles():
    timing = RadioSpec(board="hackrf", lead_s=0.5, latency_s=0.1, jitter_s=0.2).timing(1e6)
    assert timing.lead_s == pytest.approx(0.5 + 0.131072)
    assert timing.latency_s == pytest.approx(0.1 + 5 * 0.131072)
    assert (timing.timed, timing.jitter_s) == (False, 0.2)


@pytest.mark.parametrize(
    ("key", "flag"), [("frequency_hz", "--frequency"), ("tx_gain_db", "--tx-gain")]
)
@pytest.mark.parametrize("step", [check_radios, open_fusion_radio, lambda f: open_node_radio(f, 0)])
def test_no_real_board_is_opened_without_a_frequency_and_a_gain(step, key, flag):
    with pytest.raises(ConfigError, match=f"{key}, or {flag}"):
        step(load_flowgraph(None, REAL | {f"radio.{key}": None}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radio.board": "b210"}, "'uhd', 'lime'"),
        ({"radio.device": "serial=1"}, "needs a driver key"),
        ({"radio.device": ""}, "needs a driver key"),
        ({"radio.device": "driver=remote,remote:driver=lime"}, "needs remote=HOST"),
        ({"radio.device": "driver=remote,remote=pi"}, "remote:driver=NAME"),
        ({"radio.device": "driver=airspy"}, "has no profile"),
        (REAL | {"radio.board": "hackrf"}, "contradicts"),
        (REAL, "both have device"),
        (REAL | {"fusion.radio": {"frequency_hz": 868e6}}, "the same frequency_hz"),
        (REAL | {"fusion.radio": {"device": "driver=comac", "board": "uhd"}}, "share no air"),
        (REAL | {"fusion.radio": PLUTO, "fusion.receiver": PLUTO}, "only one board in a process"),
        (REAL | {"radio.device": "driver=plutosdr,serial=1044"}, "give its `uri`"),
        ({"radio.board": "rtlsdr"}, "cannot transmit"),
        ({"radio.tx_gain_db": 3}, "needs a `board` or a `device`"),
        ({"fusion.receiver": {"board": "rtlsdr"}}, "so does its transmitter"),
        ({"radio.board": "hackrf", "network.sample_rate_hz": 250e3}, "no sample rate of 250000"),
        ({"radio.board": "uhd", "radio.remote": "127.0.0.1"}, "channel.realtime"),
        ({"radio.board": "hackrf", "radio.remote": "127.0.0.1"}, "half-duplex"),
        ({"radio.board": "uhd", "radio.frequency_hz": 2.4e9}, "channel.carrier_hz"),
        ({"radio.board": "uhd", "channel.endpoint": "tcp://0.0.0.0:*"}, "no CURVE"),
        ({"radio.board": "uhd", "radio.duty_cycle": 0}, "duty_cycle"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        check_radios(load_flowgraph(None, keys))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "from a newer release"),
        ("version = 1", "", "version: Field required"),
        ("bits = 12", "bits = 16", "full_scale is too small"),
        ("bits = 12", "bit = 12", "did you mean bits"),
        ("bits = 12", "bits =", "not valid TOML"),
        ("bits = 12", "bits = 12\nhalf_duplex = true", "timestamps = false"),
    ],
)
def test_a_bad_profile_is_explained(tmp_path, old, new, message):
    path = tmp_path / "own.toml"
    path.write_text(shipped_path("bladerf").read_text().replace(old, new))
    with pytest.raises(ComacError, match=message):
        load_profile(path)


@pytest.mark.parametrize("board", ["hackrf", "lime", "plutosdr"])
def test_a_profile_of_the_first_release_still_loads(board):
    profile = load_profile(ROOT / "tests/released/86ef3d7/profiles" / f"{board}.toml")
    assert (profile.driver, profile.timing) == (board, load_profile(shipped_path(board)).timing)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_is_found_beside_its_flowgraph_however_it_was_saved(tmp_path, encoding):
    text = shipped_path("lime").read_text()
    (tmp_path / "own.toml").write_text(text, encoding, newline="\r\n")
    (tmp_path / "net.toml").write_text('[radio]\ndevice = "driver=xtrx"\nprofile = "own.toml"\n')
    profile = load_flowgraph(tmp_path / "net.toml").radio.board_profile()
    assert profile == load_profile(shipped_path("lime"))
