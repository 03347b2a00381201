"""`killer.py KILLS FOLDER ARGUMENT...` runs `comac ARGUMENT...` again and again, and kills it.

Each run is forked with the imports done, so that the random moments fall in the work itself.
"""

import os
import random
import signal
import sys
import time
from pathlib import Path

import sdr_comac.cli.fusion
import sdr_comac.service.daemon  # noqa: F401
from sdr_comac.cli.main import main


def kill_often(kills, folder, arguments):
    moments = random.Random(9)
    for run in range(kills):
        out = folder / f"run{run:03}.jsonl"
        out.touch()
        if not (pid := os.fork()):
            os.dup2(os.open(out, os.O_WRONLY), 1)
            os._exit(main(arguments))
        try:
            # One run in five dies while it starts, and the others among their rounds.
            deadline = time.monotonic() + 60
            while run % 5 and not out.stat().st_size:
                assert time.monotonic() < deadline, f"run {run} printed nothing"
                time.sleep(0.002)
            time.sleep(moments.uniform(0, 0.15))
        finally:
            os.kill(pid, signal.SIGKILL)
        assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == -signal.SIGKILL


if __name__ == "__main__":
    kill_often(int(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
