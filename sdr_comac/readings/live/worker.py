"""The process that polls a user's Python callable, and prints each result as JSON.

It is run by its path, so that it needs neither NumPy nor the rest of this package.
"""

import json
import os
import sys
import time
from typing import Any

from sdr_comac.errors import ComacError
from sdr_comac.usercode import load_object

CANNOT_LOAD = 78
"""The exit status for a reference that names no callable."""


def _plain(value: Any) -> Any:
    """NumPy values, decimals and the like, for JSON."""
    return value.tolist() if hasattr(value, "tolist") else float(value)


def main(reference: str, poll_s: float, search_path: list[str]) -> int:
    """Poll until killed."""
    results = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what the callable prints is no reading
    sys.path[:] = search_path
    try:
        sensor = load_object(reference)
        if not callable(sensor):
            raise ComacError(f"{reference} is not callable")
    except ComacError as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        return CANNOT_LOAD
    while True:
        try:
            value = sensor()
            value = int(value) if type(value) is bool else value
            print(json.dumps(value, default=_plain), file=results)
        except Exception as error:
            print("null", file=results)
            print(f"{type(error).__name__}: {error}", file=sys.stderr)
        time.sleep(poll_s)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], float(sys.argv[2]), sys.argv[3:]))
