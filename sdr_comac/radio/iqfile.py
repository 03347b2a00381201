"""Reads IQ recordings piece by piece: SigMF, and raw cu8 or cf32."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.errors import ComacError
from sdr_comac.textfile import read_text

MAX_METADATA_BYTES = 256 << 20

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

    def read(self, start: int, count: int) -> Samples:
        """Return up to `count` samples from sample `start`."""
        size = self.component.itemsize
        parts = np.fromfile(self.path, self.component, 2 * count, offset=2 * size * start)
        values = parts.astype(np.float32)
        if self.component.kind != "f":
            half = 2.0 ** (8 * size - 1)
            values = (values - (half - 0.5 if self.component.kind == "u" else 0.0)) / half
        return values.view(np.complex64)


def open_iq(path: Path) -> IqFile:
    """Open a recording by either of its SigMF files, or a raw one by its ending."""
    if datatype := _RAW_TYPES.get(path.suffix.lower()):
        named = _RATE_IN_NAME.search(path.name)
        rate = float(named[1]) * (1e6 if named[2] == "Msps" else 1e3) if named else None
        return _open(path, datatype, rate, {})
    base = path.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    meta = path.with_name(f"{base}.sigmf-meta")
    if base == path.name and not meta.exists():
        raise RecordingError(f"{path}: expected .sigmf-meta or {', '.join(_RAW_TYPES)}")
    try:
        metadata = json.loads(read_text(meta, MAX_METADATA_BYTES))
        core = metadata["global"]
        datatype, channels = str(core["core:datatype"]), core.get("core:num_channels", 1)
        rate = float(core.get("core:sample_rate", 0)) or None
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise RecordingError(f"{meta}: not SigMF metadata, or truncated: {error!r}") from None
    if channels != 1 and not datatype.startswith("r"):
        raise RecordingError(f"{meta}: it has {channels} channels, where one is needed")
    return _open(path.with_name(f"{base}.sigmf-data"), datatype, rate, metadata)


def _open(path: Path, datatype: str, rate: float | None, metadata: dict[str, Any]) -> IqFile:
    parts = _DATATYPE.fullmatch(datatype)
    if not parts or parts[2] + parts[3] == "f8":
        raise RecordingError(f"{path}: {datatype!r} is no SigMF datatype")
    if parts[1] == "r":
        raise RecordingError(f"{path}: it is real-valued ({datatype}); complex IQ is needed")
    component = np.dtype(f"{'>' if parts[4] == 'b' else '<'}{parts[2]}{int(parts[3]) // 8}")
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2)
    except OSError as error:
        raise RecordingError(f"{path}: {error.strerror}") from None
    if size % (2 * component.itemsize):
        raise RecordingError(f"{path}: truncated: {size} bytes are not whole {datatype} samples")
    return IqFile(path, component, size // (2 * component.itemsize), rate, metadata)
