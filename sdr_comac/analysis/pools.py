"""Where jobs run: in this process, in local workers, or on a Dask cluster."""

import contextlib
import logging
import os
import queue
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from sdr_comac.analysis import worker as worker_program
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.section import Section

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10
JOBS_AHEAD = 4
"""Jobs handed out for each worker. Nothing else waits in memory."""

Work: TypeAlias = Callable[[str], str]
"""A module's function that answers one line of text with another."""
Pool: TypeAlias = Callable[[Iterable[str]], Iterator[str]]
"""Runs jobs, and yields their answers in the jobs' order."""


class Workers(Section):
    """Where jobs run: in so many local processes, by default one per core, or on a cluster."""

    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    scheduler: Annotated[str, Field(min_length=1)] | None = None

    def pool(
        self, work: Work, num_jobs: int, jobs_per_worker: int = 1
    ) -> contextlib.AbstractContextManager[Pool]:
        """Open a pool. By default, a local worker is started only for `jobs_per_worker` jobs."""
        if self.scheduler:
            return dask_pool(work, self.scheduler)
        wanted = self.workers or min(available_cores(), num_jobs // jobs_per_worker)
        return local_pool(work, min(wanted, num_jobs))

    def model_post_init(self, context: Any, /) -> None:
        if self.workers and self.scheduler:
            raise ConfigError("--workers counts local processes, so it rules out --scheduler")


def available_cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def local_pool(work: Work, workers: int) -> Iterator[Pool]:
    """Start worker processes, which end when this one does, however it ends. One needs none."""
    if workers <= 1:
        yield lambda texts: map(work, texts)
        return
    idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def ask(text: str) -> str:
        worker = idle.get()
        try:
            return _exchange(worker, text)
        finally:
            idle.put(worker)

    with contextlib.ExitStack() as stack:
        started = [stack.enter_context(_start_worker(work)) for _ in range(workers)]
        threads = ThreadPoolExecutor(workers)
        stack.callback(threads.shutdown, cancel_futures=True)
        for worker in started:
            stack.callback(worker.kill)
            idle.put(worker)
        yield lambda texts: _in_order(
            lambda text: threads.submit(ask, text), texts, lambda: workers
        )


@contextlib.contextmanager
def dask_pool(work: Work, address: str) -> Iterator[Pool]:
    """Connect to a running scheduler, whose workers have this release installed."""
    try:
        import distributed
    except ImportError:
        raise ComacError("--scheduler needs Dask: pip install 'sdr-comac[dask]'") from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ComacError(f"no Dask scheduler answers at {address!r}: {error}") from None

    def run(texts: Iterable[str]) -> Iterator[str]:
        try:
            if not client.nthreads():
                log.warning("the scheduler has no workers yet; waiting for one")
            yield from _in_order(
                lambda text: client.submit(work, text, pure=False),
                texts,
                lambda: sum(client.nthreads().values()),
            )
        except Exception as error:  # Whatever a cluster raises, it is the cluster that failed.
            raise ComacError(f"the Dask cluster at {address!r} failed: {error}") from error

    with client:
        yield run


def _in_order(
    submit: Callable[[str], Any], texts: Iterable[str], count_workers: Callable[[], int]
) -> Iterator[str]:
    pending: deque[Any] = deque()
    ahead = 0
    for number, text in enumerate(texts):
        if number % 64 == 0:  # A cluster may grow.
            ahead = JOBS_AHEAD * max(count_workers(), 1)
        pending.append(submit(text))
        while len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _start_worker(work: Work) -> subprocess.Popen[bytes]:
    """A group of its own keeps Ctrl-C from it, so that only the parent reports the interrupt."""
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        return subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                worker_program.__name__,
                f"{work.__module__}:{work.__name__}",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment,
            process_group=0,
        )
    except OSError as error:
        raise ComacError(f"cannot start a worker: {error.strerror}; try fewer --workers") from None


def _exchange(worker: subprocess.Popen[bytes], text: str) -> str:
    assert worker.stdin is not None
    assert worker.stdout is not None
    try:
        worker.stdin.write(text.encode() + b"\n")
        worker.stdin.flush()
    except (OSError, ValueError):
        with contextlib.suppress(OSError):
            worker.stdin.close()
    answer: bytes = worker.stdout.readline()
    if not answer.endswith(b"\n"):
        raise ComacError(f"a worker ended with code {worker.wait()}; the same command resumes")
    return answer.decode()
