"""Reads IQ recordings piece by piece: SigMF, and raw cu8 or cf32."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.common.textfile import read_text
from sdr_comac.errors import ComacError

MAX_METADATA_BYTES = 256 << 20
MAX_PEAK_VALUES = 4

_RAW_TYPES = {".cu8": "cu8", ".cs8": "ci8", ".cs16": "ci16_le"} | dict.fromkeys(
    (".cf32", ".fc32", ".cfile"), "cf32_le"
)
_DATATYPE = re.compile(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?")
_RATE_IN_NAME = re.compile(r"_(\d+(?:\.\d+)?)(k|ksps|Msps)(?=[_.])")


class RecordingError(ComacError):
    """A recording cannot be read."""


@dataclass(frozen=True)
class IqFile:
    """Complex samples in a file. Every type comes out with full scale at 1.0."""

    path: Path
    component: np.dtype[Any]
    num_samples: int
    sample_rate_hz: float | None
    metadata: dict[str, Any] = field(default_factory=dict)
    datatype: str = ""

    def read(self, start: int, count: int) -> Samples:
        """Return up to `count` samples from sample `start`."""
        size, count = self.component.itemsize, max(min(count, self.num_samples - start), 0)
        try:
            parts = np.fromfile(self.path, self.component, 2 * count, offset=2 * size * start)
        except OSError as error:
            raise RecordingError(f"{self.path}: {error.strerror}") from None
        if len(parts) < 2 * count:
            raise RecordingError(f"{self.path}: truncated while it was being read")
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32, copy=False)
        if self.component.kind != "f":
            half = 2.0 ** (8 * size - 1)
            values = (values - (half - 0.5 if self.component.kind == "u" else 0.0)) / half
        return values.view(np.complex64)

    def on_rail(self, samples: Samples) -> bool:
        """Say whether an integer type has clipped these, more than scaling to the peak would."""
        if self.component.kind == "f":
            return False
        rail = 1 - 2.0 ** (1 - 8 * self.component.itemsize)
        return int(np.count_nonzero(np.abs(samples.view(np.float32)) >= rail)) > MAX_PEAK_VALUES


def is_raw(path: Path) -> bool:
    """Say whether a file's ending is that of bare samples."""
    return path.suffix.lower() in _RAW_TYPES


def sigmf_paths(path: Path) -> tuple[Path, Path]:
    """Return the metadata's and the data's path, from either of them or from their base name."""
    base = path.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return path.parent / f"{base}.sigmf-meta", path.parent / f"{base}.sigmf-data"


def open_iq(path: Path) -> IqFile:
    """Open a recording by either of its SigMF files, or a raw one by its ending."""
    if is_raw(path):
        named = _RATE_IN_NAME.search(path.name)
        rate = float(named[1]) * (1e6 if named[2] == "Msps" else 1e3) if named else None
        return _open(path, _RAW_TYPES[path.suffix.lower()], rate, whole=True)
    meta, data = sigmf_paths(path)
    if path not in (meta, data) and not meta.exists():
        raise RecordingError(f"{path}: expected .sigmf-meta or {', '.join(_RAW_TYPES)}")
    try:
        metadata = json.loads(read_text(meta, MAX_METADATA_BYTES))
        core = metadata["global"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise RecordingError(f"{meta}: not SigMF metadata, or truncated: {error!r}") from None
    return replace(open_sigmf(meta, core), metadata=metadata)


def open_sigmf(meta: Path, core: Any, *, whole: bool = True) -> IqFile:
    """Open the data that a global object describes. Unless `whole`, it may end within a sample."""
    try:
        datatype, channels = str(core["core:datatype"]), core.get("core:num_channels", 1)
        rate = float(core.get("core:sample_rate", 0)) or None
    except (ValueError, KeyError, TypeError, OverflowError):
        raise RecordingError(
            f"{meta}: not SigMF metadata: `global` needs a core:datatype, and a number as its rate"
        ) from None
    if channels != 1 and not datatype.startswith("r"):
        raise RecordingError(f"{meta}: it has {channels!r} channels, where one is needed")
    return _open(sigmf_paths(meta)[1], datatype, rate, whole=whole)


def _open(path: Path, datatype: str, rate: float | None, *, whole: bool) -> IqFile:
    parts = _DATATYPE.fullmatch(datatype)
    if not parts or parts[2] + parts[3] == "f8":
        raise RecordingError(f"{path}: {datatype[:40]!r} is no SigMF datatype")
    if parts[1] == "r":
        raise RecordingError(f"{path}: it is real-valued ({datatype}); complex IQ is needed")
    component = np.dtype(f"{'>' if parts[4] == 'b' else '<'}{parts[2]}{int(parts[3]) // 8}")
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except OSError as error:
        raise RecordingError(f"{path}: {error.strerror}") from None
    if whole and size % (2 * component.itemsize):
        raise RecordingError(f"{path}: truncated: {size} bytes are not whole {datatype} samples")
    return IqFile(path, component, size // (2 * component.itemsize), rate, datatype=datatype)
