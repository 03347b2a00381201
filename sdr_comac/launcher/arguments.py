"""What the Python API is given, turned into a flowgraph and into readings."""

import os
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party, check_used
from sdr_comac.errors import ConfigError


def overrides_of(
    channel: str | Mapping[str, Any] | None, board: str | None, network: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the dotted flowgraph keys that these arguments set, with values that JSON has."""
    channel_keys = {"model": channel} if isinstance(channel, str) else channel or {}
    overrides = {f"network.{key}": value for key, value in network.items()}
    overrides |= {f"channel.{key}": value for key, value in channel_keys.items()}
    return dict(_plain(overrides | ({"radio.board": board} if board else {})))


def flowgraph_of(
    path: str | os.PathLike[str] | None,
    channel: str | Mapping[str, Any] | None,
    board: str | None,
    network: Mapping[str, Any],
) -> Flowgraph:
    """Load a flowgraph, with the other arguments laid over it."""
    return load_flowgraph(
        None if path is None else Path(path), overrides_of(channel, board, network)
    )


def check_arguments(
    flowgraph: Flowgraph,
    party: Party,
    channel: str | Mapping[str, Any] | None,
    network: Mapping[str, Any],
) -> None:
    """Warn of or refuse the arguments that this party would not use."""
    keys = overrides_of(channel, None, network)
    check_used(flowgraph, party, {key: f"`{key.removeprefix('network.')}`" for key in keys})


def as_readings(given: Any, shape: object) -> Floats:
    """Convert to an array, in which None, for a number or for a whole vector, becomes NaN.

    So does what a masked array hides.
    """
    if isinstance(given, Mapping | Set):
        kind = type(given).__name__
        raise ConfigError(f"readings must be in the order of the nodes, which a {kind} is not")
    try:
        if isinstance(given, np.ma.MaskedArray):
            given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
        if isinstance(given, np.ndarray) and np.iscomplexobj(given):
            raise TypeError("these are complex")
        if isinstance(given, list | tuple) and any(isinstance(part, np.ndarray) for part in given):
            return _stacked(given, shape)
        try:
            return np.asarray(given, dtype=np.float64)
        except ValueError:
            if not isinstance(given, list | tuple):
                raise
        return _stacked(given, shape)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ConfigError(f"readings must be numbers, shaped {shape}: {error}") from None


def _stacked(given: Sequence[Any], shape: object) -> Floats:
    parts = [as_readings(part, shape) for part in given]
    widest = max((part.shape for part in parts), key=len, default=())
    return np.array([np.full(widest, np.nan) if np.isnan(p).all() else p for p in parts])


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.path.abspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise ConfigError(
        f"a {type(value).__name__} cannot be a setting; name code of your own as 'file.py:name', "
        "as it has to run in other processes"
    )
