"""A seed's result is the same on any workers and after any interruption."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from sdr_comac.analysis import jobs, pools, runner
from sdr_comac.analysis.runner import Runner
from sdr_comac.analysis.scenario import Scenario
from sdr_comac.analysis.studies import OutageStudy
from sdr_comac.cli import progress
from sdr_comac.errors import ComacError

STUDY = "study tdma --nodes 25 --snr-db 0,10 --epsilon 0.01 --trials 9000 --seed 5"
ENDLESS = "study outage --nodes 250 --trials 1000000000 --workers 2"


def parts(snr_db=20.0, epsilon=0.01):
    """Two parts, of 4 and 8 chunks at 500 trials."""
    scenarios = [Scenario(nodes=2, symbols=symbols, uniform=(1, 30)) for symbols in (4096, 8192)]
    return [OutageStudy(scenario=s, snr_db=snr_db, epsilon=(epsilon,)).part() for s in scenarios]


def run(some=None, stop_at=None, **keys):
    """Return the sums, or None if stopped, and the chunk that the run began at."""
    seen = []

    def progress(done, total):
        seen.append(done)
        if done == stop_at:
            raise KeyboardInterrupt

    try:
        totals = Runner(**{"trials": 500, "workers": 1} | keys).run(some or parts(), progress)
    except KeyboardInterrupt:
        return None, seen[0]
    return [sums.sums.tolist() for sums in totals], seen[0]


def wait_for(condition):
    deadline_s = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_number_of_workers_changes_no_bit():
    sums, _ = run()
    assert [part[0][0] for part in sums] == [500, 500]
    assert run(workers=3)[0] == sums != run(seed=1)[0]


def test_chunks_are_independent_draws():
    first, second = (
        jobs.run_job(jobs.Job(part=parts()[0], seed=seed, chunk=chunk, trials=3).model_dump_json())
        for seed, chunk in ((0, 1), (1, 0))
    )
    assert first != second


@pytest.mark.parametrize("stops", [(1,), (4,), (3, 9), (12,)])
def test_an_interrupted_study_resumes_to_the_same_bits(cache, stops):
    whole, _ = run()
    for stop_at in stops:
        run(stop_at=stop_at)
    assert run() == (whole, stops[-1])
    assert not list(cache.glob("*"))


@pytest.mark.parametrize(
    "other",
    [{"seed": 1}, {"trials": 499}, {"some": parts(snr_db=21)}, {"some": parts(epsilon=0.02)}],
)
def test_another_studys_checkpoint_is_neither_used_nor_lost(tmp_path, other):
    run(stop_at=2, checkpoint=tmp_path)
    assert run(**other, stop_at=1, checkpoint=tmp_path)[1] == 0
    assert run(stop_at=3, checkpoint=tmp_path)[1] == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:50],
        lambda text: "",
        lambda text: "[1]",
        lambda text: text.replace('"chunks": 2', '"chunks": 3'),
        lambda text: text.replace('"study": "', '"study": "0'),
    ],
)
def test_a_damaged_checkpoint_is_not_used(cache, caplog, damage):
    run(stop_at=2)
    (path,) = cache.iterdir()
    path.write_text(damage(path.read_text()))
    assert run(stop_at=1)[1] == 0
    assert "damaged" in caplog.text


def test_a_checkpoint_of_release_0_2_0_resumes(tmp_path, monkeypatch):
    [stored] = Path(__file__).with_name("released").glob("study-*.json")
    shutil.copy(stored, tmp_path)
    monkeypatch.setattr(np, "__version__", "2.4.6")  # It is a part of the study's identity.
    (first, second), begun = run(checkpoint=tmp_path)
    assert (begun, second[0][0]) == (6, 500)
    assert first == json.loads(stored.read_text())["tallies"][0]


def test_a_newer_checkpoint_is_left_alone(cache):
    run(stop_at=2)
    (path,) = cache.iterdir()
    path.write_text('{"version": 2}')
    with pytest.raises(ComacError, match="newer release"):
        run()
    assert path.read_text() == '{"version": 2}'


def test_a_cache_that_cannot_be_written_does_not_stop_a_study(monkeypatch, caplog):
    whole, _ = run()
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr(runner, "SAVE_EVERY_S", 0.0)
    assert run()[0] == whole
    assert caplog.text.count("cannot write") == 1


def test_jobs_are_made_only_as_they_are_needed():
    assert run(trials=10**12, stop_at=3, workers=2) == (None, 0)


@pytest.mark.parametrize("end", ["ctrl-c", "kill", "dead worker"])
def test_no_worker_outlives_the_command(start_comac, cache, end):
    study = start_comac(ENDLESS)
    (path,) = wait_for(lambda: list(cache.glob("*.json")))
    workers = psutil.Process(study.pid).children(recursive=True)
    assert len(workers) == 2
    if end == "ctrl-c":
        os.killpg(study.pid, signal.SIGINT)
    else:
        (study if end == "kill" else workers[0]).kill()
    _, errors = study.communicate(timeout=60)
    wait_for(lambda: all(map(is_gone, workers)))
    assert study.returncode == {"ctrl-c": 130, "kill": -signal.SIGKILL, "dead worker": 2}[end]
    assert "Traceback" not in errors
    assert np.array(json.loads(path.read_text())["tallies"])[0, 0, 0] > 0


def noisy_square(number):
    os.write(1, b"a user's print\n")
    if number < 0:
        raise ComacError("no negative numbers")
    return number**2


def test_a_workers_output_is_no_data_and_its_error_is_the_commands(capfd):
    with pools.Workers(workers=2).pool(9) as pool:
        assert list(pool(noisy_square, range(9))) == [number**2 for number in range(9)]
        with pytest.raises(ComacError, match="no negative numbers"):
            list(pool(noisy_square, [-1]))
    out, err = capfd.readouterr()
    assert (out, err.count("print")) == ("", 10)


def test_the_time_left_follows_from_this_sittings_pace(monkeypatch, caplog):
    clock_s = iter([0.0, 0.0, 60.0])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock_s)))
    caplog.set_level("INFO", "sdr_comac")
    shown = progress.Progress("sweeping")
    shown.show(50, 100)
    shown.show(60, 100)
    assert caplog.messages == ["sweeping: 60 %, about 4 min left"]


@pytest.fixture
def scheduler(tmp_path):
    """A real scheduler and two worker processes, all on loopback."""
    distributed = pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    meeting = ["--scheduler-file", str(file)]
    worker = ["dask_worker", "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{name}", *flags, *loopback, *meeting]
        )
        for name, *flags in (["dask_scheduler", "--port", "0"], worker, worker)
    ]
    try:
        wait_for(file.exists)
        with distributed.Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_local_result(rows_of, scheduler):
    remote = rows_of(f"{STUDY} --scheduler {scheduler.scheduler.address}")
    assert remote == rows_of(f"{STUDY} --workers 1")
    executed = scheduler.run(lambda dask_worker: (os.getpid(), dask_worker.state.executed_count))
    assert len({pid for pid, _ in executed.values()} - {os.getpid()}) == 2
    assert all(count > 0 for _, count in executed.values())


def test_a_dask_cluster_gives_a_sweeps_local_result(rows_of, scheduler, tmp_path):
    sweep = f"sweep --channel ideal --nodes 2 --rounds 3 --over seed=1,2 --out {tmp_path}/"
    remote = rows_of(f"{sweep}remote --scheduler {scheduler.scheduler.address}")
    assert remote == rows_of(f"{sweep}local --workers 1")
    assert sum(scheduler.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 2


def test_a_scheduler_that_does_not_answer_is_named(refusal, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert address in refusal(f"{STUDY} --scheduler {address}")


def test_without_dask_the_extra_is_named(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "sdr-comac[dask]" in refusal(f"{STUDY} --scheduler tcp://127.0.0.1:1")


def test_a_worker_of_another_release_refuses():
    job = jobs.Job(release="0.0.1", part=parts()[0], seed=0, chunk=0, trials=1)
    with pytest.raises(ComacError, match=r"0\.0\.1"):
        jobs.run_job(job.model_dump_json())
