"""Starts a network's processes. None can outlive its parent, and each reports bad input to it.

They are all forked. A caller that may have threads must not fork, and has `start_interpreter` start
a fresh Python that does so for it.
"""

import contextlib
import gc
import os
import select
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from functools import partial
from typing import NoReturn

from setproctitle import setproctitle

from sdr_comac.errors import ComacError

STOP_GRACE_S = 5.0


def exit_on_sigterm() -> None:
    """Turn SIGTERM and SIGHUP into an exit that runs every `finally`, and so stops transmitters."""

    def leave(number: int, frame: object) -> NoReturn:
        for each in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(each, signal.SIG_IGN)
        raise SystemExit(0)

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, leave)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(signal.SIGHUP, leave)


def start_interpreter(module: str) -> "subprocess.Popen[bytes]":
    """Run a module, with pipes to its standard input and output. It must end when its input does.

    The working folder is kept off its import path, so that no file there hides a module.
    """
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1"} | os.environ,
    )


class Children:
    """Forks workers. Fifty start in a moment and share the parent's memory, where fifty new
    interpreters would take many seconds. The parent must have no threads when it forks.
    """

    def __init__(self) -> None:
        self.running: dict[int, str] = {}
        self._lifeline, self._lifeline_held = os.pipe()
        self._errors, self._errors_in = os.pipe()

    def start(self, title: str, work: Callable[[], None], close: Iterable[int] = ()) -> int:
        """Fork a child that closes these descriptors and does `work`. Return its process id."""
        sys.stdout.flush()
        sys.stderr.flush()
        gc.freeze()
        held = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
        try:
            pid = os.fork()
            if pid == 0:
                self._be_child(title, work, close, held)
            self.running[pid] = title
        except OSError as error:
            raise ComacError(f"cannot start {title}: {error.strerror}") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, held)
        return pid

    def start_with_pipe(self, title: str, work: Callable[[int], None]) -> tuple[int, int]:
        """Fork a child whose `work` writes to a pipe. Return its process id and the end to read."""
        to_read, to_write = os.pipe()
        try:
            return self.start(title, partial(work, to_write), close=[to_read]), to_read
        except BaseException:
            os.close(to_read)
            raise
        finally:
            os.close(to_write)

    def reap(self) -> dict[int, int]:
        """Return the exit code of each child that has ended; negative for a signal."""
        ended = {}
        for pid in list(self.running):
            done, status = os.waitpid(pid, os.WNOHANG)
            if done:
                ended[pid] = os.waitstatus_to_exitcode(status)
                del self.running[pid]
        return ended

    def error(self) -> str | None:
        """Return the first message that a child left about bad input."""
        if not select.select([self._errors], [], [], 0)[0]:
            return None
        return os.read(self._errors, 1 << 16).split(b"\0")[0].decode(errors="replace")

    def stop(self, pids: Iterable[int]) -> None:
        """Ask these children to stop, and kill those that have not within the grace time."""
        left = self.running.keys() & set(pids)
        for pid in left:
            os.kill(pid, signal.SIGTERM)
            os.kill(pid, signal.SIGCONT)
        deadline_s = time.monotonic() + STOP_GRACE_S
        while left and time.monotonic() < deadline_s:
            time.sleep(0.005)
            left -= self.reap().keys()
        for pid in left:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            del self.running[pid]

    def close(self) -> None:
        """Release the pipes. Any child that is still there then stops by itself."""
        for descriptor in (self._lifeline, self._lifeline_held, self._errors, self._errors_in):
            os.close(descriptor)

    def _be_child(
        self, title: str, work: Callable[[], None], close: Iterable[int], mask: Iterable[int]
    ) -> NoReturn:
        code = 1
        try:
            for descriptor in (self._lifeline_held, self._errors, *close):
                os.close(descriptor)
            os.dup2(2, 1)  # Standard output is the parent's, for results alone.
            setproctitle(f"comac {title}")
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            exit_on_sigterm()
            threading.Thread(target=self._follow_parent, daemon=True).start()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            work()
            code = 0
        except (SystemExit, BrokenPipeError):
            code = 0
        except ComacError as error:
            code = 2
            with contextlib.suppress(OSError):
                os.write(self._errors_in, str(error).encode(errors="replace")[:4000] + b"\0")
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    def _follow_parent(self) -> None:
        os.read(self._lifeline, 1)  # It returns only once the parent is gone, however it went.
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(STOP_GRACE_S)
        os._exit(1)
