"""100 to 1000 pooled nodes on `lab` with 1000 symbols: `comac run`, watched from outside.

Growth is linear or better if a node costs no more among 1000 than among 100. `--quick` stops at
300, as calibrating 1000 takes minutes.
"""

from collections.abc import Iterator

from benchmarks.processes import watch_run
from benchmarks.report import Figure, main, require

SIZES = (100, 300, 1000)
LINEAR = 1.25
"""The growth of a node's cost that still counts as none, given the noise in CPU time."""


def measure(quick: bool) -> Iterator[Figure]:
    cpu_ms, memory_mb = [], []
    sizes = SIZES[:-1] if quick else SIZES
    for nodes in sizes:
        run, largest = watch_run(5 if quick else 20, f"--nodes={nodes}"), nodes == SIZES[-1]
        require(all(result["value"] is not None for result in run.results), "results have failed")
        rate = len(run.results) / run.wall_s
        yield Figure(f"{nodes} nodes: results", rate, "a second", at_least=1 if largest else None)
        yield Figure("  results that are ok", run.ok_percent, "%")
        yield Figure("  CPU time of a result", run.cpu_ms_a_result(), "ms")
        yield Figure("    of that, the emulator", run.cpu_ms_a_result("channel"), "ms")
        yield Figure("  memory (PSS)", run.pss_mb, "MB", at_most=2000 if largest else None)
        yield Figure("  start-up, to the first result", run.startup_s, "s")
        cpu_ms.append(run.cpu_ms_a_result() / nodes)
        memory_mb.append(run.pss_mb / nodes)
    for name, costs in (("CPU time", cpu_ms), ("memory", memory_mb)):
        growth = costs[-1] / costs[0]
        yield Figure(
            f"a node's {name}, among {sizes[-1]} over {sizes[0]}", growth, "times", at_most=LINEAR
        )


if __name__ == "__main__":
    main(__doc__, measure)
