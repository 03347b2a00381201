"""A scheme's options: the keyword-only arguments of its constructor, typed by their annotations.

In a definition, each one that was given is a word such as `scheme.bins=16`. Its value is JSON, with
spaces and the like escaped as in a URL.
"""

import inspect
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote, unquote

from pydantic import ConfigDict, TypeAdapter, ValidationError

from sdr_comac.errors import ConfigError
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Medium, Scheme

PREFIX = "scheme."
MAX_BYTES = 500
"""Of all options' words, which every beacon repeats."""


def make_with_options(
    kind: type[Scheme], aggregate: Aggregate, medium: Medium, given: Mapping[str, Any]
) -> Scheme:
    """Make a user's scheme. A value in `given` is of its option's type, or is text for one."""
    adapters = _adapters(kind, given)
    values, words = {}, []
    for key, adapter in adapters.items():
        try:
            # The fusion center takes the value from the text that its nodes will get.
            text = adapter.dump_json(_typed(adapter, given[key])).decode()
            values[key] = adapter.validate_json(text)
        except ValidationError as error:
            why = error.errors()[0]["msg"].replace("Input should", "must")
            raise ConfigError(f"scheme option {key} = {repr(given[key])[:80]}: {why}") from None
        words.append(f"{PREFIX}{key}=" + quote(text, safe='",:[]{}+'))
    if (size := len(" ".join(words))) > MAX_BYTES:
        raise ConfigError(f"scheme options take {size} bytes of a beacon; the limit is {MAX_BYTES}")
    scheme = kind(aggregate, medium, **values)
    scheme.option_words = tuple(words)
    return scheme


def options_in(words: Sequence[str]) -> dict[str, Any]:
    """Return the options among a definition's words.

    >>> options_in(["q=2", "scheme.bins=16", 'scheme.rule="round%20up"'])
    {'bins': 16, 'rule': 'round up'}
    """
    pairs = [word.removeprefix(PREFIX).split("=") for word in words if word.startswith(PREFIX)]
    return {key: json.loads(unquote(text)) for key, text in pairs}


def _adapters(kind: type[Scheme], given: Mapping[str, Any]) -> dict[str, TypeAdapter[Any]]:
    """Return the type of each option that is given, having checked which are."""
    parameters = inspect.signature(kind).parameters.values()
    options = {each.name: each for each in parameters if each.kind is each.KEYWORD_ONLY}
    if unknown := given.keys() - options.keys():
        allowed = ", ".join(options) or "none, as its constructor has no keyword-only argument"
        raise ConfigError(f"{kind.__name__} has no option {min(unknown)[:80]!r}; it has: {allowed}")
    for key, option in options.items():
        if option.default is option.empty and key not in given:
            raise ConfigError(f"{kind.__name__} needs --scheme-option {key}=VALUE")
    return {key: _adapter(kind, option) for key, option in options.items() if key in given}


def _adapter(kind: type[Scheme], option: inspect.Parameter) -> TypeAdapter[Any]:
    """An option without an annotation has its default's type."""
    annotation = option.annotation
    if annotation is option.empty:
        annotation = Any if option.default in (None, option.empty) else type(option.default)
    try:
        if isinstance(annotation, str):  # Its file postpones annotations.
            annotation = eval(annotation, vars(sys.modules[kind.__init__.__module__]))
        return TypeAdapter(annotation, config=ConfigDict(allow_inf_nan=False))
    except Exception as error:  # A user's annotation may fail in any way.
        raise ConfigError(
            f"{kind.__name__}'s option {option.name} must be annotated as a number, a bool, a str, "
            f"a Literal or a list of those, and not as {annotation}"
        ) from error


def _typed(adapter: TypeAdapter[Any], value: Any) -> Any:
    """Read a value as JSON, which makes 16 of `"16"` and `"16"` of 16, as the type demands."""
    text = value if isinstance(value, str) else json.dumps(value)
    try:
        return adapter.validate_json(text, strict=True)
    except ValidationError:
        return adapter.validate_python(text if isinstance(value, str | int | float) else value)
