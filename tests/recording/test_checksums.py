"""Damage costs only the results that it touches, and is reported."""

import json
import re
import shutil
import zlib

import numpy as np
import pytest

from sdr_comac.cli.main import main
from sdr_comac.radio.iqfile import sigmf_paths
from tests.recording.test_replay import record, validate
from tests.service.harness import rig

ROUNDS, BLOCK = 12, 4096


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    base = tmp_path_factory.mktemp("recording") / "r"
    live = record(base, ROUNDS, function="mean,max")
    annotations = json.loads(sigmf_paths(base)[0].read_text())["annotations"]
    return base, live, [each for each in annotations if "comac:pass" in each]


@pytest.fixture
def files(original, tmp_path):
    return [shutil.copy(path, tmp_path / path.name) for path in sigmf_paths(original[0])]


@pytest.fixture
def kept(original, files, capsys, caplog):
    """Replays the damaged copy, checks its values, and returns which results it has."""

    def replay():
        assert main(["replay", str(files[0]), "--json"]) == 2
        out = capsys.readouterr().out
        assert "fails its checksum from sample" in caplog.text
        live = {(each.round, each.function): each for each in original[1]}
        found = {(r["round"], r["function"]): r for r in map(json.loads, out.splitlines())}
        for key, result in found.items():
            # The receiver's average of the noise lacks the damaged passes.
            width = live[key].high - live[key].low
            assert result["value"] == pytest.approx(live[key].value, abs=width / 20)
            assert result["status"] == live[key].status
        return [index for index, key in enumerate(live) if key in found]

    return replay


def zero(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(bytes(BLOCK))


@pytest.mark.parametrize("share", [0.0, 0.3, 0.45, 0.6, 0.75, 0.9, 0.999])
def test_a_zeroed_block_of_samples_costs_its_own_round(original, files, kept, share):
    offset = int(share * (files[1].stat().st_size - BLOCK)) // BLOCK * BLOCK
    zero(files[1], offset)
    touched, index = set(), 0
    data_starts = [
        each["core:sample_start"]
        for each in json.loads(files[0].read_text())["annotations"]
        if each["core:label"] == "data"
    ]
    for each in original[2]:
        start, end = (
            each["core:sample_start"],
            each["core:sample_start"] + each["core:sample_count"],
        )
        has_data = any(start <= place < end for place in data_starts)
        if has_data and 8 * start < offset + BLOCK and offset < 8 * end:
            touched.add(index)
        if "ends_round" in each["comac:pass"]:
            index += 1
    assert kept() == [index for index in range(2 * ROUNDS) if index // 2 not in touched]


def test_a_zeroed_block_of_metadata_costs_its_own_rounds(files, kept):
    text = files[0].read_text()
    offset = text.index('"ends_round":5')
    rounds = re.findall(r'"comac:round":(\d+)', text[offset : offset + BLOCK])
    zero(files[0], offset)
    lost = set(range(2 * ROUNDS)) - set(kept())
    assert 10 in lost
    assert {index // 2 for index in lost} <= set(map(int, rounds))


@pytest.mark.parametrize("index", [0, 7, ROUNDS - 1])
@pytest.mark.parametrize("field", ['"unit_power":', '"core:sample_start":', '"comac:pa'])
def test_a_changed_field_costs_its_own_round(files, kept, field, index):
    lines = files[0].read_text().split("\n")
    place = [n for n, line in enumerate(lines) if "ends_round" in line][index]
    lines[place] = lines[place].replace(field, field + "1", 1)
    files[0].write_text("\n".join(lines))
    lost = set(range(2 * ROUNDS)) - set(kept())
    assert lost == {2 * index, 2 * index + 1}


def test_a_changed_setup_is_reported(files, caplog):
    files[0].write_text(files[0].read_text().replace("130.0", "131.0", 1))
    main(["replay", str(files[0]), "--json"])
    assert "comac:setup is not as it was recorded" in caplog.text


def test_no_verify_replays_damaged_samples(files, capsys):
    zero(files[1], files[1].stat().st_size // 2)
    assert main(["replay", str(files[0]), "--json", "--no-verify"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 2 * ROUNDS


def test_the_checksum_is_that_of_the_bytes(original):
    data = sigmf_paths(original[0])[1].read_bytes()
    for each in original[2]:
        own = data[8 * each["core:sample_start"] :][: 8 * each["core:sample_count"]]
        assert each["comac:samples_crc32"] == zlib.crc32(own)


def test_each_pass_is_a_capture_at_its_place_in_the_radios_stream(tmp_path):
    with rig(service__record=tmp_path / "r") as network:
        for rounds in (1, 150):  # The room for captures runs out twice.
            network.run(rounds)
            recording = validate(tmp_path / "r")
            passes = [each for each in recording.get_annotations() if "comac:pass" in each]
            assert [
                (c["core:sample_start"], c["core:global_index"]) for c in recording.get_captures()
            ] == [(each["core:sample_start"], each["comac:pass"]["time"]) for each in passes]
    assert len(list(tmp_path.iterdir())) == 2


def test_the_index_goes_on_when_a_new_radio_counts_from_the_start(tmp_path):
    with rig(service__record=tmp_path / "r") as first, rig() as second:
        first.run(3)
        first.sim = second.sim
        first.start()
        first.run(1)
    captures = validate(tmp_path / "r").get_captures()
    starts, indices = np.transpose(
        [(c["core:sample_start"], c["core:global_index"]) for c in captures]
    )
    assert np.all(np.diff(indices) >= np.diff(starts))
    assert sum("core:datetime" in each for each in captures) == 2
