"""`comac study`: the paper's theory against simulation."""

import json
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_comac.analysis.settings import StudySettings
from sdr_comac.cli.flags import JsonFlag, Overrides, Table, with_flags
from sdr_comac.cli.progress import Progress
from sdr_comac.cli.report import WORKER_FLAGS, print_rows
from sdr_comac.config.sweep import FigureFormat
from sdr_comac.errors import ConfigError

if TYPE_CHECKING:
    from sdr_comac.analysis.error_sums import ErrorSums
    from sdr_comac.analysis.jobs import Part

command = typer.Typer(help="Check the paper's theory against simulation.", no_args_is_help=True)

_RUNNING = Table(StudySettings)
_with_running = with_flags(
    Running=[
        _RUNNING.flag("--trials", int, "N"),
        _RUNNING.flag("--seed", int),
        *WORKER_FLAGS,
        _RUNNING.flag("--checkpoint", Path, "DIR"),
    ]
)

_Function = Annotated[str, typer.Option(help="mean or geomean.", metavar="NAME")]
_Nodes = Annotated[int, typer.Option(help="How many.", metavar="K")]
_Range = Annotated[
    tuple[float, float], typer.Option("--range", help="The sensing range.", metavar="LO HI")
]
_Uniform = Annotated[
    tuple[float, float], typer.Option(help="Readings are uniform on this.", metavar="LO HI")
]
_Floor = Annotated[
    float | None, typer.Option(help="For geomean: s′, if the range includes 0. Default: HI/260.")
]
_Epsilon = Annotated[
    str, typer.Option(help="Errors as shares of the range, for the outage.", metavar="E,E,…")
]


@command.command()
@_with_running
def outage(
    function: _Function = "mean",
    nodes: _Nodes = 25,
    symbols: Annotated[int | None, typer.Option(help="Default: K.", metavar="M")] = None,
    snr_db: Annotated[float, typer.Option(help="Peak power over noise power.")] = 60.0,
    sensing_range: _Range = (-55.0, 130.0),
    uniform: _Uniform = (1.0, 30.0),
    floor: _Floor = None,
    epsilon: _Epsilon = "0.02,0.05,0.1",
    as_json: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Simulate the outage probability of the paper's scheme, beside its closed form."""
    from sdr_comac.analysis.scenario import Scenario
    from sdr_comac.analysis.studies import OutageStudy
    from sdr_comac.common.section import validate

    keys = {"function": function, "nodes": nodes, "range": sensing_range, "uniform": uniform}
    keys |= {"floor": floor, "symbols": nodes if symbols is None else symbols}
    scenario, shares = validate(Scenario, keys, "study"), _numbers("--epsilon", epsilon)
    study = validate(
        OutageStudy, {"scenario": scenario, "snr_db": snr_db, "epsilon": shares}, "study"
    )
    print_rows(study.rows(*_simulate([study.part()], overrides)), as_json)


@command.command()
@_with_running
def tdma(
    function: _Function = "mean",
    nodes: _Nodes = 25,
    bits: Annotated[int, typer.Option(help="Of TDMA's quantiser. M is Q·K.", metavar="Q")] = 10,
    snr_db: Annotated[
        str, typer.Option(help="The paper's SNR_f.", metavar="DB,DB,…")
    ] = "0,2,4,6,8,10",
    sensing_range: _Range = (-55.0, 130.0),
    uniform: _Uniform = (5.0, 30.0),
    floor: _Floor = None,
    epsilon: _Epsilon = "",
    equal_power: Annotated[
        bool, typer.Option("--equal-power", help="Add TDMA at equal power, not equal energy.")
    ] = False,
    as_json: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Compare both schemes with TDMA, at equal time and energy."""
    from sdr_comac.analysis.scenario import Scenario
    from sdr_comac.analysis.studies import TdmaStudy
    from sdr_comac.common.section import validate
    from sdr_comac.scheme.tdma import MAX_BITS

    if not 1 <= bits <= MAX_BITS:
        raise ConfigError(f"--bits must lie between 1 and {MAX_BITS}, not {bits}")
    keys = {"function": function, "nodes": nodes, "range": sensing_range, "uniform": uniform}
    scenario = validate(Scenario, keys | {"floor": floor, "symbols": bits * nodes}, "study")
    keys = {"scenario": scenario, "bits": bits, "equal_power": equal_power}
    keys["snr_db"] = _numbers("--snr-db", snr_db)
    keys["epsilon"] = _numbers("--epsilon", epsilon) if epsilon else []
    study = validate(TdmaStudy, keys, "study")
    print_rows(study.rows(*_simulate([study.part()], overrides)), as_json)


@command.command()
@_with_running
def paper(
    out: Annotated[
        Path, typer.Option("--out", "--output", "-o", help="The folder to write to.", metavar="DIR")
    ] = Path("comac-study"),
    sweeps: Annotated[
        bool, typer.Option(help="Also sweep misalignment, channel-estimate error and K.")
    ] = True,
    figure_format: Annotated[
        list[FigureFormat] | None, typer.Option(help="Beside PNG. Repeatable.")
    ] = None,
    as_json: JsonFlag = False,
    *,
    overrides: Overrides,
) -> None:
    """Redo the paper's four examples, and write a figure and a CSV file for each."""
    from sdr_comac.analysis import paper as study
    from sdr_comac.analysis.figures import write
    from sdr_comac.analysis.resuming import make_folder

    make_folder(out, "--out")
    pieces = study.examples() + (study.sweeps() if sweeps else [])
    totals = _simulate([piece.part for piece in pieces], overrides)
    for name, rows in study.tables(pieces, totals).items():
        paths = [str(path) for path in write(out, name, rows, figure_format or ())]
        record = {"name": name, "csv": paths[0], "figure": paths[1]}
        print(json.dumps(record) if as_json else "\n".join(paths), flush=True)


def _numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace("−", "-").split(",")]
    except ValueError:
        raise ConfigError(f"{flag} takes numbers with commas between, not {text[:80]!r}") from None


def _simulate(parts: "Sequence[Part]", overrides: Overrides) -> "list[ErrorSums]":
    from sdr_comac.analysis.runner import Runner
    from sdr_comac.common.section import validate

    runner = validate(Runner, overrides, "study")
    with closing(Progress("simulating")) as progress:
        return runner.run(parts, progress.show)
