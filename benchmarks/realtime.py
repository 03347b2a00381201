"""4 nodes at 2 MS/s, with the emulator paced by the wall clock: `comac run --realtime`.

A node whose burst was late or lost is missing from that round, which the presence tones show.
"""

from collections.abc import Iterator

from benchmarks.processes import watch_run
from benchmarks.report import Row, figure, main

NODES = 4


def measure(quick: bool) -> Iterator[Row]:
    run = watch_run(40 if quick else 300, f"--nodes={NODES}", "--realtime")
    missing = sum(NODES - result["nodes"] for result in run.results)
    percent = len(run.results) / run.wall_s / 10
    yield {
        "Rounds that are `ok`": f"{run.ok_percent:.1f} %",
        "Bursts missing": f"{missing} of {NODES * len(run.results)}",
        "One node's share of a core": figure(run.cpu_ms_per_result("node") * percent / NODES, "%"),
        "The fusion center's": figure(run.cpu_ms_per_result("fusion") * percent, "%"),
        "The emulator's": figure(run.cpu_ms_per_result("channel") * percent, "%"),
    }


if __name__ == "__main__":
    main(__doc__, measure)
