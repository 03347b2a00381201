"""Runs a flowgraph at each point of a grid, and writes the folder of its results."""

import logging
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from sdr_comac.analysis.pools import Workers
from sdr_comac.analysis.studies import Row
from sdr_comac.analysis.sweep.folder import Folder
from sdr_comac.analysis.sweep.grid import Point
from sdr_comac.analysis.sweep.manifest import manifest_of
from sdr_comac.analysis.sweep.prediction import predicted_errors
from sdr_comac.analysis.sweep.readings import KnownReadings
from sdr_comac.analysis.sweep.summary import Summary, summarise
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.radios import check_radios
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.launcher.measure import Run, results_of, simulate_job
from sdr_comac.launcher.roster import Roster
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.sources import MembersColumns, check_sources
from sdr_comac.readings import open_table
from sdr_comac.result import Result
from sdr_comac.service.records import RESULT_COLUMNS, Entry

log = logging.getLogger(__name__)

DEFAULT_ROUNDS = 200
"""An rms error of so many results is good to 10 %, at 95 % confidence."""
MAX_RESULTS_PER_POINT = 1_000_000


class Sweep:
    """A grid whose every point has been checked. Nothing is started until `run`."""

    def __init__(self, points: Sequence[Point], folder: Path) -> None:
        self._spec, self._folder = points[0].flowgraph.sweep, Folder(folder)
        self._unit, self._open_table = points[0].flowgraph.network.unit, cache(open_table)
        self._runs: list[list[Run]] = []
        for point in points:
            try:
                self._runs.append(self._runs_of(point))
            except ConfigError as error:
                raise point.blame(error) from None

    def run(
        self, workers: Workers, progress: Callable[[int, int], None] = lambda done, total: None
    ) -> Generator[Summary, None, None]:
        """Yield each point's summaries once it is done. `progress` counts results, of a total."""
        folder, runs = self._folder, [run for of_point in self._runs for run in of_point]
        if not all(run.in_one_process for run in runs):
            if workers.scheduler:
                raise ConfigError(
                    "--scheduler runs only the emulator's own radios, with no board, live sensor, "
                    "service or real time"
                )
            workers = Workers(workers=1)  # A pool has threads, and a network is forked.
        with folder.claimed(
            manifest_of((each[0].point, [run.readings for run in each]) for each in self._runs)
        ):
            left = {r.name: r for r in runs if folder.complete(r.name, r.num_results) is None}
            total = sum(run.num_results for run in runs)
            done = total - sum(run.num_results for run in left.values())
            if done:
                log.info("%s has %d %% of this sweep already", folder.path, 100 * done // total)
            progress(done, total)

            def advance() -> None:
                nonlocal done
                progress(done := done + 1, total)

            pooled, summaries = [run for run in left.values() if run.in_one_process], []
            with workers.pool(simulate_job, len(pooled)) as pool:
                answers = pool(run.job() for run in pooled)
                for of_point in self._runs:
                    for run in (run for run in of_point if run.name in left):
                        try:
                            self._make(run, answers, advance)
                        except ComacError as error:
                            raise run.point.blame(error) from None
                    summaries += (new := self._summaries(of_point))
                    yield from new
            self._write(summaries)

    def _runs_of(self, point: Point) -> list[Run]:
        graph, spec, table = point.flowgraph, self._spec, None
        file = self._open_table(graph.readings) if graph.readings.file else None
        roster = Roster.of(graph, file.names if file else ())
        graph = graph.with_network(nodes=len(roster.members))
        setup = Setup.of(graph, with_readings=False)
        graph, length = setup.flowgraph, setup.schemes[0].aggregate.length
        check_radios(graph)
        rounds = graph.network.rounds or DEFAULT_ROUNDS
        if file:
            if spec.uniform:
                raise ConfigError("--uniform draws the readings, so it rules out --readings")
            readings = MembersColumns(file, roster)
            check_sources(replace(setup, roster=roster, readings=readings), range(graph.num_nodes))
            count = min(graph.network.rounds or file.num_rounds, file.num_rounds)
            table = np.array([readings.row(index) for index in range(count)])
            rounds = graph.network.rounds or len(table)
        made_up = not (
            spec.uniform or all(graph.node_spec(k).source for k in range(graph.num_nodes))
        )
        if (length or 1) > 1 and made_up:
            raise ConfigError("a function of vectors needs --uniform, or a `source` for each node")
        if rounds * spec.seeds > MAX_RESULTS_PER_POINT:
            raise ConfigError(f"a point may have {MAX_RESULTS_PER_POINT} rounds over all seeds")
        if spec.warm_up >= rounds:
            raise ConfigError(f"--warm-up {spec.warm_up} leaves none of the {rounds} rounds")
        seeds = range(graph.network.seed, graph.network.seed + spec.seeds)
        graphs = (graph.with_network(seed=seed, rounds=rounds) for seed in seeds)
        return [Run(point, KnownReadings(each, table, length)) for each in graphs]

    def _make(self, run: Run, answers: Iterator[str], advance: Callable[[], None]) -> None:
        """Make a run. What cannot be repeated is kept, and only its other rounds are run."""
        if run.in_one_process:
            self._folder.keep(run.name, [], results_of(next(answers)), advance)
            return
        functions = len(run.flowgraph.network.function)
        earlier = [] if run.repeatable else self._folder.begun(run.name)
        first = min(len(earlier), run.num_results - 1) // functions
        for _ in (earlier := earlier[: first * functions]):
            advance()
        self._rest(run.flowgraph)
        with closing(run.as_processes(first)) as results:
            self._folder.keep(run.name, earlier, results, advance)

    def _rest(self, flowgraph: Flowgraph) -> None:
        """A new network knows nothing of the last one's final result, so pay for that here."""
        share = min(radio.duty_limit for radio in flowgraph.radios())
        on_the_clock = flowgraph.channel.realtime or not flowgraph.emulated
        if on_the_clock and (last := self._folder.last_result()):
            rest_s = last[1].air_time_s * (1 / share - 1)
            if (wait_s := min(last[0] + rest_s - time.time(), rest_s)) > 0:
                log.info("resting for %.1f s, to keep to the duty cycle", wait_s)
                time.sleep(wait_s)

    def _results(self, run: Run) -> list[Result]:
        results = self._folder.complete(run.name, run.num_results)
        if results is None:
            raise ComacError(f"{run.name} has ended early; the same command goes on with it")
        return results

    def _summaries(self, runs: list[Run]) -> list[Summary]:
        results = [r for run in runs for r in self._results(run) if r.round >= self._spec.warm_up]
        predicted = predicted_errors([run.readings for run in runs])
        return [
            summarise(runs[0].point.values, results[number :: len(predicted)], errors)
            for number, errors in enumerate(predicted)
        ]

    def _write(self, summaries: list[Summary]) -> None:
        from sdr_comac.analysis.sweep.figures import Figures, by_function, thresholds

        folder, error = self._folder, self._spec.error
        folder.write_table(
            "results.csv",
            (
                run.point.values | {"seed": run.flowgraph.network.seed} | row
                for of_point in self._runs
                for run in of_point
                for result in self._results(run)
                for row in _rows_of(result)
            ),
        )
        folder.write_table("summary.csv", (each.row(error) for each in summaries))
        folder.write_table(
            "outage.csv",
            (
                each.values | {"function": function, "error": float(at)} | row
                for function, group in by_function(summaries).items()
                for errors in [thresholds(group)]
                for each in group
                for at, row in zip(errors, each.outage_rows(errors), strict=True)
            ),
        )
        figures = Figures(self._spec.axes, summaries, self._unit)
        with folder.replacing(folder.path / "error.png") as draft:
            figures.error(draft)
        with folder.replacing(folder.path / "outage.png") as draft:
            figures.outage(draft, error)


def _rows_of(result: Result) -> Iterator[Row]:
    """Yield a row per component. `symbols` and `nodes` get other names, as they may be swept."""
    renamed = {"symbols": "spent_symbols", "nodes": "heard_nodes"}
    for cells in Entry(result, 0.0).rows():
        pairs = zip(RESULT_COLUMNS, cells, strict=True)
        yield {renamed.get(key, key): cell for key, cell in pairs if key != "time"}
