"""50 node processes, and 100 to 1000 pooled nodes, on `lab`: `comac run`, watched from outside."""

from collections.abc import Iterator

from benchmarks.processes import watch_run
from benchmarks.report import Row, figure, main, require

RESULTS = {50: 150, 100: 60, 300: 20, 1000: 10}
"""How many results are timed, by the number of nodes."""


def measure(quick: bool) -> Iterator[Row]:
    for nodes, count in list(RESULTS.items())[: -1 if quick else None]:
        run = watch_run(count // 4 if quick else count, f"--nodes={nodes}")
        require(all(result["value"] is not None for result in run.results), "results have failed")
        yield {
            "Nodes": str(nodes),
            "Node processes": str(sum(title.startswith("node") for title in run.cpu_s)),
            "Results per second": figure(len(run.results) / run.wall_s),
            "CPU per result": figure(run.cpu_ms_per_result(), "ms"),
            "The emulator's part": figure(run.cpu_ms_per_result("channel"), "ms"),
            "Memory": figure(run.pss_mb, "MB"),
            "To the first result": figure(run.startup_s, "s"),
        }


if __name__ == "__main__":
    main(__doc__, measure)
