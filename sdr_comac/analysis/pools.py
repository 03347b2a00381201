"""Where jobs run: in this process, in local workers, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Annotated, Any, TypeAlias

from pydantic import Field

from sdr_comac import __version__
from sdr_comac.common.section import Section
from sdr_comac.errors import ComacError, ConfigError

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10
JOBS_AHEAD = 4
"""Jobs handed out for each worker. Nothing else waits in memory."""
ANSWER_GRACE_S = 1.0
"""What a worker that is to end gets to finish an answer. Half of one would hang the pool."""

Pool: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like `map`: calls a module's function on each job, and yields the answers in the jobs' order."""

_in_a_job = threading.Event()


class Workers(Section):
    """Where jobs run.

    Attributes:
        workers: How many local processes; by default one for each core.
        scheduler: The address of a Dask cluster to run on instead.
    """

    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    scheduler: Annotated[str, Field(min_length=1)] | None = None

    def pool(self, num_jobs: int) -> contextlib.AbstractContextManager[Pool]:
        """Open a pool for so many jobs."""
        if self.scheduler:
            return dask_pool(self.scheduler)
        workers = min(self.workers or len(os.sched_getaffinity(0)), num_jobs)
        return local_pool(workers) if workers > 1 else contextlib.nullcontext(map)

    def model_post_init(self, context: Any, /) -> None:
        if self.workers and self.scheduler:
            raise ConfigError("--workers counts local processes, so it rules out --scheduler")


def check_release(release: str) -> None:
    """Refuse a job from another release, whose results would differ."""
    if release != __version__:
        raise ComacError(f"a worker has sdr-comac {__version__}, but its job is from {release}")


@contextlib.contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Fork workers, which end with this block or with this process, however that ends."""
    context = multiprocessing.get_context("fork")
    watched, lifeline = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(workers, context, _start_worker, (watched, lifeline))

    def run(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        try:
            yield from _in_order(lambda job: submit(work, job), jobs, lambda: workers)
        except BrokenProcessPool:
            raise ComacError("a worker was killed; if memory is short, lower --workers") from None

    def submit(work: Callable[[Any], Any], job: Any) -> Any:
        try:
            return executor.submit(_do_job, work, job)
        except OSError as error:
            raise ComacError(f"cannot start a worker: {error.strerror}; lower --workers") from None

    with watched, executor, lifeline:
        yield run


def _start_worker(watched: Connection, lifeline: Connection) -> None:
    """Only the parent reports Ctrl-C and progress, and only it writes to standard output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.INFO)
    os.dup2(2, 1)
    lifeline.close()

    def end_with_the_lifeline() -> None:
        watched.poll(None)
        _in_a_job.wait(ANSWER_GRACE_S)
        os._exit(0)

    threading.Thread(target=end_with_the_lifeline, daemon=True).start()


def _do_job(work: Callable[[Any], Any], job: Any) -> Any:
    _in_a_job.set()
    try:
        return work(job)
    finally:
        _in_a_job.clear()


@contextlib.contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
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

    def run(work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        try:
            if not client.nthreads():
                log.warning("the scheduler has no workers yet; waiting for one")
            yield from _in_order(
                lambda job: client.submit(work, job, pure=False),
                jobs,
                lambda: sum(client.nthreads().values()),
            )
        except Exception as error:  # Whatever a cluster raises, it is the cluster that failed.
            raise ComacError(f"the Dask cluster at {address!r} failed: {error}") from error

    with client:
        yield run


def _in_order(
    submit: Callable[[Any], Any], jobs: Iterable[Any], count_workers: Callable[[], int]
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    ahead = 0
    for number, job in enumerate(jobs):
        if number % 64 == 0:  # A cluster may grow.
            ahead = JOBS_AHEAD * max(count_workers(), 1)
        pending.append(submit(job))
        while len(pending) >= ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
