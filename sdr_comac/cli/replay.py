"""`comac replay`: results from a recording's samples."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sdr_comac.cli.flags import JsonFlag
from sdr_comac.cli.results import exporting


def command(
    recording: Annotated[Path, typer.Argument(metavar="X.sigmf-meta", help="Made by --record.")],
    functions: Annotated[
        list[str] | None,
        typer.Option(
            "--function", metavar="FILE.py:NAME", help="The code of a function of your own."
        ),
    ] = None,
    scheme: Annotated[
        str | None,
        typer.Option("--scheme", metavar="FILE.py:NAME", help="The code of a scheme of your own."),
    ] = None,
    no_verify: Annotated[
        bool,
        typer.Option("--no-verify", help="Also use samples that fail their checksum."),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Compute the results again from a recording's samples."""
    from sdr_comac.cli.table import HEADINGS, cells, line
    from sdr_comac.launcher.replay import recorded_network
    from sdr_comac.recording.replay import Replay

    network = partial(recorded_network, functions or (), scheme)
    with exporting():
        for number, result in enumerate(Replay(recording, network, not no_verify).results()):
            if not (as_json or number):
                print(line(HEADINGS))
            print(result.to_json() if as_json else line(cells(result)), flush=True)
