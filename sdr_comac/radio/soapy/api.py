"""SoapySDR's constants, and its exceptions as this package's."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum

from sdr_comac.errors import RadioError

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT_US = 100_000
"""Of one call. Signals are handled between calls."""
DRIVER_ERRORS = (RuntimeError, ValueError, IndexError, OverflowError, TypeError, SystemError)
"""What the binding makes of C++'s standard exceptions."""


class Code(IntEnum):
    """What a stream call returns in place of a count."""

    TIMEOUT = -1
    STREAM_ERROR = -2
    CORRUPTION = -3
    OVERFLOW = -4
    NOT_SUPPORTED = -5
    TIME_ERROR = -6
    UNDERFLOW = -7


def code_name(code: int) -> str:
    """Name an error.

    >>> code_name(-4), code_name(-99)
    ('OVERFLOW', 'error -99')
    """
    return Code(code).name if min(Code) <= code <= max(Code) else f"error {code}"


@contextmanager
def driver_errors(doing: str) -> Iterator[None]:
    """Turn what a driver throws into a `RadioError` that starts with `doing`."""
    try:
        yield
    except DRIVER_ERRORS as error:
        raise RadioError(f"{doing}: {str(error).strip()}") from None
