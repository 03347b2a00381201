"""Runs the writes of bursts in their order, and remembers whether one was spoilt."""

import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor


class Writer:
    """A write may block while its burst goes out, so on the wall clock a thread does them."""

    def __init__(self, *, threaded: bool) -> None:
        self._thread = ThreadPoolExecutor(1) if threaded else None
        self._pending: deque[tuple[float, Future[None]]] = deque()
        self._spoilt = threading.Event()

    def submit(self, work: Callable[[], None], done_by: float = math.inf) -> None:
        """Do `work` after all that was submitted before. `done_by` is the time of a burst's end."""
        if self._thread:
            self._pending.append((done_by, self._thread.submit(work)))
        else:
            work()

    def mark_spoilt(self) -> None:
        """Note that a burst did not go out whole and on time. Any thread may call this."""
        self._spoilt.set()

    def take_spoilt(self, time: int) -> bool:
        """Say whether a burst was spoilt since the last call, and raise what a write has raised.

        It first waits for the writes of bursts that end by `time`, so that none is reported later.
        """
        while self._pending:
            done_by, write = self._pending[0]
            if done_by > time and not write.done():
                break
            self._pending.popleft()
            write.result()
        spoilt = self._spoilt.is_set()
        if spoilt:
            self._spoilt.clear()
        return spoilt

    def close(self) -> None:
        """Cancel the writes that have not begun, and wait for the one that has."""
        if self._thread:
            self._thread.shutdown(cancel_futures=True)
