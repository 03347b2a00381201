import json
import os
import re
import subprocess

import numpy as np
import pytest

from sdr_comac.cli.main import main
from sdr_comac.link.framing import converter_snr_db
from sdr_comac.radio.soapy import opening, reference
from sdr_comac.radio.soapy.binding import FOLDER_VARIABLE
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.formats import Format
from sdr_comac.radio.soapy.tx import TxStream
from tests.hardware.support import COMAC, ROOT, TRANSMITTERS


@pytest.fixture
def doctor(soapy, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_comac.cli.doctor.exit_on_sigterm", lambda: None)

    def examine(*arguments, toml=None):
        if toml:
            (tmp_path / "net.toml").write_text(toml)
            arguments += (tmp_path / "net.toml",)
        code = main(["doctor", "--json", *map(str, arguments)])
        captured = capsys.readouterr()
        findings = [json.loads(line) for line in captured.out.splitlines()]
        return code, {finding["check"]: finding for finding in findings} or captured.err

    return examine


def test_without_a_board_it_opens_no_device(doctor, monkeypatch):
    monkeypatch.setattr(opening, "Board", None)
    code, found = doctor()
    assert (code, found["binding"]["status"], found["virtual board"]["status"]) == (0, "ok", "ok")


@pytest.mark.parametrize(("arguments", "code"), [([], 0), (["--board", "lime"], 1)])
def test_a_missing_binding_is_explained(tmp_path, arguments, code):
    environment = os.environ | {FOLDER_VARIABLE: str(tmp_path)}
    command = [*COMAC, "doctor", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == code
    assert "sudo apt install python3-soapysdr" in done.stdout


@pytest.mark.parametrize("board", TRANSMITTERS)
def test_a_sound_board_passes_and_its_figures_are_the_channels(doctor, board):
    toml = '[channel]\nmodel = "ideal"\ndc_dbfs = -30\n'
    code, found = doctor("--board", board, "--transmit", toml=toml)
    assert (code, {finding["status"] for finding in found.values()}) == (0, {"ok"})
    assert found["dc"]["dc_dbfs"] == pytest.approx(-30, abs=0.2)
    # The emulator's noise is -84 dBFS at the bottom of the gain range.
    floor, bottom_db = (
        found["noise floor"],
        {"lime": -12, "limesuiteng": -12, "bladerf": -15}.get(board, 0),
    )
    assert floor["noise_dbfs"] - floor["rx_gain_db"] + bottom_db == pytest.approx(-84, abs=1)
    assert found["gain step"]["moved_db"] == pytest.approx(-6, abs=0.1)
    spread_s = {"plutosdr": 0.012, "hackrf": 0.040}.get(board, 0)
    assert spread_s / 2 <= found["turnaround"]["spread_s"] <= spread_s + 1e-6


@pytest.mark.parametrize("board", [[], ["--board", "uhd"]])
def test_it_says_where_the_band_its_leakage_and_its_image_fall(doctor, board):
    code, found = doctor("--bandwidth", 200e3, "--center", 869.525e6, *board)
    names = ("image_low_hz", "image_high_hz", "leakage_hz", "low_hz", "high_hz")
    edges_khz = [869_170, 869_370, 869_397.5, 869_425, 869_625]
    assert (code, [found["band"][name] / 1e3 for name in names]) == (0, edges_khz)
    assert "869.425 to 869.625 MHz" in found["band"]["detail"]
    assert found["oscillators"]["status"] == "ok"


def test_it_warns_of_a_band_too_narrow_for_cheap_crystals(doctor):
    found = doctor("--bandwidth", 200e3, "--center", 2.44e9)[1]["oscillators"]
    assert (found["status"], round(found["max_offset_ppm"])) == ("warning", 20)


def test_it_measures_the_oscillator_of_a_board_at_its_own_rate(doctor):
    """A `ppm` that the board does not need tunes it that much too low."""
    toml = '[channel]\nmodel = "ideal"\n[radio]\nboard = "hackrf"\nsample_rate_hz = 8e6\nppm = 12\n'
    code, found = doctor("--transmit", "--bandwidth", 200e3, toml=toml)
    assert (code, {finding["status"] for finding in found.values()}) == (0, {"ok"})
    assert found["loop"]["offset_ppm"] == pytest.approx(-12, abs=0.1)


def test_it_only_listens_unless_asked(doctor, monkeypatch):
    monkeypatch.setattr(TxStream, "__init__", None)
    code, found = doctor(ROOT / "flowgraphs/boards-mixed.toml", "--name", "hackrf")
    assert (code, found["transmitter"]["status"]) == (0, "skipped")
    assert "virtual hackrf" in found["device"]["detail"]


def test_its_advice_on_jitter_cures_the_fault(doctor):
    toml = '[radio]\nboard = "plutosdr"\ndevice = "driver=comac,min_delay_ms=40,max_delay_ms=90"\n'
    code, found = doctor("--transmit", toml=toml)
    assert (code, found["turnaround"]["status"]) == (1, "failed")
    settings = "\n".join(re.findall(r"\w+ = \S+", found["turnaround"]["advice"]))
    assert doctor("--transmit", "--duty-cycle", 0.5, toml=toml + settings)[0] == 0


def test_it_finds_a_compressing_amplifier(doctor, monkeypatch):
    encode = Format.encode

    def compressed(self, samples, out):
        encode(self, samples / np.sqrt(1 + np.abs(samples) ** 2), out)

    monkeypatch.setattr(Format, "encode", compressed)
    code, found = doctor("--board", "uhd", "--transmit")
    assert (code, found["linearity"]["status"]) == (1, "failed")
    assert found["linearity"]["error_db"] == pytest.approx(2.94, abs=0.1)


def test_it_finds_an_agc(doctor, monkeypatch):
    set_up = Board.set_up

    def forgetful(self, *arguments):
        set_up(self, *arguments)
        self.device.setGainMode(1, 0, True)

    monkeypatch.setattr(Board, "set_up", forgetful)
    code, found = doctor("--board", "bladerf", "--transmit")
    assert (code, found["linearity"]["status"]) == (1, "failed")


@pytest.mark.parametrize(
    ("check", "status", "radio", "channel"),
    [
        ("dc", "warning", "", "dc_dbfs = -12"),
        ("noise floor", "warning", "rx_gain_db = 0", ""),
        ("sustained rate", "failed", 'device = "driver=comac,lose_at=1e6"', ""),
        ("device", "failed", 'device = "driver=comac,unplug_at=0"', ""),
        ("device", "failed", 'device = "driver=comac,lose_at=soon"', ""),
        ("loop", "failed", 'tx_antenna = "NONE"', ""),
    ],
)
def test_it_finds_a_fault_and_says_what_to_change(doctor, check, status, radio, channel):
    toml = f'[radio]\nboard = "lime"\n{radio}\n[channel]\n{channel}\n'
    flags = ["--transmit"] if check == "loop" else []
    code, found = doctor(*flags, toml=toml)
    assert (code, found[check]["status"]) == (int(status == "failed"), status)
    assert found[check]["advice"]


@pytest.mark.parametrize("every", [3, 4])
def test_it_fails_a_board_that_loses_bursts(doctor, every):
    device = f"driver=comac,drop_every={every}"
    code, found = doctor("--board", "lime", "--device", device, "--transmit")
    bursts = found["bursts"]
    assert (code, found["loop"]["status"], bursts["status"]) == (1, "ok", "failed")
    assert 16 // every <= bursts["lost"] == 16 - bursts["heard"] <= -(-16 // every)
    assert "drops bursts" in bursts["advice"]


@pytest.mark.parametrize(
    ("board", "nodes", "snr_db"), [("uhd", 2, 20), ("uhd", 100, 12), ("hackrf", 100, 30)]
)
def test_it_listens_at_the_gain_that_the_fusion_center_sets(doctor, board, nodes, snr_db):
    toml = f'[network]\nnodes = {nodes}\nsnr_db = {snr_db}\n[radio]\nboard = "{board}"\n'
    floor = doctor(toml=toml)[1]["noise floor"]
    # The nodes load the converter to -14 dBFS, and a symbol has a quarter of a sample's noise.
    load_db = 10 * np.log10(max(nodes, 12))
    bits = 8 if board == "hackrf" else 12
    expected_dbfs = -14 - load_db - min(snr_db, converter_snr_db(bits, nodes)) + 6
    assert floor["status"] == "ok"
    assert floor["noise_dbfs"] == pytest.approx(expected_dbfs, abs=2.5)


def test_it_finds_a_blocker_that_clips_only_at_the_working_gain(doctor, monkeypatch):
    """40 dB over the noise of -84 dBFS, and outside the band. The gain starts at 38 dB."""
    decode, set_gain, gains_db = Format.decode, Board.set_gain, []

    def blocked(self, codes, out):
        decode(self, codes, out)
        amplitude = 10 ** ((-84 + 40 + gains_db[-1]) / 20)
        out += amplitude * (-1j) ** (np.arange(len(out)) % 4)
        out.view(np.float32).clip(-1, 1, out=out.view(np.float32))

    def noted(self, direction, gain_db):
        gains_db.append(set_gain(self, direction, gain_db))
        return gains_db[-1]

    monkeypatch.setattr(Format, "decode", blocked)
    monkeypatch.setattr(Board, "set_gain", noted)
    code, found = doctor("--board", "uhd", toml='[channel]\nmodel = "ideal"\n')
    assert gains_db[1] < 44 <= gains_db[-1]
    assert (code, found["clipping"]["status"]) == (1, "failed")


@pytest.mark.parametrize(
    ("board", "arguments", "status"),
    [("uhd", "", "ok"), ("uhd", "lock_after=1e9", "failed"), ("lime", "", "skipped")],
)
def test_it_says_whether_the_board_is_locked(doctor, monkeypatch, board, arguments, status):
    if status == "failed":
        monkeypatch.setattr(reference, "LOCK_PATIENCE_S", 0.1)
    device = f"driver=comac,{arguments}"
    code, found = doctor("--board", board, "--device", device, "--clock-source", "external")
    assert (code, found["reference"]["status"]) == (int(status == "failed"), status)


def test_it_finds_clipping_and_a_foreign_carrier(doctor, tmp_path):
    np.ones(1 << 16, np.complex64).tofile(tmp_path / "carrier.cf32")
    toml = '[channel.interferer]\nfile = "carrier.cf32"\nsample_rate_hz = 2e6\npower_db = 40\n'
    code, found = doctor("--board", "uhd", toml=toml)
    assert (code, found["clipping"]["status"]) == (1, "failed")
    assert found["interference"]["status"] == "warning"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--transmit", "say which board"),
        ("--device driver=lime", "--frequency"),
        ("--device driver=lime --frequency 915e6 --transmit", "--tx-gain"),
        ("--device driver=hackrf --frequency 915e6 --tx-gain 0 --transmit", "--receiver"),
        ("--device driver=lime --frequency 915e6 --receiver rtlsdr", "real and one virtual"),
        ("--board rtlsdr --transmit", "cannot transmit"),
        ("--board uhd --name 8", "no node '8'"),
    ],
)
def test_bad_input_opens_nothing(doctor, monkeypatch, arguments, message):
    monkeypatch.setattr(opening, "Board", None)
    code, error = doctor(*arguments.split())
    assert code == 2
    assert message in error


def test_motion_is_measured_and_advice_given(capsys):
    assert (
        main(["doctor", "--motion", "--channel", "room", "--antennas", "separate", "--json"]) == 0
    )
    finding = json.loads(capsys.readouterr().out)
    assert (finding["check"], finding["status"]) == ("motion", "warning")
    assert finding["doppler_hz"] == pytest.approx(3, rel=0.5)
    assert "one antenna" in finding["advice"]
    assert [row["heard"] for row in finding["members"]] == [True] * 8
