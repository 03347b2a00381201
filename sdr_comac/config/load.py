"""Reads a flowgraph file, lays flags over it, and explains what is wrong with either."""

import logging
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sdr_comac.common.section import explain
from sdr_comac.common.textfile import read_text
from sdr_comac.config.flowgraph import FORMAT_VERSION, Flowgraph
from sdr_comac.errors import ConfigError

logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 4 << 20
SCHEME_OPTIONS = "network.scheme_options"


def load_flowgraph(path: Path | None, overrides: Mapping[str, Any] | None = None) -> Flowgraph:
    """Load a flowgraph, or the default one, with dotted keys such as `network.seed` overridden."""
    data = _read(path) if path else {}
    folder = path.absolute().parent if path else None
    for dotted, value in _with_single_options(overrides or {}):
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
            problems.append(origin + explain(Flowgraph, problem))
        raise ConfigError("\n".join(dict.fromkeys(problems))) from None


def _with_single_options(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the overrides, with one for each scheme option, so that the file's others stay."""
    for dotted, value in overrides.items():
        if dotted == SCHEME_OPTIONS and isinstance(value, list | Mapping):
            options = value.items() if isinstance(value, Mapping) else map(_option, value)
            yield from ((f"{dotted}.{key}", each) for key, each in options)
        else:
            yield dotted, value


def _option(word: object) -> tuple[str, str]:
    key, equals, text = str(word).partition("=")
    key = key.strip().replace("-", "_")
    if not (equals and key.isidentifier()):
        raise ConfigError(f"--scheme-option {str(word)[:80]!r} must have the form KEY=VALUE")
    return key, text.strip()


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_FILE_BYTES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: not valid TOML: {error}{_hint(text)}") from None
    if not data:
        logger.warning("%s is empty, so every setting has its default", path)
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
