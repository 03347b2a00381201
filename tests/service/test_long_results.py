"""A long vector's result in the store, the recording and everything that people look at."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from sdr_comac.cli.table import cells, line
from sdr_comac.common.packing import from_line, pack, to_line
from sdr_comac.launcher.replay import recorded_network
from sdr_comac.recording.replay import Replay
from sdr_comac.service.records import Entry, Selection
from sdr_comac.service.routes import Routes
from sdr_comac.service.store import Store, StoreError, StoreReader
from tests.service.harness import NOW_S, result, rig

LENGTH = 20_000


def stored(path):
    with closing(StoreReader(path)) as reader:
        return [entry.result for entry in reader.entries(Selection())]


def test_outputs_stay_small_and_lose_nothing(rng, tmp_path):
    keys = {"function": "vector_mean", "length": LENGTH, "symbols": 2 * LENGTH}
    files = {"service__store": tmp_path / "s.db", "service__record": tmp_path / "r"}
    with rig(2, **keys, **files) as network:
        results = network.run(2, list(1e-4 * rng.normal(size=(2, LENGTH))))
        answer = Routes(network.daemon.monitor, dict).answer
        metrics, page = (
            answer("/metrics", {}).body,
            answer("/live.json", {"component": "19999"}).body,
        )
        assert json.loads(answer("/api/results", {}).body)[1]["value"] == results[1].value
        assert b"at most 100;" in answer("/api/results", {"limit": "101"}).body
    assert max(len(metrics), len(page)) < 40_000
    size = np.sqrt(np.mean(results[1].array() ** 2))
    assert f'comac_rms{{function="vector_mean",of="value"}} {size}'.encode() in metrics
    state = json.loads(page)
    assert state["latest"]["value"] == results[1].value[19_999]
    assert [point["low"] for point in state["history"]["points"]] == [r.low[-1] for r in results]
    assert len(line(cells(results[1]))) < 110
    assert cells(results[1])[2] == f"{size:.3g} rms"
    assert stored(tmp_path / "s.db") == results
    # Three single-precision numbers per component, and the emulator's truth in double.
    assert (tmp_path / "s.db").stat().st_size < 2 * 20 * LENGTH + 60_000
    replayed = Replay(tmp_path / "r", partial(recorded_network, [], None), True).results()
    assert list(replayed) == [replace(each, truth=None, has_truth=False) for each in results]


@pytest.mark.parametrize(("number", "size"), [(-1.0, 1), (-0.0, 4), (0.5, 4), (0.1, 8), (1e300, 8)])
def test_a_list_is_packed_as_narrowly_as_it_can_be_without_loss(number, size):
    long = result(0, function="a\tb", value=[1.0] * 1500 + [number], low=None, high=[0.1])
    assert len(pack(long)[1]) == 1501 * size
    assert from_line(to_line(long).encode()).to_json() == long.to_json()


def test_vectors_are_checked_and_go_with_their_rows(tmp_path):
    path = tmp_path / "s.db"
    with closing(Store(path)) as store:
        for index in range(2):
            store.add([Entry(result(index, value=[0.5] * 2000), NOW_S)], 0)
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM results WHERE round = 0")
        assert db.execute("SELECT round FROM vectors").fetchall() == [(1,)]
        db.execute("UPDATE vectors SET data = zeroblob(8000)")
    with pytest.raises(StoreError, match="round 1 is not as it was written"):
        stored(path)
