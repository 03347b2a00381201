"""The wall time of `submit` to a `comac node` in another process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.report import Row, figure, main, require
from sdr_comac import submit

LENGTHS = (1, 10_000, 1_000_000, 2_000_000)


def measure(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        inbox = Path(folder) / "inbox"
        flags = ["--name", "0", "--inbox", inbox, "--range", "-10", "10", "--state", folder]
        flags += ["--endpoint", f"ipc://{folder}/air"]  # No emulator is needed to take readings.
        command = [sys.executable, "-m", "sdr_comac", "node", *flags]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as node:
            try:
                while not inbox.exists():
                    require(node.poll() is None, "the node has ended")
                    time.sleep(0.1)
                for length in LENGTHS:
                    yield case(inbox, length, 5 if quick else 20)
            finally:
                node.terminate()


def case(inbox: Path, length: int, rounds: int) -> Row:
    update, times_s = np.random.default_rng(1).standard_normal(length, np.float32), []
    for number in range(rounds):
        start_s = time.monotonic()
        submit(inbox, number, update)
        times_s.append(time.monotonic() - start_s)
    return {
        "Components": f"{length:,}",
        "Median": figure(1000 * np.median(times_s), "ms"),
        "Slowest": figure(1000 * max(times_s), "ms"),
    }


if __name__ == "__main__":
    main(__doc__, measure)
