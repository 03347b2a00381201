"""Reads a flowgraph file, lays flags over it, and explains what is wrong with either."""

import difflib
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sdr_comac.config.flowgraph import FORMAT_VERSION, Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.textfile import read_text

MAX_FILE_BYTES = 4 << 20

Model = TypeVar("Model", bound=BaseModel)


def load_flowgraph(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Flowgraph:
    """Load a flowgraph, or the default one, with dotted keys such as `network.seed` overridden."""
    data = _read(path) if path else {}
    folder = path.absolute().parent if path else None
    for dotted, value in (overrides or {}).items():
        *tables, key = dotted.split(".")
        table = data
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise ConfigError(f"{path}: {name} must be a table, written [{name}]")
        table[key] = value
    try:
        return Flowgraph.model_validate(data, context={"folder": folder, "path": path})
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:5]:
            key = ".".join(part for part in problem["loc"] if isinstance(part, str))
            given = any(f"{key}.".startswith(f"{dotted}.") for dotted in overrides or {})
            origin = f"{path}: " if path and not given else ""
            problems.append(origin + _explain(Flowgraph, problem))
        raise ConfigError("\n".join(dict.fromkeys(problems))) from None


def validate(model: type[Model], data: Mapping[str, Any], origin: str) -> Model:
    """Check one table. An error names `origin`, the key and what is allowed."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = (f"{origin}: {_explain(model, problem)}" for problem in error.errors()[:5])
        raise ConfigError("\n".join(problems)) from None


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_FILE_BYTES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: not valid TOML: {error}{_hint(text)}") from None
    version = data.get("version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ConfigError(
            f"{path}: version {version} is from a newer release; this one reads {FORMAT_VERSION}"
        )
    return data


def _hint(text: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return "; it has typographic quotes, where TOML needs straight ones"
    if "\u00a0" in text:
        return "; it has no-break spaces, where TOML needs plain ones"
    if "\\" in text:
        return "; write a Windows path in single quotes, or with forward slashes"
    return ""


def _explain(model: type[BaseModel], problem: ErrorDetails) -> str:
    key, table = "", model
    for part in problem["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif part in table.model_fields:
            key += f".{part}"
            table = _table_in(table.model_fields[part].annotation) or table
        elif problem["type"] == "extra_forbidden" and part == problem["loc"][-1]:
            near = difflib.get_close_matches(part, table.model_fields, n=1)
            hint = f"did you mean {near[0]}? " if near else ""
            for name, field in Flowgraph.model_fields.items() if model is Flowgraph else ():
                if (home := _table_in(field.annotation)) and part in home.model_fields:
                    hint = hint or f"it belongs in [{name}]; "
            allowed = ", ".join(sorted(table.model_fields))
            return f"{f'{key}.{part}'[1:]}: unknown key; {hint}allowed: {allowed}"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    message = message.replace("be a valid dictionary or instance of", "be a table, like")
    value = problem["input"]
    hidden = isinstance(value, dict | BaseModel) or "@" in str(value)  # A URL may hold a password.
    shown = "" if hidden else f" = {repr(value)[:80]}"
    return f"{key[1:]}{shown}: {message}" if key else message


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
