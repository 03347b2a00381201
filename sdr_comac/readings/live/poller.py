"""The process that polls a user's Python callable, and prints each result as JSON.

A long vector goes out as a line with `VECTOR_MARK` and a size, then so many bytes of doubles.

This file is run by its path, so that it needs neither NumPy nor the rest of this package.
"""

import array
import json
import os
import sys
import time
from typing import Any

from sdr_comac.common.usercode import load_object
from sdr_comac.errors import ComacError

CANNOT_LOAD = 78
"""The exit status for a reference that names no callable."""
VECTOR_MARK, MAX_TEXT_COMPONENTS = b"#vector ", 2000


def _plain(value: Any) -> Any:
    """NumPy values, decimals and the like, for JSON."""
    return value.tolist() if hasattr(value, "tolist") else float(value)


def _message(value: Any) -> bytes:
    """Return what is printed for one result of the callable."""
    data = b""
    if hasattr(value, "__array__"):
        import numpy as np  # This costs nothing, as the callable has imported it.

        if np.size(numbers := np.asarray(value)) > MAX_TEXT_COMPONENTS:
            data = numbers.astype(np.float64).tobytes()
    elif isinstance(value, list | tuple | array.array) and len(value) > MAX_TEXT_COMPONENTS:
        data = array.array("d", value).tobytes()
    if data:
        return b"%b%d\n%b" % (VECTOR_MARK, len(data), data)
    return json.dumps(int(value) if type(value) is bool else value, default=_plain).encode() + b"\n"


def main(reference: str, poll_s: float, search_path: list[str]) -> int:
    """Poll until killed."""
    results = os.fdopen(os.dup(1), "wb")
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
            message = _message(sensor())
        except Exception as error:
            message = b"null\n"
            print(f"{type(error).__name__}: {error}", file=sys.stderr)
        results.write(message)
        results.flush()
        time.sleep(poll_s)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], float(sys.argv[2]), sys.argv[3:]))
