"""The link's schedule on boards with timestamps, by the air's clock."""

import json
from typing import NamedTuple

import pytest

from sdr_comac.link.beacon import Beacon, decode
from tests.hardware.support import RATE_HZ, assert_right, run

pytestmark = pytest.mark.usefixtures("soapy")


class Pass(NamedTuple):
    beacon: Beacon
    time: int
    faults: list[str]


def recorded(folder, nodes, *arguments):
    """Run on steady readings. Return the results, and the passes that have data."""
    readings, base = folder / "steady.csv", folder / "run"
    rows = [[f"n{k}" for k in range(nodes)], [str(20 + k / 2) for k in range(nodes)]]
    readings.write_text("".join(f"{','.join(row)}\n" for row in rows))
    results = run(*arguments, "--readings", readings, "--record", base)
    annotations = json.loads(base.with_suffix(".sigmf-meta").read_text())["annotations"]
    passes = [
        Pass(decode(bytes.fromhex(each["beacon"])), each["time"], each.get("faults", []))
        for annotation in annotations
        if (each := annotation.get("comac:pass"))
    ]
    return results, [each for each in passes if each.beacon.parts]


def test_a_usrp_takes_15_ms_for_a_mean_and_no_longer_to_turn_round_in_a_narrow_band(tmp_path):
    results, passes = recorded(tmp_path, 8, "--board", "uhd", "--rounds", 41)
    assert_right(results[30:], nodes=8)
    starts = {each.beacon.round: each.time for each in reversed(passes)}
    assert (starts[40] - starts[30]) / 10 / RATE_HZ <= 0.015

    (narrow := tmp_path / "narrow").mkdir()
    results, slow = recorded(narrow, 2, "--board", "uhd", "--bandwidth", 200e3, "--rounds", 3)
    assert_right(results, nodes=2)
    usual_s, narrow_s = (
        each[-1].beacon.turnaround_symbols / symbol_rate_hz
        for each, symbol_rate_hz in ((passes, 500e3), (slow, 125e3))
    )
    assert narrow_s - usual_s <= 0.003


def test_a_bladerf_sends_every_pilot_and_finds_the_lead_of_a_host_that_never_tells(tmp_path):
    """The air drops late bursts without a word, and this host leaves pilots little room."""
    path = tmp_path / "room.toml"
    path.write_text('[channel]\nmodel = "room"\ndoppler_hz = 6\nhost_delay_s = 0.004\n')
    results, passes = recorded(tmp_path, 2, path, "--board", "bladerf", "--rounds", 12, "--seed", 3)
    assert_right(results, nodes=2)
    assert any(each.beacon.pilots for each in passes)
    assert not any("late_beacon" in each.faults for each in passes)
    # A pass that is repeated twice ends on a lead of 39 ms. The host and two chunks take 6.
    assert max(each.beacon.turnaround_symbols for each in passes) / 500e3 < 0.008
