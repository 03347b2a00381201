"""Rebuilds a recording's network, with the code that the user vouches for in place of its names."""

from collections.abc import Sequence

from sdr_comac.common.section import validate
from sdr_comac.config.flowgraph import Flowgraph, NetworkSpec
from sdr_comac.config.link import link_of
from sdr_comac.config.schemes import schemes_of
from sdr_comac.errors import ConfigError
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.waveform import Waveform
from sdr_comac.recording.extension import Header
from sdr_comac.scheme.base import Scheme


def recorded_network(
    functions: Sequence[str], scheme: str | None, header: Header, origin: str
) -> tuple[LinkSpec, list[Scheme]]:
    """`functions` and `scheme` are `file.py:name`. Nothing that a recording names is imported."""
    known = {key: value for key, value in header.network.items() if key in NetworkSpec.model_fields}
    network = validate(NetworkSpec, known, f"{origin}: comac:setup")
    names = _vouched([spec.name for spec in network.function], functions, "function", origin)
    specs = [s.model_copy(update={"name": n}) for s, n in zip(network.function, names, strict=True)]
    [scheme] = _vouched([network.scheme], [scheme] if scheme else [], "scheme", origin)
    flowgraph = Flowgraph(network=network).with_network(function=specs, scheme=scheme)
    waveform = Waveform(header.samples_per_symbol, network.phases)
    schemes = schemes_of(flowgraph, waveform, header.on_subcarriers)
    if len(header.names) not in (0, flowgraph.num_nodes):
        raise ConfigError(
            f"{origin}: comac:setup has {len(header.names)} names for {flowgraph.num_nodes} nodes"
        )
    return link_of(flowgraph, schemes, header.names), schemes


def _vouched(names: Sequence[str], references: Sequence[str], kind: str, origin: str) -> list[str]:
    given = {reference.rpartition(":")[2]: reference for reference in references}
    own = [name.rpartition(":")[2] for name in names if ":" in name]
    if missing := [name for name in own if ":" not in given.get(name, "")]:
        raise ConfigError(
            f"{origin} uses a {kind} of its author's, {missing[0]!r}, and replay runs no code "
            f"unless you name it: pass --{kind} FILE.py:NAME"
        )
    if unused := given.keys() - own:
        raise ConfigError(
            f"{origin} uses no {kind} of your own called {min(unused)!r}; what is computed was "
            f"settled on the air, and --{kind} only supplies code"
        )
    return [given[name.rpartition(":")[2]] if ":" in name else name for name in names]
