"""The duty cycle, as a hard limit."""

import math

CREDIT_S = 1.0


class DutyLimit:
    """Admits a burst once the earlier ones have been paid for with silence.

    In any time T a radio transmits for at most share·(T + 1 s), plus one burst. The second of
    credit lets a node follow a fusion center whose beacons do not come exactly on time.

    >>> limit = DutyLimit(0.1, rate_hz=1000)
    >>> [limit.admits(at, 300) for at in (0, 1000, 3000)]
    [True, False, True]
    """

    def __init__(self, share: float, rate_hz: float) -> None:
        self.share = share
        self._credit = round(CREDIT_S * rate_hz)
        self._paid_at = 0

    def admits(self, at: int, num_samples: int) -> bool:
        """Say whether a burst may start at this time, and if so book it."""
        if at + self._credit < self._paid_at:
            return False
        self._paid_at = max(self._paid_at, at) + math.ceil(num_samples / self.share)
        return True
