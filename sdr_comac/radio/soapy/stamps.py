"""Between a board's timestamps and a count of samples that neither wraps nor runs backwards."""

_MODULUS = 1 << 64


def wrapped(nanoseconds: int) -> int:
    """Return what a signed 64-bit integer makes of a number.

    >>> wrapped(2**63 - 1), wrapped(2**63)
    (9223372036854775807, -9223372036854775808)
    """
    return (nanoseconds + _MODULUS // 2) % _MODULUS - _MODULUS // 2


class Stamps:
    """Converts relative to the newest stamp, so that no rounding builds up however long it runs."""

    def __init__(self, rate_hz: float) -> None:
        self._samples_per_ns = rate_hz * 1e-9
        self._anchor: tuple[int, int] | None = None

    def place(self, stamp_ns: int, expected: int) -> int:
        """Return the time of a stamped sample, which is `expected` if none were lost before it.

        A clock that was set back counts as a loss of one sample, as the true loss is unknown.
        """
        time = expected if self._anchor is None else self.time_of(stamp_ns)
        time = expected + 1 if time < expected else time
        self._anchor = (time, stamp_ns)
        return time

    def time_of(self, stamp_ns: int) -> int:
        """Convert a stamp to a time."""
        time, anchor_ns = self._anchor or (0, 0)
        return time + round(wrapped(stamp_ns - anchor_ns) * self._samples_per_ns)

    def stamp_of(self, time: int) -> int:
        """Convert a time to a stamp."""
        anchor, anchor_ns = self._anchor or (0, 0)
        return wrapped(anchor_ns + round((time - anchor) / self._samples_per_ns))
