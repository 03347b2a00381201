"""Runs a flowgraph at each point of a grid, and writes the folder of its results."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from sdr_comac.analysis.pools import Workers
from sdr_comac.analysis.resuming import ShowProgress, resumed
from sdr_comac.analysis.studies import Row
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.radios import check_radios
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.launcher.roster import Roster
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.sources import MembersColumns, check_sources
from sdr_comac.readings import open_table
from sdr_comac.result import Result
from sdr_comac.service.records import RESULT_COLUMNS, Entry
from sdr_comac.sweep.folder import Folder
from sdr_comac.sweep.grid import Point
from sdr_comac.sweep.manifest import manifest_of, unset_keys
from sdr_comac.sweep.prediction import predicted_errors
from sdr_comac.sweep.readings import KnownReadings
from sdr_comac.sweep.run import Run, results_of, simulate_job
from sdr_comac.sweep.summary import Summary, summarise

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
        self, workers: Workers, progress: ShowProgress = lambda done, total: None
    ) -> Generator[Summary, None, None]:
        """Yield each point's summaries once it is done."""
        folder, runs = self._folder, [run for of_point in self._runs for run in of_point]
        if not all(run.in_one_process for run in runs):
            if workers.scheduler:
                raise ConfigError(
                    "--scheduler runs only the emulator's own radios, with no board, live sensor, "
                    "service or real time"
                )
            workers = Workers(workers=1)  # A pool has threads, and a network is forked.
        manifest = manifest_of((each[0].point, [r.readings for r in each]) for each in self._runs)
        with folder.claimed(manifest, unset_keys([each[0].flowgraph for each in self._runs])):
            left = {r.name: r for r in runs if folder.complete(r.name, r.num_results) is None}
            pooled, summaries = [run for run in left.values() if run.in_one_process], []
            total = _work(runs)
            with (
                resumed(folder.path, total - _work(left.values()), total, progress) as advance,
                workers.pool(len(pooled)) as pool,
            ):
                answers = pool(simulate_job, (run.job() for run in pooled))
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

    def _make(self, run: Run, answers: Iterator[str], advance: Callable[[int], None]) -> None:
        """Make a run. What cannot be repeated is kept, and only its other rounds are run."""
        if run.in_one_process:
            results, energies = results_of(next(answers))
            self._folder.keep_energies(run.name, energies)
            self._folder.keep(run.name, results, [])
            advance(_work([run]))
            return
        functions = len(run.flowgraph.network.function)
        begun = [] if run.repeatable else self._folder.begun(run.name)
        first = min(len(begun), run.num_results - 1) // functions
        earlier = begun[: first * functions]
        advance(len(earlier) * run.work_per_result)
        self._rest(run.flowgraph)
        with closing(run.as_processes(first)) as more:
            self._folder.keep(run.name, earlier, more, lambda: advance(run.work_per_result))

    def _rest(self, flowgraph: Flowgraph) -> None:
        """A new network knows nothing of the last one's final result, so pay for that here."""
        share = min(radio.duty_limit for radio in flowgraph.radios())
        on_the_clock = flowgraph.channel.realtime or not flowgraph.emulated
        if on_the_clock and (last := self._folder.last_result()):
            rest_s = last[1].air_time_s * (1 / share - 1)
            if (wait_s := min(last[0] + rest_s - time.time(), rest_s)) > 0:
                log.info("resting for %.1f s, to keep to the duty cycle", wait_s)
                time.sleep(wait_s)

    def _results(self, run: Run) -> list[tuple[Result, float | None]]:
        """Return a run's results, each with its energy."""
        results = self._folder.complete(run.name, run.num_results)
        if results is None:
            raise ComacError(f"{run.name} has ended early; the same command goes on with it")
        return list(zip(results, self._folder.energies(run.name, len(results)), strict=True))

    def _summaries(self, runs: list[Run]) -> list[Summary]:
        warm_up, summaries = self._spec.warm_up, []
        pairs = [pair for run in runs for pair in self._results(run) if pair[0].round >= warm_up]
        predicted = predicted_errors([run.readings for run in runs])
        for number, errors in enumerate(predicted):
            results, energies = zip(*pairs[number :: len(predicted)], strict=True)
            summaries.append(summarise(runs[0].point.values, results, errors, energies))
        return summaries

    def _write(self, summaries: list[Summary]) -> None:
        # Matplotlib takes a second to load, which a sweep that is refused is spared.
        from sdr_comac.analysis.plotting import grouped, write_table
        from sdr_comac.sweep.figures import Figures, thresholds

        path, outages = self._folder.path, []
        write_table(path / "results.csv", self._result_rows())
        write_table(path / "summary.csv", (each.row(self._spec.error) for each in summaries))
        for function, group in grouped(summaries, lambda each: each.function).items():
            errors = thresholds(group)
            for each in group:
                for error, row in zip(errors.tolist(), each.outage_rows(errors), strict=True):
                    outages.append(each.values | {"function": function, "error": error} | row)
        write_table(path / "outage.csv", outages)
        Figures(self._spec, summaries, self._unit).write(path)

    def _result_rows(self) -> Iterator[Row]:
        for run in chain.from_iterable(self._runs):
            setting = run.point.values | {"seed": run.flowgraph.network.seed}
            for result, energy in self._results(run):
                for row in _rows_of(result):
                    yield setting | row | {"energy": energy}


def _work(runs: Iterable[Run]) -> int:
    return sum(run.num_results * run.work_per_result for run in runs)


def _rows_of(result: Result) -> Iterator[Row]:
    """Yield a row per component. `symbols` and `nodes` get other names, as they may be swept."""
    renamed = {"symbols": "spent_symbols", "nodes": "heard_nodes"}
    for cells in Entry(result, 0.0).rows():
        pairs = zip(RESULT_COLUMNS, cells, strict=True)
        yield {renamed.get(key, key): cell for key, cell in pairs if key != "time"}
