"""Flags that override settings. They are shared between commands, and take the settings' help."""

import functools
import inspect
import re
import sys
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import typer

if typing.TYPE_CHECKING:
    from pydantic import BaseModel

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


@dataclass(frozen=True)
class Table:
    """Makes flags for the keys of one table of settings.

    Attributes:
        prefix: What comes before a key in the overrides, such as `network.`.
    """

    model: "type[BaseModel]"
    prefix: str = ""
    shows_defaults: bool = True

    def flag(self, name: str, kind: Any, metavar: str | None = None, *, key: str = "") -> Flag:
        """Return the flag for a key, which by default is spelt as the flag is."""
        key = key or name.partition("/")[0].removeprefix("--").replace("-", "_")
        field, sentences = self.model.model_fields[key], [_description(self.model, key)]
        if typing.get_origin(kind) is list:
            sentences.append("Repeatable.")
        if choices := field.examples or _words_of(field.annotation):
            sentences.append(f"One of: {', '.join(choices)}.")
        if self.shows_defaults and not field.is_required():
            default = field.get_default(call_default_factory=True)
            if default is not None and default is not False and default != ():
                sentences.append(f"Default: {_as_typed(default)}.")
        return Flag(name, self.prefix + key, kind, " ".join(sentences), metavar)


def _description(model: type, key: str) -> str:
    """Return a key's entry under `Attributes:`, in the docstring of its class or of a base."""
    for each in model.__mro__:
        text = inspect.cleandoc(each.__doc__ or "")
        if entry := re.search(rf"^ {{4}}{key}: (.*(?:\n {{8}}.*)*)", text, re.MULTILINE):
            return " ".join(entry[1].split())
    if sys.flags.optimize > 1:  # Python has dropped all docstrings.
        return ""
    raise LookupError(f"the docstring of {model.__name__} does not describe `{key}`")


def _words_of(annotation: Any) -> list[str]:
    """Return the words that a setting can be, unless it can also be something else."""
    kinds = [annotation]
    if typing.get_origin(annotation) is not Literal:
        kinds = [kind for kind in typing.get_args(annotation) if kind is not type(None)]
    if len(kinds) != 1 or typing.get_origin(kinds[0]) is not Literal:
        return []
    return [word for word in typing.get_args(kinds[0]) if str(word).isalnum()]


def _as_typed(value: object) -> str:
    """Write a value as it would be given on the command line.

    >>> _as_typed((-55.0, 130.0)), _as_typed(2e6), _as_typed(True)
    ('-55 130', '2000000', 'on')
    """
    if isinstance(value, list | tuple):
        return " ".join(map(_as_typed, value))
    if isinstance(value, float):
        return f"{value:.12g}"
    return "on" if value is True else str(value)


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
