"""All that decides a sweep's results: the release, and each point's settings, seeds and files."""

import hashlib
import json
import platform
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac import __version__
from sdr_comac.channel import anywhere
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.sweep.grid import Point
from sdr_comac.sweep.readings import KnownReadings

_PASSWORD = re.compile(r'(://[^/@:"]*):[^@"]*@')


def manifest_of(points: Iterable[tuple[Point, Sequence[KnownReadings]]]) -> dict[str, Any]:
    """Describe points, each with the readings of its runs. It holds no time and no password."""
    digest = cache(_digest)
    described = [_described(point, runs, digest) for point, runs in points]
    return {
        "release": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "points": json.loads(_PASSWORD.sub(r"\1@", json.dumps(described))),
    }


def unset_keys(flowgraphs: Sequence[Flowgraph]) -> set[str]:
    """Return the manifest's dotted keys of the settings that none of these flowgraphs gives."""
    unset = set()
    for name in ("network", "channel"):
        tables = [getattr(flowgraph, name) for flowgraph in flowgraphs]
        keys = set(type(tables[0]).model_fields).difference(*(t.model_fields_set for t in tables))
        unset |= {f"points.settings.{name}.{key}" for key in keys}
    return unset


def _described(
    point: Point, runs: Sequence[KnownReadings], digest: Callable[[Path], str | None]
) -> dict[str, Any]:
    graph, seeds = runs[0].flowgraph, [each.flowgraph.network.seed for each in runs]
    described = {
        "values": point.values,
        "seeds": seeds,
        "air": "emulated" if graph.emulated else "real",
        "readings": runs[0].describe(),
        "files": {str(path): digest(path) for path in _files_of(graph)},
        "settings": _settings(graph),
    }
    if _drawn(graph, seeds[0]):
        described["drawn"] = [_drawn(graph, seed) for seed in seeds]
    return described


def _drawn(flowgraph: Flowgraph, seed: int) -> dict[str, Any]:
    """Return the keys of `[channel]` that a seed decides, as it does for `anywhere`."""
    channel = flowgraph.channel
    if not flowgraph.emulated or channel.model != "anywhere":
        return {}
    drawn = anywhere.draw(seed, flowgraph.link_rate_hz)
    return {key: value for key, value in drawn.items() if key not in channel.model_fields_set}


def _settings(flowgraph: Flowgraph) -> dict[str, Any]:
    """Return the keys that are set, with the defaults of `[network]` and `[channel]` filled in."""
    given = flowgraph.model_dump(mode="json", exclude_unset=True, exclude={"service", "sweep"})
    given["network"] = flowgraph.network.model_dump(mode="json", exclude_none=True)
    if flowgraph.emulated:
        channel = {"model": flowgraph.channel.model} | given.get("channel", {})
        channel |= flowgraph.channel.impairments().model_dump(mode="json")
        drawn = _drawn(flowgraph, flowgraph.network.seed)
        given["channel"] = {key: value for key, value in channel.items() if key not in drawn}
    return given | {"sweep": {"uniform": flowgraph.sweep.uniform}}


def _files_of(flowgraph: Flowgraph) -> Iterator[Path]:
    """Yield the user's own code, traces and profiles, which may change under the same name."""
    network, channel = flowgraph.network, flowgraph.channel
    for name in (network.scheme, *(each.name for each in network.function), *channel.impairment):
        if (place := name.rpartition(":")[0]).endswith(".py"):
            yield Path(place)
    profiles = (radio.profile for radio in flowgraph.radios())
    interferer = channel.interferer.file if channel.interferer else None
    yield from filter(None, (channel.trace, interferer, *profiles))


def _digest(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:  # Its own reader explains a failure.
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return None
