"""The points of a sweep, each a checked flowgraph."""

import difflib
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdr_comac.channel.spec import ChannelSpec
from sdr_comac.config.flowgraph import Flowgraph, NetworkSpec
from sdr_comac.config.load import SCHEME_OPTIONS, load_flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.radio.spec import RadioSpec
from sdr_comac.scheme.catalog import SCHEMES

MAX_POINTS = 1000

_TABLES = {
    "radio": RadioSpec.model_fields,
    "channel": ChannelSpec.model_fields,
    "network": NetworkSpec.model_fields,
}
_DOTTED = {
    name: f"{table}.{key}"
    for table, keys in _TABLES.items()
    for key in keys
    for name in (key, f"{table}.{key}")
} | {"channel": "channel.model"}
"""A bare key that two tables have is the later one's: `bits` is that of `[network]`."""


@dataclass(frozen=True)
class Point:
    """One setting of the swept keys.

    Attributes:
        number: Its place in the grid, from 1.
        values: Of the swept keys, under the names that they were given by.
    """

    number: int
    values: dict[str, Any]
    flowgraph: Flowgraph

    def blame(self, error: Exception) -> ConfigError:
        """Return an error that says at which point it arose."""
        return ConfigError(f"at {describe(self.values)}: {error}")


def word(value: Any) -> str:
    """Write a swept value as it would be typed."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def describe(values: Mapping[str, Any]) -> str:
    """Name a point, or a curve.

    >>> describe({"scheme": "paper", "range": [10, 40]})
    'scheme = paper, range = [10, 40]'
    """
    return ", ".join(f"{key} = {word(value)}" for key, value in values.items())


def points_of(path: Path | None, overrides: Mapping[str, Any]) -> list[Point]:
    """Return the grid of a flowgraph and its flags. A swept key overrides both."""
    axes = load_flowgraph(path, _only_sweep(overrides)).sweep.axes
    if not axes:
        raise ConfigError("give what to sweep, as in --over symbols=250,1000,4000")
    dotted = [_dotted(key) for axis in axes for key in axis.keys]
    if twice := {key for key in dotted if dotted.count(key) > 1}:
        raise ConfigError(f"--over names {min(twice)} twice; list all its values at once")
    if (count := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise ConfigError(f"--over makes a grid of {count} points; the limit is {MAX_POINTS}")
    points = []
    for number, chosen in enumerate(itertools.product(*(axis.values for axis in axes)), 1):
        values = {key: value for axis, value in zip(axes, chosen, strict=True) for key in axis.keys}
        try:
            own = dict(zip(dotted, values.values(), strict=True))
            flowgraph = load_flowgraph(path, {**overrides, **own})
            if "network.scheme" in own and flowgraph.network.scheme in SCHEMES:
                flowgraph = flowgraph.with_network(scheme_options=None)  # They are a rival's.
            points.append(Point(number, values, flowgraph))
        except ConfigError as error:
            raise ConfigError(f"at {describe(values)}: {error}") from None
    return points


def _only_sweep(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The other flags may be valid only with a swept key, as --quantile is with `function`."""
    return {key: value for key, value in overrides.items() if key.startswith("sweep.")}


def _dotted(key: str) -> str:
    if key.startswith("channel.interferer."):
        return key
    if key.startswith("scheme.") and key.removeprefix("scheme.").isidentifier():
        return SCHEME_OPTIONS + key.removeprefix("scheme")
    if key not in _DOTTED:
        near = difflib.get_close_matches(key, _DOTTED, n=1)
        hint = f"did you mean {near[0]}? " if near else ""
        raise ConfigError(
            f"--over {key[:80]}: unknown key; {hint}allowed: any of [network], [channel] or [radio]"
        )
    return _DOTTED[key]
