"""A local worker. Run as a module, it answers each line of its input with `MODULE:FUNCTION`."""

import os
import pkgutil
import queue
import sys
import threading

from sdr_comac import __version__
from sdr_comac.errors import ComacError


def check_release(release: str) -> None:
    """Refuse a job from another release, whose results would differ."""
    if release != __version__:
        raise ComacError(f"a worker has sdr-comac {__version__}, but its job is from {release}")


def serve(name: str) -> None:
    """Answer until the input ends. That stops even a job: the parent is gone."""
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever a user's code prints is no answer.

    def listen() -> None:
        for line in sys.stdin:
            if line.endswith("\n"):
                jobs.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    work = pkgutil.resolve_name(name)
    while True:
        answer = work(jobs.get())
        try:
            print(answer, file=answers, flush=True)
        except BrokenPipeError:
            os._exit(0)


if __name__ == "__main__":
    serve(sys.argv[1])
