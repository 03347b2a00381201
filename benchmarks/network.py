"""50 node processes on `lab` with 1000 symbols: `comac run`, watched from outside."""

from collections.abc import Iterator

from benchmarks.processes import watch_run
from benchmarks.report import Figure, main, require

NODES = 50


def measure(quick: bool) -> Iterator[Figure]:
    run = watch_run(40 if quick else 300, f"--nodes={NODES}")
    require(sum(title.startswith("node") for title in run.cpu_s) == NODES, "nodes were pooled")
    require(all(result["value"] is not None for result in run.results), "results have failed")
    yield Figure("results, steady state", len(run.results) / run.wall_s, "a second", at_least=10)
    yield Figure("results that are ok", run.ok_percent, "%")
    yield Figure("start-up, to the first result", run.startup_s, "s")
    yield Figure("CPU time of a result", run.cpu_ms_a_result(), "ms")
    for title, name in (
        ("node", "all nodes"),
        ("channel", "emulator"),
        ("fusion", "fusion center"),
    ):
        yield Figure(f"  {name}", run.cpu_ms_a_result(title), "ms")
    yield Figure("memory of all processes (PSS)", run.pss_mb, "MB")


if __name__ == "__main__":
    main(__doc__, measure)
