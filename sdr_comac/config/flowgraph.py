"""A whole network's description. Every process of the network reads the same one."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, ValidationInfo, field_validator, model_validator

from sdr_comac.channel.spec import ChannelSpec
from sdr_comac.common.section import FilePath, Section, own_code
from sdr_comac.common.security import SecuritySpec
from sdr_comac.config.functions import FunctionParameters, FunctionSpec, Interval
from sdr_comac.config.sweep import SweepSpec
from sdr_comac.errors import ConfigError
from sdr_comac.radio.band import carrier_for, link_rate_for
from sdr_comac.radio.spec import RadioSpec, Seconds
from sdr_comac.readings.spec import ReadingsSpec, SourceSpec
from sdr_comac.scheme.aggregate import PARAMETERS
from sdr_comac.scheme.catalog import SCHEMES
from sdr_comac.scheme.tdma import MAX_BITS
from sdr_comac.service.spec import ServiceSpec

FORMAT_VERSION = 1
MAX_NODES = 10_000
MAX_VECTOR_SYMBOLS = 32_000_000
DEFAULT_NODES = 8

Name = Annotated[str, Field(min_length=1, max_length=100)]
Symbols = Annotated[int, Field(ge=1, le=MAX_VECTOR_SYMBOLS)]


class NetworkSpec(FunctionParameters):
    """The `[network]` table: what is computed, and how. docs/reference.md has more on each key.

    Attributes:
        name: The network's name. Nodes answer only their own network.
        nodes: How many; by default all of the readings' or the flowgraph's, or else 8.
        function: What to compute. Separate several with commas.
        range: Of valid readings.
        unit: Of the readings, for the live page.
        scheme: How readings become signals.
        scheme_options: For a scheme of your own.
        bits: Of a reading, for tdma.
        sequences: What nodes send: the paper's random phases, or a tone each.
        symbols: Data symbols for one result.
        tolerance: Adapt the symbols to reach this half-width of the 95 % interval.
        phases: 0 for continuous phases, or the size of a PSK set, from 3.
        inversion: What a node undoes of its channel.
        calibration: Correct each node's gain; by default only for boards and hidden gains.
        power_control: Adapt the receive level to the noise and to the nodes' peak power.
        snr_db: Of one node at the nominal level, per symbol.
        sample_rate_hz: Of every radio.
        bandwidth_hz: Of the band; by default 0.4 times the sample rate.
        center_hz: The middle of the band, in place of the radios' carrier frequency.
        rounds: Stop after this many.
        interval_s: From one round to the next.
        seed: Of the channel, the phases and generated readings.
        processes: Pool the emulated nodes in this many.
        state_dir: Where nodes keep their calibration.
    """

    name: Name = "comac"
    nodes: Annotated[int, Field(ge=1, le=MAX_NODES)] | None = None
    function: Annotated[list[FunctionSpec], Field(min_length=1, max_length=32)] = Field(
        default_factory=lambda: [FunctionSpec(name="mean")], examples=[*PARAMETERS, "file.py:name"]
    )
    range: Interval = (-55.0, 130.0)
    unit: Annotated[str, Field(max_length=20)] | None = None
    scheme: str = Field(default="balanced", examples=[*SCHEMES, "file.py:name"])
    scheme_options: dict[str, JsonValue] | None = None
    bits: Annotated[int, Field(ge=1, le=MAX_BITS)] = 12
    sequences: Literal["random", "tones"] = "random"
    symbols: Symbols = 1000
    tolerance: Annotated[float, Field(gt=0)] | None = None
    max_symbols: Symbols = 100_000
    phases: Annotated[int, Field(ge=0, le=1024)] = 0
    inversion: Literal["amplitude", "complex", "off"] = "amplitude"
    calibration: bool | None = None
    power_control: bool = True
    snr_db: Annotated[float, Field(ge=-15, le=80)] = 20.0
    sample_rate_hz: Annotated[float, Field(ge=250e3, le=61.44e6)] = 2e6
    bandwidth_hz: Annotated[float, Field(ge=25e3, le=24e6)] | None = None
    center_hz: Annotated[float, Field(ge=20e6, le=1e10)] | None = None
    beacon_spread: Literal[1, 2, 4, 8, 16, 32, 64, 128, 256] | None = None
    turnaround_s: Seconds | None = None
    guard_s: Seconds | None = None
    rounds: Annotated[int, Field(ge=1)] | None = None
    interval_s: Annotated[float, Field(ge=0, le=86_400)] = 0.0
    seed: Annotated[int, Field(ge=0, lt=1 << 63)] = 0
    processes: Annotated[int, Field(ge=1, le=MAX_NODES)] | None = None
    state_dir: FilePath | None = None

    @field_validator("function", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        entries = given if isinstance(given, list | tuple) else [given]
        functions: list[Any] = []
        for entry in entries:
            functions += _names(entry) if isinstance(entry, str) else [entry]
        return functions

    @field_validator("scheme")
    @classmethod
    def _known_scheme(cls, scheme: str, info: ValidationInfo) -> str:
        if ":" not in scheme and scheme not in SCHEMES:
            raise ValueError(f"must be {', '.join(map(repr, SCHEMES))} or file.py:name")
        return own_code(scheme, info)

    @field_validator("phases")
    @classmethod
    def _enough_phases(cls, phases: int) -> int:
        if phases in (1, 2):
            raise ValueError("allowed: 0 for continuous phases, or 3 and more")
        return phases

    @model_validator(mode="after")
    def _functions_fit(self) -> Self:
        taken = {key for function in self.function for key in function.takes}
        if unused := self.parameters().keys() - taken:
            names = ", ".join(function.title for function in self.function)
            raise ValueError(f"`{min(unused)}` is no parameter of {names}")
        titles = [function.title for function in self.function]
        if twice := {title for title in titles if titles.count(title) > 1}:
            raise ValueError(f"two functions are called {min(twice)}; give one a `label`")
        return self


def _names(text: str) -> list[str]:
    return [text] if ":" in text and "," not in text.rpartition(":")[2] else text.split(",")


class NodeSpec(Section):
    """A `[[node]]` table. A node without a name is known by its position in the file.

    Attributes:
        source: A live sensor. Without one, the node takes its column of `[readings]`.
        radio: Keys that differ from `[radio]`.
        host: The name of another node, whose board and process stand in for this one too.
    """

    name: Name | None = None
    source: SourceSpec | None = None
    radio: RadioSpec | None = None
    host: Name | None = None


class FusionSpec(Section):
    """The `[fusion]` table: its radio's keys, and a separate device to receive with, if any."""

    radio: RadioSpec | None = None
    receiver: RadioSpec | None = None


class Flowgraph(Section):
    """All tables of a flowgraph file."""

    version: Literal[1] = 1
    network: NetworkSpec = Field(default_factory=NetworkSpec)
    readings: ReadingsSpec = Field(default_factory=ReadingsSpec)
    channel: ChannelSpec = Field(default_factory=ChannelSpec)
    radio: RadioSpec = Field(default_factory=RadioSpec)
    fusion: FusionSpec = Field(default_factory=FusionSpec)
    node: Annotated[list[NodeSpec], Field(max_length=MAX_NODES)] = Field(default_factory=list)
    service: ServiceSpec = Field(default_factory=ServiceSpec)
    security: SecuritySpec = Field(default_factory=SecuritySpec)
    sweep: SweepSpec = Field(default_factory=SweepSpec)
    _path: Path | None = None

    def model_post_init(self, context: Any, /) -> None:
        self._path = (context or {}).get("path")

    def blame(self, error: ConfigError) -> ConfigError:
        """Return an error about this flowgraph's keys, with its file named if it has one."""
        return ConfigError(f"{self._path}: {error}") if self._path else error

    @model_validator(mode="after")
    def _nodes_fit(self) -> Self:
        names = [node.name for node in self.node if node.name]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(f"two [[node]] tables have the name {twice!r}")
        if self.network.nodes and self.network.nodes < len(self.node):
            raise ValueError(f"network.nodes is below the {len(self.node)} [[node]] tables")
        hosts = {node.name for node in self.node if node.name and not node.host}
        for node in self.node:
            if node.host and (node.host not in hosts or node.radio):
                raise ValueError(
                    f"node.host = {node.host!r} must name a node with a radio of its own, and "
                    f"rules out `radio`; allowed: {', '.join(sorted(hosts)) or 'none'}"
                )
        return self

    @model_validator(mode="after")
    def _one_frequency(self) -> Self:
        carriers = [self.radio, self.fusion.radio, self.fusion.receiver]
        carriers += [node.radio for node in self.node]
        tuned = any(radio and radio.frequency_hz for radio in carriers)
        if self.network.center_hz and (tuned or "carrier_hz" in self.channel.model_fields_set):
            key = "frequency_hz" if tuned else "channel.carrier_hz"
            raise ValueError(f"network.center_hz sets the carrier, and so rules out {key}")
        return self

    @property
    def num_nodes(self) -> int:
        """The number of nodes. The launcher fills in `network.nodes` from a file of readings."""
        return self.network.nodes or len(self.node) or DEFAULT_NODES

    @property
    def link_rate_hz(self) -> float:
        """The sample rate of nodes, fusion center and emulator. A board may run faster."""
        network = self.network
        return (
            link_rate_for(network.bandwidth_hz) if network.bandwidth_hz else network.sample_rate_hz
        )

    @property
    def carrier_hz(self) -> float:
        """The frequency that the radios tune to. The signal lies above it."""
        if center_hz := self.network.center_hz:
            return carrier_for(center_hz, self.link_rate_hz)
        own = self.fusion_radio()
        return (not own.emulated and own.frequency_hz) or self.channel.carrier_hz

    def with_network(self, **changes: Any) -> Self:
        """Return a copy with these keys of `[network]` changed. They are not checked again."""
        return self.model_copy(update={"network": self.network.model_copy(update=changes)})

    def with_endpoint(self, endpoint: str) -> Self:
        """Return a copy whose emulator is at this endpoint."""
        channel = self.channel.model_copy(update={"endpoint": endpoint})
        return self.model_copy(update={"channel": channel})

    def with_node(self, index: int, name: str | None, source: SourceSpec | None) -> Self:
        """Return a copy in which this node, which may be a new one, has this name and source.

        None leaves either as it is.
        """
        given = {key: value for key, value in (("name", name), ("source", source)) if value}
        if not given:
            return self
        nodes = [self.node_spec(k) for k in range(max(len(self.node), index + 1))]
        nodes[index] = nodes[index].model_copy(update=given)
        copy = self.model_copy(update={"node": nodes})
        return copy.with_network(nodes=max(self.num_nodes, index + 1))

    def node_spec(self, index: int) -> NodeSpec:
        """Return a node's table, or an empty one."""
        return self.node[index] if index < len(self.node) else NodeSpec()

    def stations(self) -> dict[int, list[int]]:
        """Return each node that has a radio, with all nodes which that radio stands for."""
        named = {node.name: index for index, node in enumerate(self.node) if node.name}
        hosts = {index: named[node.host] for index, node in enumerate(self.node) if node.host}
        stations = {index: [index] for index in range(self.num_nodes) if index not in hosts}
        for index, host in hosts.items():
            stations[host].append(index)
        return stations

    def node_radio(self, index: int) -> RadioSpec:
        """Return a node's radio."""
        return self._over_default(self.node_spec(index).radio)

    def fusion_radio(self) -> RadioSpec:
        """Return the fusion center's radio."""
        return self._over_default(self.fusion.radio)

    def fusion_receiver(self) -> RadioSpec | None:
        """Return the fusion center's separate receiver, if it has one."""
        return self._over_default(self.fusion.receiver) if self.fusion.receiver else None

    def node_radios(self) -> list[RadioSpec]:
        """Return the nodes' radios, with those that have no table of their own only once."""
        listed = range(min(len(self.node) + 1, self.num_nodes))
        return [self.node_radio(index) for index in listed if not self.node_spec(index).host]

    def radios(self) -> list[RadioSpec]:
        """Return every kind of radio in the network."""
        receiver = self.fusion_receiver()
        return [self.fusion_radio(), *([receiver] if receiver else []), *self.node_radios()]

    @property
    def emulated(self) -> bool:
        """The air is the emulator's."""
        return any(radio.emulated for radio in self.radios())

    def in_band(self, radio: RadioSpec) -> RadioSpec:
        """Return a board's settings with the carrier and the rate that the band's keys imply."""
        network, implied = self.network, {}
        if radio.soapy and network.center_hz:
            implied["frequency_hz"] = self.carrier_hz
        if radio.soapy and network.bandwidth_hz and not radio.sample_rate_hz:
            least_hz = 0.0 if "sample_rate_hz" in network.model_fields_set else self.link_rate_hz
            implied["sample_rate_hz"] = max(network.sample_rate_hz, least_hz)
        return radio.model_copy(update=implied) if implied else radio

    def _over_default(self, own: RadioSpec | None) -> RadioSpec:
        if own is None:
            return self.in_band(self.radio)
        changes = {key: getattr(own, key) for key in own.model_fields_set}
        return self.in_band(self.radio.model_copy(update=changes))
