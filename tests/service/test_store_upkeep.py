"""A store over its life: upgraded, pruned, locked, removed, and opened by the wrong network."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from sdr_comac.service.records import Entry, NodeRecord
from sdr_comac.service.store import Store, StoreError, StoreReader, format, writer
from tests.service.harness import NOW_S, get, result, rig, wait_for
from tests.service.test_store import execute, read

RELEASED = Path(__file__).parents[1] / "released" / "86ef3d7"
DAY_S = 86_400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.db"


def rounds_in(path):
    return [entry.result.round for entry in read(path)]


def dump(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def test_a_version_1_store_is_upgraded_whole_and_then_has_one_owner(path):
    shutil.copy(RELEASED / "store.db", path)
    with closing(StoreReader(path)) as reader:
        nodes = reader.nodes()
    assert dump(path)[0] == 1, "reading changes nothing"
    with closing(Store(path, "fixture", ["south", "new"])) as store:
        assert (store.next_round, store.nodes) == (15, nodes)
    assert dump(path)[0] == 2
    assert [e.to_json() for e in read(path)] == (RELEASED / "store.jsonl").read_text().splitlines()
    with pytest.raises(StoreError, match="another network, 'fixture'"):
        Store(path, "other", ["south"])
    execute(path, "UPDATE state SET network = NULL")
    Store(path, "other", ["south"]).close()


def test_an_upgrade_that_fails_leaves_version_1(path, monkeypatch):
    shutil.copy(RELEASED / "store.db", path)
    before, (first, second) = dump(path), format._MIGRATIONS
    monkeypatch.setattr(format, "_MIGRATIONS", (first, second + "SELECT no_such_column;"))
    with pytest.raises(StoreError):
        Store(path)
    assert dump(path) == before


@pytest.mark.parametrize("made_by", ["version 1", "comac", "theirs"])
def test_another_networks_store_is_refused_and_left_as_it_is(path, made_by):
    if made_by == "version 1":
        shutil.copy(RELEASED / "store.db", path)
    else:
        with rig(
            names=list("abc" if made_by == "comac" else "xyz"), name=made_by, service__store=path
        ) as other:
            other.run(1)
    before = path.read_bytes()
    with (
        pytest.raises(StoreError, match="another network"),
        rig(names=list("xyz"), service__store=path),
    ):
        pass
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_nodes_that_had_no_names_may_be_given_some(path):
    for names in (None, list("abc")):
        with rig(names=names, service__store=path) as network:
            network.run(1)
    assert rounds_in(path) == [0, 1]


def test_calibration_follows_the_name(path):
    with closing(Store(path)) as store:
        store.add([], 0, [NodeRecord(k, name, k + 1.0, k, 0.0) for k, name in enumerate("abc")])
    with rig(3, "lab", ["c", "new", "a"], service__store=path) as network:
        known = [
            (r.name, r.correction_db, r.last_round) for r in network.daemon.monitor.node_records()
        ]
    assert known == [("c", pytest.approx(3), 2), ("new", None, None), ("a", pytest.approx(1), 0)]


@pytest.mark.parametrize("endings", [[""], ["-wal"], ["-lock"], ["", "-wal", "-shm", "-lock"]])
def test_results_are_stored_again_after_files_are_removed(path, endings, caplog):
    with rig(service__store=path) as network:
        network.run(2)
        for ending in endings:
            Path(f"{path}{ending}").unlink()
        network.run(2)
        assert rounds_in(path) == ([2, 3] if "" in endings else [0, 1, 2, 3])
    assert caplog.text.count("removed or replaced") == 1
    with closing(Store(path)) as store:
        assert (store.next_round, len(store.nodes)) == (4, 3)


def test_a_store_that_is_moved_aside_is_whole(path):
    with rig(service__store=path) as network:
        network.run(2)
        moved = path.rename(path.with_name("old.db"))
        network.run(1)
    assert (rounds_in(moved), rounds_in(path)) == ([0, 1], [2])


def test_a_store_whose_folder_is_gone_stops_the_rounds(tmp_path):
    (folder := tmp_path / "folder").mkdir()
    with rig(service__store=folder / "s.db") as network:
        network.run(1)
        shutil.rmtree(folder)
        with pytest.raises(StoreError, match="No such file"):
            network.run(1)


def test_rounds_wait_for_a_write_lock_and_a_stop_does_not(processes, path):
    graph = processes.flowgraph("network.interval_s = 0.05")
    processes.air(graph)
    fusion = processes.comac("fusion", graph, "--json", "--store", path, "--http", "127.0.0.1:0")
    health = fusion.logged(r"http://\S+") + "healthz"
    with closing(sqlite3.connect(path, isolation_level=None, timeout=60)) as db:
        for _ in range(2):
            db.rollback()
            fusion.next_result(status="ok")
            db.execute("BEGIN IMMEDIATE")
            wait_for(lambda: "write lock" in get(health)[1])
            assert get(health)[0] == 503
        fusion.popen.terminate()
        assert fusion.wait() == 0
    assert fusion.log.count("the rounds wait") == 2
    assert [json.loads(entry.to_json()) for entry in read(path)] == fusion.results()
    assert rounds_in(path) == list(range(len(fusion.results())))


def test_retention_deletes_old_results_a_few_at_a_time(path, host, monkeypatch):
    monkeypatch.setattr(writer, "PRUNE_ROWS", 3)
    ages_days = [-400, 9, 8, 7, 6, 5, 2.5, 1]  # The first is from a clock that was wrong.
    with closing(Store(path)) as store:
        for index, age in enumerate(ages_days):
            store.add([Entry(result(index), NOW_S - age * DAY_S)], 0)
    with closing(Store(path, retention_days=3)) as store:
        for host.elapsed_s, left in ((0, [4, 5, 6, 7]), (1, [6, 7]), (2, [6, 7]), (DAY_S, [7])):
            store.add([], 0)
            assert rounds_in(path) == [0, *left]
        assert store.next_round == 8


@pytest.mark.parametrize("restart", [False, True])
def test_a_clock_that_leaps_a_year_deletes_nothing(path, host, restart):
    store = Store(path, retention_days=3)
    store.add([Entry(result(0), NOW_S)], 0)
    host.error_s = 365 * DAY_S
    if restart:
        store.close()
        store = Store(path, retention_days=3)
    with closing(store):
        store.add([Entry(result(1), host.time())], 0)
    assert rounds_in(path) == [0, 1]


def test_thinning_keeps_a_lone_failure_and_does_not_read_the_whole_store(path):
    count, step_s = 20_000, 2048
    entries = [Entry(result(k, status="failed" if k == 777 else "ok"), k) for k in range(count)]
    with closing(Store(path)) as store:
        store.add(entries, 0)
    with closing(StoreReader(path)) as reader:
        instructions = []
        reader._db.set_progress_handler(lambda: instructions.append(1), 1)
        found = reader.thinned("mean", 0, count, step_s)
        assert found == [entries[k] for k in (777, *range(step_s - 1, count, step_s), -1)]
        assert reader.newest("mean", 3, 779) == entries[776:779]
        assert (reader.first_time_s("mean"), reader.newest("max", 3, count)) == (0, [])
        assert len(instructions) < count / 4
