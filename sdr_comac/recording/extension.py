"""The `comac` SigMF extension, version 2. docs/formats.md describes each field."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from sdr_comac.common.arrays import Samples
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.link.faults import Fault
from sdr_comac.link.spec import LinkSpec

NAME = "comac"
MAJOR_VERSION = 2
DECLARATION = {"name": NAME, "version": f"{MAJOR_VERSION}.0.0", "optional": True}
MAX_PASS_SAMPLES = 1 << 26

_NOT_RECORDED = {"rounds", "interval_s", "processes", "state_dir"}

Count = Annotated[int, Field(ge=0, le=MAX_PASS_SAMPLES)]
Power = Annotated[float, Field(ge=0)]
Frequency = Annotated[float, Field(ge=-1, le=1)]


class _Record(BaseModel):
    """Keys of a later minor version are ignored."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class Header(_Record):
    """`comac:setup`, in the global object: what a receiver must know before the first pass."""

    samples_per_symbol: Literal[1, 4]
    network: dict[str, Any]
    names: list[str] = []
    on_subcarriers: list[str] = []

    @classmethod
    def of(
        cls, network: dict[str, Any], link: LinkSpec, on_subcarriers: Sequence[str] = ()
    ) -> Self:
        """Describe a network by its `[network]` table. Of a user's code, only the name is kept."""

        def bare(name: str) -> str:
            return "user:" + name.rpartition(":")[2] if ":" in name else name

        kept = {key: value for key, value in network.items() if key not in _NOT_RECORDED}
        kept["function"] = [each | {"name": bare(each["name"])} for each in network["function"]]
        kept |= {"nodes": link.num_nodes, "scheme": bare(network["scheme"])}
        sps = link.schedule.waveform.samples_per_symbol
        header = {"samples_per_symbol": sps, "network": kept, "names": link.names}
        return cls.model_validate(header | {"on_subcarriers": on_subcarriers})


class Span(_Record):
    """Where a pass's annotation lies."""

    start: int = Field(alias="core:sample_start")
    count: Annotated[Count, Field(ge=1)] = Field(alias="core:sample_count")


class Reference(_Record):
    """The mean power that some of a pass's samples had when they were recorded."""

    start: Count
    count: Annotated[Count, Field(ge=1)]
    power: Power

    def measure(self, samples: Samples) -> float:
        """Return the mean power that they have in these samples of the pass."""
        parts = samples[self.start :][: self.count].view(np.float32)
        return float(np.square(parts, dtype=np.float64).sum() / self.count)


class Pass(_Record):
    """`comac:pass`, on an annotation that spans one exchange's samples.

    Attributes:
        beacon: The frame that was sent, in hexadecimal. The fields after it are an `Exchange`'s.
        ends_round: The full round number, on a round's last pass; in version 1, on each result's.
        gain_variance, attempt: Only in version 1.
        abandoned: The radio was lost in this round, which was then run again.
    """

    beacon: Annotated[str, Field(pattern=r"^([0-9a-fA-F]{2})+$")]
    time: int
    quiet_samples: Count
    slack_samples: Count
    search_samples: Count
    margin_samples: Count
    timed: bool
    unit_power: Annotated[float, Field(gt=0)]
    carrier_offset: Frequency = 0.0
    lines: Annotated[tuple[Frequency, ...], Field(max_length=64)] = ()
    gain_variance: Power = 0.0
    faults: tuple[Fault, ...] = ()
    attempt: Count = 0
    air_time_s: Annotated[float, Field(ge=0, le=1e6)]
    reference: Reference
    ends_round: Annotated[int, Field(ge=0)] | None = None
    abandoned: bool = False

    @classmethod
    def of(cls, measured: Measurement) -> Self:
        """Describe a pass. Its reference is a presence tone, which is loud in any pass."""
        exchange, windows = measured.exchange, measured.windows
        window = next((window for window in windows if window.label == "roster"), windows[0])
        reference = Reference(start=window.start, count=window.num_samples, power=0.0)
        reference.power = reference.measure(exchange.samples)
        own = {key: getattr(exchange, key) for key in EXCHANGE_KEYS}
        return cls(beacon=exchange.frame.hex(), reference=reference, **own)

    def exchange(self, samples: Samples, power_scale: float, clipped: bool) -> Exchange:
        """Rebuild the exchange, from samples whose power has been scaled, and perhaps clipped."""
        own = {key: getattr(self, key) for key in EXCHANGE_KEYS}
        own["unit_power"] *= power_scale
        if clipped and Fault.CLIPPED not in self.faults:
            own["faults"] += (Fault.CLIPPED,)
        return Exchange(frame=bytes.fromhex(self.beacon), samples=samples, **own)


EXCHANGE_KEYS = tuple(key for key in Pass.model_fields if key in Exchange.__dataclass_fields__)
