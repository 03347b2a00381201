"""Board profiles: what a SoapySDR driver needs, and how well it keeps time."""

import tomllib
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field

from sdr_comac.common.section import Section, validate
from sdr_comac.common.textfile import read_text
from sdr_comac.errors import ConfigError

PROFILE_VERSION = 1
BoardName = Literal["uhd", "lime", "limesuiteng", "bladerf", "plutosdr", "hackrf", "rtlsdr"]
BOARDS: tuple[str, ...] = get_args(BoardName)
MAX_PROFILE_BYTES = 1 << 16
TIMED_CHUNK_S = 0.001
"""A board with timestamps is read in the whole number of blocks that is nearest to this."""

Seconds = Annotated[float, Field(ge=0, le=10)]
Count = Annotated[int, Field(ge=0, le=1 << 22)]
Size = Annotated[int, Field(ge=1, le=1 << 22)]


class Stage(Section):
    """One of the driver's named receive gains, from 0 dB up."""

    name: str
    max_db: Annotated[float, Field(ge=0, le=200)]
    step_db: Annotated[float, Field(ge=0.1, le=200)] = 1.0


class Port(Section):
    """An antenna port, and where it is the right one.

    Attributes:
        model: Part of the board's hardware key.
        from_hz: The lowest carrier.
    """

    name: str
    model: str = ""
    from_hz: Annotated[float, Field(ge=0)] = 0.0


def _as_table(port: object) -> object:
    return {"name": port} if isinstance(port, str) else port


class Side(Section):
    """What both directions have.

    Attributes:
        full_scale: Of the driver's CS16 samples. Boards with 8 bits use CS8.
        antennas: The first of these that the board has, and that applies, is selected.
    """

    full_scale: Literal[2048, 8192, 32768] = 32768
    antennas: tuple[Annotated[Port, BeforeValidator(_as_table)], ...] = ()
    stream_args: dict[str, str] = Field(default_factory=dict)
    tune_args: dict[str, str] = Field(default_factory=dict)


class ReceiveSide(Side):
    """The `[rx]` table.

    Attributes:
        block_samples: The driver hands samples over in blocks of this size.
        stages: Gains to set one by one, where the driver shares an overall gain out badly.
        silent_after_blocks: The driver holds this many blocks, and drops more without a word.
    """

    block_samples: Size
    stages: tuple[Stage, ...] = ()
    silent_after_blocks: Annotated[int, Field(ge=1, le=1000)] | None = None


class TransmitSide(Side):
    """The `[tx]` table.

    Attributes:
        block_samples: A burst is filled up with zeros to a multiple of this.
        tail_samples: Zeros that must follow a burst.
        flush_samples: The most zeros that the driver adds to those.
        prefill_samples: Zeros that the driver sends before a burst.
        cancelled_samples: What the driver drops from the end when it stops transmitting.
        late_status: Status events which mean that a burst was spoilt.
        failed_write_code: A positive result of a write that really is an error.
    """

    block_samples: Size = 1
    tail_samples: Count = 0
    flush_samples: Count = 0
    prefill_samples: Count = 0
    cancelled_samples: Count = 0
    late_status: tuple[Literal["TIME_ERROR", "UNDERFLOW"], ...] = ()
    failed_write_code: Annotated[int, Field(ge=1)] | None = None


class ProfileTiming(Section):
    """The `[timing]` table.

    Attributes:
        lead_s: What host and bus need from a block's arrival until a burst can start.
        stamp_error_samples: A burst with a timestamp is heard up to this much after it.
        latency_s, jitter_s: The least delay of a burst without one, and how much more it may be.
    """

    lead_s: Seconds = 0.02
    stamp_error_samples: Count = 0
    latency_s: Seconds = 0.0
    jitter_s: Seconds = 0.0


class Profile(Section):
    """One kind of board. A board without a `[tx]` table only receives.

    Attributes:
        driver: SoapySDR's `driver` key, and the virtual board's personality.
        module, package: Part of the file name of the driver's module, and what installs it.
        timestamps: The streams have hardware timestamps that can be trusted.
        one_per_process: The driver cannot open two boards in one process.
    """

    version: Literal[1]
    driver: str
    title: str = "custom board"
    module: str | None = None
    package: str | None = None
    bits: Annotated[int, Field(ge=6, le=16)]
    sample_rates_hz: tuple[tuple[float, float], ...] = ((0.0, 1e9),)
    timestamps: bool = False
    half_duplex: bool = False
    one_per_process: bool = False
    rx: ReceiveSide
    tx: TransmitSide | None = None
    timing: ProfileTiming = Field(default_factory=ProfileTiming)

    def has_rate(self, rate_hz: float) -> bool:
        """Say whether the board can run at this sample rate."""
        return any(low <= rate_hz <= high for low, high in self.sample_rates_hz)

    def chunk_samples(self, rate_hz: float) -> int:
        """Return the fewest samples that are taken from the driver at a time."""
        block = self.rx.block_samples
        if not self.timestamps:
            return block
        return block * max(round(TIMED_CHUNK_S * rate_hz / block), 1)


def shipped_path(board: str) -> Path:
    """Return the file of one of `BOARDS`: in the installed package, or else in the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_profiles" / f"{board}.toml"
    return (
        installed if installed.exists() else package.parent / "hardware/profiles" / installed.name
    )


@lru_cache(maxsize=64)
def load_profile(path: Path) -> Profile:
    """Read and check a profile.

    >>> load_profile(shipped_path("hackrf")).half_duplex
    True
    """
    try:
        data = tomllib.loads(read_text(path, MAX_PROFILE_BYTES))
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: not valid TOML: {error}") from None
    if isinstance(version := data.get("version"), int) and version > PROFILE_VERSION:
        raise ConfigError(
            f"{path}: version {version} is from a newer release; this one reads {PROFILE_VERSION}"
        )
    profile = validate(Profile, data, str(path))
    sides = [profile.rx, *([profile.tx] if profile.tx else [])]
    if any(side.full_scale < 1 << (profile.bits - 1) for side in sides):
        raise ConfigError(f"{path}: full_scale is too small for {profile.bits} bits")
    if profile.timestamps and profile.half_duplex:
        raise ConfigError(f"{path}: a half-duplex board must have timestamps = false")
    return profile
