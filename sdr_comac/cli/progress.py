"""How far a study or a sweep is, and the time that is left."""

import logging
import sys
import time

import rich.progress
from rich.console import Console

log = logging.getLogger(__name__)

REDRAW_S, LOG_EVERY_S = 0.1, 10.0


class Progress:
    """A bar on a terminal, and an occasional line of log elsewhere. It starts no thread."""

    def __init__(self, title: str) -> None:
        self._bar = rich.progress.Progress(
            title,
            rich.progress.BarColumn(),
            "{task.description}",
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not sys.stderr.isatty(),
        )
        self._title, self._task = title, self._bar.add_task("", total=None)
        self._next_s = time.monotonic() + (LOG_EVERY_S if self._bar.disable else 0.0)
        self._start: tuple[float, int] | None = None

    def show(self, done: int, total: int) -> None:
        """Say how far the work is. What was done before the first call took no time here."""
        now_s = time.monotonic()
        start_s, done_before = self._start = self._start or (now_s, done)
        if now_s < self._next_s:
            return
        self._next_s = now_s + (LOG_EVERY_S if self._bar.disable else REDRAW_S)
        text = f"{100 * done // total} %"
        if done_before < done < total:
            left_s = (now_s - start_s) * (total - done) / (done - done_before)
            text += f", about {duration(left_s)} left"
        if self._bar.disable:
            log.info("%s: %s", self._title, text)
        else:
            self._bar.start()
            self._bar.update(
                self._task, description=text, completed=done, total=total, refresh=True
            )

    def close(self) -> None:
        """Take the bar off the screen, until the next `show`."""
        if not self._bar.disable:
            self._bar.stop()
            self._next_s = 0.0


def duration(time_s: float) -> str:
    """Word a rough time.

    >>> duration(42.4), duration(300), duration(9000)
    ('42 s', '5 min', '2.5 h')
    """
    if time_s < 100:
        return f"{time_s:.0f} s"
    if time_s < 6000:
        return f"{time_s / 60:.0f} min"
    return f"{time_s / 3600:.1f} h"
