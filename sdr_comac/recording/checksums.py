"""The checksums of a recording. They outlast any change of layout that changes no number."""

import json
import zlib
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Samples

SETUP, FIELDS, SAMPLES = "comac:setup_crc32", "comac:pass_crc32", "comac:samples_crc32"


def of_samples(samples: Samples) -> int:
    """Return the CRC-32 of samples as `cf32_le`."""
    return zlib.crc32(np.ascontiguousarray(samples, "<c8").view(np.uint8).data)


def of_pass(annotation: dict[str, Any]) -> int:
    """Return the CRC-32 of where a pass lies, and of its fields."""
    keys = ("core:sample_start", "core:sample_count", "comac:pass")
    return of_json([annotation.get(key) for key in keys])


def of_json(value: Any) -> int:
    """Return the CRC-32 of compact JSON with sorted keys, and every number as a float.

    >>> of_json({"a": 1, "b": [True]}) == zlib.crc32(b'{"a":1.0,"b":[true]}')
    True
    """
    floats = json.loads(json.dumps(value), parse_int=float)
    return zlib.crc32(json.dumps(floats, sort_keys=True, separators=(",", ":")).encode())
