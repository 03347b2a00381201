"""A clock for what cannot be undone.

Nodes refuse every counter below the highest that they have heard, and the store deletes what is
old, so one look at a clock that is a year ahead would do lasting harm. This clock never goes back,
and is slow to believe a leap.
"""

import logging
import time

log = logging.getLogger(__name__)

MAX_STEP_S, MAX_DOWNTIME_S = 60.0, 90 * 86_400.0
"""The wall clock is believed at once if it is at most `MAX_STEP_S` ahead of the running clock, or
at start-up `MAX_DOWNTIME_S` ahead of where an earlier run left off. Empirical."""
DOUBT_S, DOUBT_IN_STEP_S = 86_400.0, 300.0
"""A longer leap is believed when it has lasted this long; sooner if others keep the same time."""
UNSET_BEFORE_S = 1_735_689_600
"""A time before 2025 is from a clock that was never set, so any later one is better."""


class SteadyClock:
    """Call it for the Unix time.

    Args:
        last_s: Where an earlier run left off, if that is known.
        user: What depends on it, for the log.
        in_step: Other machines compare it with their own clocks.
    """

    def __init__(self, last_s: float | None, user: str, in_step: bool = False) -> None:
        self._user, self._doubt_s = user, DOUBT_IN_STEP_S if in_step else DOUBT_S
        self._doubted_since_s: float | None = None
        wall_s = time.time()
        start_s = last_s or wall_s
        if in_step or wall_s - start_s <= MAX_DOWNTIME_S:
            start_s = max(start_s, wall_s)
        self._offset_s = start_s - time.monotonic()

    def __call__(self) -> float:
        """Return the time."""
        now_s = time.monotonic()
        lead_s = time.time() - (now_s + self._offset_s)
        leapt = lead_s > MAX_STEP_S and now_s + self._offset_s > UNSET_BEFORE_S
        if leapt and self._doubted_since_s is None:
            self._doubted_since_s = now_s
            text = "the clock has leapt %.1f h ahead; %s follows it if that lasts for %g min"
            log.warning(text, lead_s / 3600, self._user, self._doubt_s / 60)
        since_s = self._doubted_since_s
        if since_s is None or not leapt or now_s - since_s >= self._doubt_s:
            self._doubted_since_s = None
            self._offset_s += max(lead_s, 0.0)
        return now_s + self._offset_s
