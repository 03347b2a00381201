"""`doctor --members`: planted faults are named, and the advice's own number cures them."""

import json
import subprocess
from dataclasses import replace

import pytest

from benchmarks.diagnosis import Draw, problems, works
from sdr_comac import __version__
from sdr_comac.cli.main import main
from sdr_comac.config.load import load_flowgraph
from sdr_comac.doctor.members import MemberRow, table_lines
from sdr_comac.doctor.network import check_offsets, check_path
from tests.hardware.support import COMAC, run

DRAW = Draw(seed=2, nodes=3, check="", node=1)
ROW = MemberRow(0, "a", True, False, 0, 30.0, 21.0, 10.0, 0.0, 0.0, 0.1, False)


@pytest.fixture(scope="module")
def sound():
    return DRAW.examine(None)


@pytest.fixture(autouse=True)
def _signals(monkeypatch):
    monkeypatch.setattr("sdr_comac.cli.doctor.exit_on_sigterm", lambda: None)


def test_a_sound_network_gets_no_warning(sound):
    assert {finding.status for finding in sound} == {"ok"}


@pytest.mark.parametrize(
    ("check", "size"),
    [("weak", 27), ("ppm", -200), ("slow host", 0.1), ("line", 40), ("missing", 1)],
)
def test_a_planted_fault_is_named_and_cured(sound, check, size):
    draw = replace(DRAW, check=check)
    faulty = draw.examine(size)
    assert problems(faulty) <= {(check, draw.node)}
    finding = draw.naming(faulty)
    assert any(letter.isdigit() for letter in finding.advice)
    if check != "missing":
        after = draw.examine(draw.advised(size, finding))
        assert works(after, sound)
        assert {each.status for each in after} == {"ok"}


def test_the_table_shows_what_was_planted(tmp_path, capsys):
    """On `ideal` a node has 10 dB of headroom at an SNR of 20, and the carrier is the centre."""
    (path := tmp_path / "net.toml").write_text(
        '[channel]\nmodel = "ideal"\nspur_db = 5\nspur_offset_hz = 1e5\nfault = [\n'
        '{node = "b", loss_db = 6, offset_ppm = 30}, {node = "c", loss_db = 90}]\n'
        + "".join(f'[[node]]\nname = "{name}"\n' for name in "abc")
    )
    assert main(["doctor", "--members", "--json", str(path)]) == 1
    found = {each["check"]: each for each in map(json.loads, capsys.readouterr().out.splitlines())}
    a, b, c = found["members"]["members"]
    assert __version__ in found["python"]["detail"]
    assert (a["up_db"], b["up_db"]) == pytest.approx((30, 24), abs=1)
    assert (a["down_db"], b["down_db"]) == pytest.approx((21, 15), abs=2)
    assert (a["offset_ppm"], b["offset_ppm"]) == pytest.approx((0, 30), abs=0.3)
    assert (c["name"], c["heard"], c["up_db"], c["left_out"]) == ("c", False, None, 16)
    assert found["line"]["frequency_hz"] == pytest.approx(915.1e6, abs=50)
    assert found["line"]["over_noise_db"] == pytest.approx(5, abs=1)


def test_an_offset_that_all_share_is_the_fusion_centers():
    flowgraph = load_flowgraph(None, {"radio.board": "uhd", "radio.ppm": 5.0})
    rows = [replace(ROW, index=k, offset_ppm=ppm) for k, ppm in enumerate((-79, -80, -81))]
    [finding] = check_offsets(flowgraph, rows)
    assert finding.advice == "set ppm = 85.0 in [fusion.radio]"
    [finding] = check_offsets(flowgraph, [ROW, rows[1]])
    assert finding.figures == {"index": 1, "ppm": -75}


def test_a_node_that_stops_with_margin_to_spare_is_not_called_weak():
    flowgraph, stopped = load_flowgraph(None, {}), replace(ROW, silent=True, left_out=9)
    assert check_path(flowgraph, stopped).check == "missing"
    assert check_path(flowgraph, replace(stopped, down_db=12.0)).figures["more_db"] == 8


def test_a_name_cannot_break_the_table():
    _, line = table_lines([replace(ROW, name="a\n\x1b[2J")])
    assert line.isprintable()


@pytest.mark.parametrize("mode", ["--members", "--motion"])
@pytest.mark.parametrize("flag", ["--transmit", "--receiver=rtlsdr", "--name=0"])
def test_the_flags_of_one_board_are_refused(capsys, mode, flag):
    assert main(["doctor", mode, flag]) == 2
    assert f"{flag.partition('=')[0]} is for checking one board" in capsys.readouterr().err


def test_it_is_the_fusion_center_of_nodes_that_run_apart(tmp_path):
    """They go by the names of their columns, which `network.nodes` must not hide."""
    (tmp_path / "rows.csv").write_text("north,south\n20,24\n")
    (path := tmp_path / "net.toml").write_text(
        '[network]\nnodes = 2\n[readings]\nfile = "rows.csv"\n'
        f'[channel]\nendpoint = "ipc://{tmp_path}/air"\n'
    )
    commands = [["channel"], ["node", "--name", "north"], ["node", "--name", "south"]]
    running = [subprocess.Popen([*COMAC, *command, path]) for command in commands]
    try:
        found = {each["check"]: each for each in run(path, "--members", command="doctor")}
    finally:
        for process in reversed(running):
            process.terminate()
            process.wait()
    rows = found["members"]["members"]
    assert [(row["name"], row["heard"]) for row in rows] == [("north", True), ("south", True)]
    assert found["results"]["whole"] == 16
