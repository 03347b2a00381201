"""Flags that override flowgraph keys, declared once and shared between commands."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

Overrides: TypeAlias = dict[str, Any]
"""Dotted flowgraph keys, such as `network.symbols`, and the values that flags gave them."""

Command: TypeAlias = Callable[..., None]

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON Lines.")]
FlowgraphArgument = Annotated[
    Path | None, typer.Argument(metavar="[FLOWGRAPH.toml]", help="Flags override the file.")
]


@dataclass(frozen=True)
class Flag:
    """A command-line option that sets one flowgraph key."""

    name: str
    key: str
    kind: Any
    help: str
    metavar: str | None = None


def with_flags(**panels: Sequence[Flag]) -> Callable[[Command], Command]:
    """Give a command these flags, one help panel a keyword.

    The command receives those that were used as its `overrides` argument.
    """
    flags = {flag.key.replace(".", "__"): (p, flag) for p in panels for flag in panels[p]}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            given = {flag.key: arguments.pop(name) for name, (_, flag) in flags.items()}
            overrides = {
                key: value.absolute() if isinstance(value, Path) else value
                for key, value in given.items()
                if value is not None and value != []
            }
            command(**arguments, overrides=overrides)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "overrides"]
        added = [_parameter(name, panel, flag) for name, (panel, flag) in flags.items()]
        wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in [*own, *added]}
        return wrapper

    return decorate


def _parameter(name: str, panel: str, flag: Flag) -> inspect.Parameter:
    option = typer.Option(
        flag.name, help=flag.help, metavar=flag.metavar, rich_help_panel=panel, show_default=False
    )
    annotation = Annotated[flag.kind | None, option]  # type: ignore[name-defined]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
