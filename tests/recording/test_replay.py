import json
import re
import shutil
import tracemalloc
import warnings
from contextlib import closing, suppress
from dataclasses import fields, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.cli.main import main
from sdr_comac.errors import ComacError
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.launcher.replay import recorded_network
from sdr_comac.radio.iqfile import RecordingError, open_iq, sigmf_paths
from sdr_comac.recording.extension import EXCHANGE_KEYS
from sdr_comac.recording.metadata import members
from sdr_comac.recording.replay import Replay
from tests.service.harness import Processes, rig


def record(base, rounds, nodes=3, channel="lab", **keys):
    with rig(nodes, channel, service__record=base, **keys) as network:
        return without_truth(network.run(rounds))


def without_truth(results):
    return [replace(result, truth=None, has_truth=False) for result in results]


def replayed(path, *functions, verify=True):
    return list(Replay(path, partial(recorded_network, functions, None), verify).results())


def validate(base):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recording = sigmf.fromfile(sigmf_paths(base)[0])
        recording.validate()
    return recording


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    base = tmp_path_factory.mktemp("recording") / "r"
    return base, record(base, 4)


@pytest.fixture
def copy(original, tmp_path):
    """A recording to spoil."""
    meta, data = (shutil.copy(path, tmp_path / path.name) for path in sigmf_paths(original[0]))
    metadata, parts = json.loads(meta.read_text()), np.fromfile(data, "<f4")

    def save(new_parts=parts, datatype="cf32_le"):
        metadata["global"]["core:datatype"] = datatype
        meta.write_text(json.dumps(metadata))
        new_parts.tofile(data)

    return SimpleNamespace(
        meta=meta, data=data, metadata=metadata, parts=parts, save=save, live=original[1]
    )


def test_every_field_of_an_exchange_is_recorded():
    assert {*EXCHANGE_KEYS, "frame", "samples"} == {field.name for field in fields(Exchange)}


@pytest.mark.parametrize(
    ("nodes", "channel", "keys"),
    [
        (3, "ideal", {"scheme": "paper", "function": "mean,geomean"}),
        (4, "lab", {"function": "mean,median,std,histogram", "bins": 5}),
        (4, "fading", {"sequences": "tones", "function": "weighted_sum", "weights": "1,2,3,4"}),
        (3, "fading", {"tolerance": 0.005, "max_symbols": 5000}),
        (2, "cheap", {}),
        (130, "ideal", {"range": (0, 200)}),
    ],
)
def test_replay_gives_the_live_results_exactly(tmp_path, nodes, channel, keys):
    live = record(tmp_path / "r", 2, nodes, channel, **keys)
    assert all(result.value is not None for result in live)
    assert replayed(tmp_path / "r") == live


def test_replay_gives_the_live_reasons(tmp_path):
    with rig(service__record=tmp_path / "r") as network:
        network.run(1, [20.0, None, 500.0])
        del network.sim.nodes[0]
        network.run(4)
        network.sim.radio.on_read = lambda block: replace(block, lost=True)
        live = without_truth(network.run(1))
    assert {r.status for r in live} == {"ok", "degraded", "failed"}
    assert replayed(tmp_path / "r") == live


def test_it_is_valid_sigmf_with_eight_bytes_a_sample(original):
    recording, (meta, data) = validate(original[0]), sigmf_paths(original[0])
    annotations = recording.get_annotations()
    assert recording.get_global_field("core:datatype") == "cf32_le"
    passes = [each for each in annotations if each["core:label"] == "pass"]
    assert 8 * sum(each["core:sample_count"] for each in passes) == data.stat().st_size
    labels = {each["core:label"] for each in annotations}
    assert labels == {"pass", "noise", "roster", "data", "call"}
    assert np.array_equal(recording.read_samples(), open_iq(meta).read(0, 1 << 30))
    assert not any(repr(result.value)[:8] in meta.read_text() for result in original[1])


def test_plain_arithmetic_on_the_windows_gives_the_papers_mean(tmp_path):
    live = record(tmp_path / "r", 5, 10, "ideal", scheme="paper")
    recording = validate(tmp_path / "r")
    power = np.abs(recording.read_samples().astype(complex)) ** 2
    found = []
    for each in recording.get_annotations():
        window = power[each["core:sample_start"] :][: each["core:sample_count"]]
        if each["core:label"] == "noise":
            noise = window
        elif each["core:label"] == "data":
            energy = window.sum() - len(window) * noise.mean()
            found.append(-55 + 185 * energy / (each["comac:level"] * each["comac:symbols"]) / 10)
    # The receiver averages the noise over many windows. One window, at 20 dB below a node, is off
    # by 1/√length of that.
    reach = 4 * 185 * 0.01 / np.sqrt(len(noise)) / 10
    assert found == pytest.approx([result.value for result in live], abs=reach)


@pytest.mark.parametrize("scale", [32767, 2047, "peak"])
def test_a_conversion_to_ci16_replays_at_any_scale(copy, scale, caplog):
    scale = 32767 / np.abs(copy.parts).max() if scale == "peak" else scale
    copy.save(np.round(copy.parts * scale).astype("<i2"), "ci16_le")
    for found, live in zip(replayed(copy.meta), copy.live, strict=True):
        assert (found.status, found.nodes) == ("ok", 3)
        assert found.value == pytest.approx(live.value, abs=(live.high - live.low) / 50)
    assert "may differ" not in caplog.text
    assert "rescaled or converted" in caplog.text


@pytest.mark.parametrize(
    ("datatype", "convert"),
    [
        ("ci16_le", lambda parts: np.round(parts * 2**15).astype("<i2")),
        ("ci32_be", lambda parts: np.round(parts * 2**31).astype(">i4")),
        ("cu16_le", lambda parts: np.round(parts * 2**15 + 32767.5).astype("<u2")),
        ("cf64_le", lambda parts: parts.astype("<f8")),
    ],
)
def test_every_datatype_reads_with_the_same_power(copy, datatype, convert):
    copy.save(convert(copy.parts), datatype)
    assert np.abs(open_iq(copy.meta).read(0, 1 << 30).view("f4") - copy.parts).max() <= 2**-15


def test_a_lossless_conversion_keeps_its_checksums(copy):
    copy.save(copy.parts.astype(">f8"), "cf64_be")
    assert replayed(copy.meta) == copy.live


def test_a_conversion_that_clips_is_not_ok(copy):
    copy.save(np.clip(copy.parts * 32767 * 15, -32768, 32767).astype("<i2"), "ci16_le")
    assert all("clipped" in result.reasons for result in replayed(copy.meta, verify=False))


def test_results_come_from_the_samples(tmp_path):
    live = record(tmp_path / "r", 2, 3, "ideal", scheme="paper", range=(0, 40), snr_db=60)
    meta, data = sigmf_paths(tmp_path / "r")
    samples = np.memmap(data, np.complex64)
    for each in members(meta, "annotations"):
        if each["core:label"] == "data" and each["comac:round"] == 1:
            samples[each["core:sample_start"] :][: each["core:sample_count"]] *= 0.5**0.5
    samples.flush()
    values = [result.value for result in replayed(meta, verify=False)]
    assert values == pytest.approx([live[0].value, live[1].value / 2], rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_may_be_laid_out_and_annotated_by_another_tool(copy, encoding):
    copy.metadata["annotations"].insert(0, {"core:sample_start": 0, "core:comment": "é]}" * 50_000})
    copy.metadata["global"]["core:extensions"][0]["version"] = "2.7.0"
    copy.metadata["global"]["comac:setup"]["network"]["from_a_later_release"] = 1
    for each in copy.metadata["annotations"]:
        each["core:sample_start"] *= 1.0
    text = json.dumps(copy.metadata, indent=8, sort_keys=True, ensure_ascii=False)
    copy.meta.write_text(text, encoding=encoding, newline="\r\n")
    assert replayed(copy.data) == copy.live


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


@pytest.mark.parametrize(
    ("spoil", "message", "kept"),
    [
        (lambda c: cut(c.data, -800), "truncated", 3),
        (lambda c: cut(c.data, -3), "truncated", 3),
        (lambda c: cut(c.data, 0), "truncated", 0),
        (lambda c: cut(c.meta, -2500), "truncated", 3),
        (lambda c: cut(c.meta, 0), "truncated", 0),
        (lambda c: c.data.unlink(), "No such file", 0),
        (lambda c: c.meta.write_text("[]"), "not SigMF", 0),
        (lambda c: c.meta.write_text("{}"), "not SigMF", 0),
        (lambda c: c.save(datatype="rf32_le"), "real-valued", 0),
        (lambda c: c.save(datatype="complex64"), "no SigMF datatype", 0),
        (lambda c: c.save(c.parts * 0), "silent", 0),
        (lambda c: c.save(np.append(c.parts[:-1], np.float32("nan"))), "no numbers", 3),
        (lambda c: (c.metadata["annotations"].clear(), c.save()), "no beacon", 0),
        (lambda c: (c.metadata["global"].pop("comac:setup"), c.save()), "no beacon", 0),
        (lambda c: c.meta.write_text(c.meta.read_text().replace('"2.0.0"', '"3.0.0"')), "newer", 0),
    ],
)
@pytest.mark.parametrize("flags", [[], ["--no-verify"]])
def test_damage_is_named_after_the_results_before_it(copy, capsys, spoil, message, kept, flags):
    spoil(copy)
    assert main(["replay", str(copy.meta), "--json", *flags]) == 2
    out, err = capsys.readouterr()
    assert ("checksum" if message == "no numbers" and not flags else message) in err
    assert out.splitlines() == [result.to_json() for result in copy.live[: len(out.splitlines())]]
    assert len(out.splitlines()) in (kept, max(kept - 1, 0))


@pytest.mark.parametrize("datatype", ["cf64_le", "ci16_le", "cf32_be"])
@pytest.mark.parametrize("flags", [[], ["--no-verify"]])
def test_a_wrong_datatype_gives_an_error_and_no_value(copy, capsys, datatype, flags):
    copy.save(datatype=datatype)
    assert main(["replay", str(copy.meta), "--json", *flags]) == 2
    out, err = capsys.readouterr()
    assert (out, f"not {datatype}" in err) == ("", True)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dmr_tier3_control_48k.sigmf-meta", "no beacon"),
        ("g001_433.92M_250k.cu8", "no beacon"),
        ("sigmf_logo.sigmf-meta", "real-valued"),
    ],
)
def test_other_peoples_recordings_get_a_message(shared_data, name, message):
    with pytest.raises(RecordingError, match=message):
        replayed(shared_data / "iq" / name)


ODD = st.sampled_from([None, -1, 0, 1, 7, 10**6, 10**30, 1e308, 1e-320, "x", "00", [], {}, True])


@given(st.data())
def test_any_odd_value_in_a_pass_gives_results_or_a_clear_error(original, tmp_path_factory, data):
    meta, samples = sigmf_paths(original[0])
    metadata, folder = json.loads(meta.read_text()), tmp_path_factory.mktemp("odd")
    passes = [each for each in metadata["annotations"] if "comac:pass" in each]
    victim = passes[data.draw(st.sampled_from([0, -1]))]
    for table in data.draw(st.lists(st.sampled_from([victim["comac:pass"], victim]), max_size=2)):
        table[data.draw(st.sampled_from(sorted(table)))] = data.draw(ODD)
    (folder / meta.name).write_text(json.dumps(metadata))
    (folder / samples.name).symlink_to(samples)
    with suppress(ComacError):
        found = replayed(folder / meta.name, verify=data.draw(st.booleans()))
        assert [result.round for result in found][:3] == [0, 1, 2]


def test_a_recording_never_chooses_the_code_that_runs(tmp_path, capsys):
    source = "from sdr_comac import Function\nrms = Function(lambda x: x * x, lambda s, n: s / n)\n"
    (tmp_path / "own.py").write_text(source)
    live = record(tmp_path / "r", 2, function=f"{tmp_path}/own.py:rms")
    meta = sigmf_paths(tmp_path / "r")[0]
    assert str(tmp_path) not in meta.read_text()
    (tmp_path / "trap.py").write_text(f"open({str(tmp_path / 'sprung')!r}, 'w')\n{source}")
    meta.write_text(meta.read_text().replace("user:rms", f"{tmp_path}/trap.py:rms"))
    assert main(["replay", str(meta)]) == 2
    assert "--function" in capsys.readouterr().err
    assert replayed(meta, f"{tmp_path}/own.py:rms") == live
    assert not (tmp_path / "sprung").exists()


def test_the_cap_ends_the_recording_and_not_the_rounds(tmp_path, caplog):
    live = record(tmp_path / "r-{time}", 30, channel="ideal", service__record_max_mb=0.3)
    (meta,) = tmp_path.glob("*.sigmf-meta")
    assert re.fullmatch(r"r-\d{8}T\d{6}Z", meta.stem)
    assert 200_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 300_000
    assert caplog.text.count("size cap") == 1
    validate(meta)
    found = replayed(meta)
    assert len(found) < len(live) == 30
    assert found == live[: len(found)]


def test_replay_holds_neither_file_whole(copy):
    note = {"core:sample_start": 0, "core:comment": "x" * 1000}
    copy.metadata["annotations"][:0] = [note] * 20_000
    copy.save()
    with copy.data.open("ab") as file:
        file.truncate(1 << 30)
    tracemalloc.start()
    try:
        assert replayed(copy.meta) == copy.live
        assert tracemalloc.get_traced_memory()[1] < copy.meta.stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_a_recording_replays_after_kill_9(tmp_path):
    with closing(Processes(tmp_path)) as processes:
        graph = processes.flowgraph()
        processes.air(graph)
        fusion = processes.comac("fusion", graph, "--json", "--record", tmp_path / "r")
        fusion.until(lambda: len(fusion.results()) > 20)
        fusion.kill()
    printed, found = fusion.results(), []
    with suppress(RecordingError):  # The kill may, rarely, cut the last round's metadata short.
        for result in Replay(tmp_path / "r", partial(recorded_network, (), None)).results():
            found.append(json.loads(result.to_json()))
    assert found[: len(printed)] == printed
