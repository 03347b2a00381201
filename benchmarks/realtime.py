"""4 nodes at 2 MS/s, with the emulator paced by the wall clock: `comac run --realtime`.

A node whose burst was late or lost is missing from that round, which the presence tones show.
"""

import re
import tempfile
from collections.abc import Iterator

from benchmarks.processes import watch_run
from benchmarks.report import Figure, main

NODES = 4


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryFile("w+") as log:
        run = watch_run(40 if quick else 300, f"--nodes={NODES}", "--realtime", stderr=log)
        log.seek(0)
        logged = dict(re.findall(r"node (\d+) was late for (\d+)", log.read()))
    missing = sum(NODES - result["nodes"] for result in run.results)
    yield Figure("rounds that are ok", run.ok_percent, "%", at_least=99)
    yield Figure("bursts missing from their round", missing, f"of {NODES * len(run.results)}")
    yield Figure("late bursts that nodes logged, at least", sum(map(int, logged.values())))
    yield Figure("results", len(run.results) / run.wall_s, "a second")
    for title, cpu_s in run.cpu_s.items():
        yield Figure(f"CPU share: {title}", 100 * cpu_s / run.wall_s, "% of a core")


if __name__ == "__main__":
    main(__doc__, measure)
