"""`comac sweep`: a flowgraph at each point of a grid, measured against the truth."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from sdr_comac.analysis.pools import Workers
from sdr_comac.cli.flags import FlowgraphArgument, JsonFlag, Overrides, Table, with_flags
from sdr_comac.cli.progress import Progress
from sdr_comac.cli.report import WORKER_FLAGS, print_rows
from sdr_comac.cli.run import RUN_FLAGS
from sdr_comac.cli.used_flags import as_flags
from sdr_comac.common.section import validate
from sdr_comac.config.sweep import SweepSpec
from sdr_comac.config.unused import Party, check_used_by_any

log = logging.getLogger(__name__)

_SWEEP = Table(SweepSpec, "sweep.")
_SWEEP_FLAGS = [
    _SWEEP.flag("--over", list[str], "KEY=V1,V2,…"),
    _SWEEP.flag("--seeds", int, "N"),
    _SWEEP.flag("--uniform", tuple[float, float], "LO HI"),
    _SWEEP.flag("--error", float),
    _SWEEP.flag("--warm-up", int, "N"),
    _SWEEP.flag("--figure-format", list[str], "pdf|svg", key="figure_formats"),
    *WORKER_FLAGS,
]


@with_flags(Sweep=_SWEEP_FLAGS, **RUN_FLAGS)
def command(
    flowgraph: FlowgraphArgument = None,
    out: Annotated[
        Path, typer.Option("--out", "--output", "-o", help="The folder to write to.", metavar="DIR")
    ] = Path("comac-sweep"),
    as_json: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Measure a network's error at each point of a grid, on the emulator or on boards.

    Without --rounds, each run takes a whole file of readings, or else 200 rounds. The same command
    resumes a sweep that was stopped.
    """
    from sdr_comac.sweep.grid import points_of
    from sdr_comac.sweep.runner import Sweep

    where = {flag.key: overrides.pop(flag.key, None) for flag in WORKER_FLAGS}
    workers, points = validate(Workers, where, "sweep"), points_of(flowgraph, overrides)
    check_used_by_any([point.flowgraph for point in points], Party.SWEEP, as_flags(overrides))
    sweep, rows = Sweep(points, out), []
    with (
        closing(Progress("sweeping")) as progress,
        closing(sweep.run(workers, progress.show)) as summaries,
    ):
        for summary in summaries:
            rows.append(summary.row(points[0].flowgraph.sweep.error))
            if as_json:
                progress.close()
                print_rows(rows[-1:], as_json)
    if not as_json:
        print_rows(rows, as_json)
    log.info("the tables and figures are in %s", out)
