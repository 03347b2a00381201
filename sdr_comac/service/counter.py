"""The clock behind the beacons' counter.

Nodes refuse every counter below the highest that they have heard, so one beacon from a clock that
is a year ahead would count for a year. This clock never goes back, and is slow to believe a leap.
"""

import logging
import time

from sdr_comac.link.beacon import COUNTER_EPOCH_S

log = logging.getLogger(__name__)

MAX_STEP_S, MAX_DOWNTIME_S = 60.0, 90 * 86_400.0
"""The wall clock is believed at once if it is no further ahead than this: of the running counter,
and of the stored one. Empirical."""
DOUBT_S, DOUBT_IN_STEP_S = 86_400.0, 300.0
"""A longer leap is believed when it has lasted this long; sooner if nodes check beacons' age."""


class CounterClock:
    """Call it for the milliseconds that the next counter is kept at or above.

    Args:
        last: The highest counter that nodes may have heard, or 0 if that is not known.
        in_step: Nodes compare counters with their own clocks.
    """

    def __init__(self, last: int, in_step: bool) -> None:
        self._doubt_s = DOUBT_IN_STEP_S if in_step else DOUBT_S
        self._doubted_since_s: float | None = None
        start_s, wall_s = last / 1000, time.time() - COUNTER_EPOCH_S
        if in_step or not last or wall_s - start_s <= MAX_DOWNTIME_S:
            start_s = max(start_s, wall_s)
        self._offset_s = start_s - time.monotonic()

    def __call__(self) -> int:
        """Return the counter's time."""
        now_s = time.monotonic()
        lead_s = time.time() - COUNTER_EPOCH_S - (now_s + self._offset_s)
        if lead_s > MAX_STEP_S and self._doubted_since_s is None:
            self._doubted_since_s = now_s
            text = "the clock has leapt %.1f h ahead; beacons follow it if that lasts for %g min"
            log.warning(text, lead_s / 3600, self._doubt_s / 60)
        since_s = self._doubted_since_s
        if since_s is None or lead_s <= MAX_STEP_S or now_s - since_s >= self._doubt_s:
            self._doubted_since_s = None
            self._offset_s += max(lead_s, 0.0)
        return int(1000 * (now_s + self._offset_s))
