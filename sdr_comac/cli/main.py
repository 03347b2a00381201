"""The entry point: finds a command's module, and turns errors into exit codes."""

import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperOption

from sdr_comac import __version__
from sdr_comac.errors import ComacError

COMMANDS = (
    "demo",
    "run",
    "node",
    "fusion",
    "channel",
    "readings",
    "replay",
    "results",
    "sweep",
    "study",
    "plan",
    "doctor",
    "keygen",
)
"""Each is a module here with a `command`: a function, or a Typer of subcommands."""


def _hide_the_type_of_switches() -> None:
    """Newer releases of Typer print `<bool>` after a switch, as if it took a value."""
    shown = getattr(TyperOption, "display_type_rich", None)

    def unless_a_switch(option: TyperOption, *arguments: Any, **keys: Any) -> Any:
        return None if option.is_flag or not shown else shown(option, *arguments, **keys)

    setattr(TyperOption, "display_type_rich", unless_a_switch)  # noqa: B010


_hide_the_type_of_switches()


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"comac {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Compute over the air on software-defined radios. Start with `comac demo`."""


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """Build the application. Only the command in use is imported, so that it starts quickly."""
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    chosen = [name for name in arguments[:1] if name in COMMANDS]
    for name in chosen or COMMANDS:
        command = importlib.import_module(f"sdr_comac.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _start_log() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    log, wanted = logging.getLogger("sdr_comac"), os.environ.get("COMAC_LOG") or "info"
    level = logging.getLevelNamesMapping().get(wanted.upper())
    log.setLevel(level or logging.INFO)
    if level is None:
        log.warning("COMAC_LOG=%r has no effect; allowed: debug, info, warning, error", wanted)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `comac` and return its exit code: 0, 2 for bad input, or 130 after Ctrl-C."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    # The work is many small arrays in many processes: BLAS threads would only fight each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name need not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    _start_log()
    try:
        build_app(arguments)(arguments, prog_name="comac")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except ComacError as error:
        print(f"comac: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0
