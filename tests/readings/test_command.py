"""`comac readings`, and the tables of a flowgraph that describe readings."""

import json
import subprocess
import sys

import pytest
from pydantic import ValidationError

from sdr_comac.cli.main import main
from sdr_comac.cli.reading_flags import FILE_FLAGS, SOURCE_FLAGS
from sdr_comac.config.load import load_flowgraph
from sdr_comac.readings.spec import ReadingsSpec, SourceSpec


@pytest.fixture
def file(tmp_path):
    (tmp_path / "log.csv").write_text("time,[red]a,b\x07\n10:00,21.5,-999\n10:01,ERR,20\n")
    return str(tmp_path / "log.csv")


def test_json_has_only_rounds_on_stdout(file, capsys):
    assert main(["readings", file, "--missing", "-999", "--missing", "ERR", "--json"]) == 0
    out, err = capsys.readouterr()
    assert [json.loads(line) for line in out.splitlines()] == [
        {"round": 0, "readings": {"[red]a": 21.5, "b\x07": None}},
        {"round": 1, "readings": {"[red]a": None, "b\x07": 20}},
    ]
    assert "2 rounds of 2 nodes: 2 readings, 2 missing" in err


def test_the_summary_shows_names_as_text(file, capsys):
    assert main(["readings", file, "--skip-bad"]) == 0
    out = capsys.readouterr().out
    assert "[red]a" in out
    assert "\x07" not in out
    assert "left out as times and indices: 'time'" in out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "line 3, column 2"),
        (["--node-column", "1"], "--value-column"),
        (["--encoding", "klingon"], "encoding"),
        (["--separator", "ab"], "one character"),
        (["--where", "a"], "COLUMN=VALUE"),
        (["--round-step", "1 week"], "ms, s, min"),
    ],
)
def test_bad_input_exits_2(file, capsys, flags, cause):
    assert main(["readings", file, *flags]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert cause in err


def test_every_key_has_a_flag():
    keys = {f"readings.{key}" for key in ReadingsSpec.model_fields if key != "file"}
    assert {flag.key for flag in FILE_FLAGS} == keys
    assert {flag.key for flag in SOURCE_FLAGS} == {
        f"source.{key}"
        for key in SourceSpec.model_fields
        if key != "where"  # one flag serves both
    }


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (ReadingsSpec, {"file": "a.csv", "missing": -999, "columns": "T*", "separator": "tab"}),
        (ReadingsSpec, {"node_column": 2, "value_column": "7", "decimal": "comma"}),
        (
            ReadingsSpec,
            {"node_column": 1, "value_column": 2, "round_column": 3, "round_step": "1h"},
        ),
        (SourceSpec, {"command": "read 'a b'", "max_age_s": 3}),
        (SourceSpec, {"python": "mine.py:read"}),
        (SourceSpec, {"follow": "log.txt", "field": 2}),
    ],
)
def test_specs_survive_a_dump_to_another_folder(tmp_path, model, keys):
    spec = model.model_validate(keys, context={"folder": tmp_path})
    assert model.model_validate(spec.model_dump(mode="json", exclude_unset=True)) == spec


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"stdin": True, "command": "cat"},
        {"command": ""},
        {"command": "cat 'open"},
        {"mqtt": "lab/topic"},
        {"mqtt": "mqtt://127.0.0.1:port/topic"},
        {"stdin": True, "poll_s": 5, "max_age_s": 1},
    ],
)
def test_impossible_sources(keys):
    with pytest.raises(ValidationError):
        SourceSpec(**keys)


@pytest.mark.parametrize(
    ("text", "warns"), [("", True), ("# later\n", True), ("version = 1", False)]
)
def test_an_empty_flowgraph_draws_a_warning(tmp_path, caplog, text, warns):
    (tmp_path / "net.toml").write_text(text)
    load_flowgraph(tmp_path / "net.toml")
    assert ("net.toml is empty" in caplog.text) == warns


def test_the_settings_load_no_reader():
    code = "import sys, sdr_comac.readings.spec; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "sdr_comac.readings.files", "sdr_comac.readings.live"} & set(loaded)
