"""The hosts' leads and the guards: from the boards' profiles at first, then as the hosts need."""

import logging
import math
from collections import deque

from sdr_comac.link.timing import Schedule

log = logging.getLogger(__name__)

LEAD_PRECISION = 1.03
"""The search for a lead ends within this factor, and a lead then keeps half as much to spare. Finer
takes more trials, and coarser costs air in every pass. Empirical."""
LEAD_STEP = 1.25
"""A proven lead that turns out too short grows by this, and a calm one is tried so much shorter.
Less follows a host slowly, and more overshoots. Empirical."""
CALM_PASSES = 24
"""After so many, a shorter lead is tried. Its failure costs a repeat, and so 4 % of the air. More
would be slow to see that a host has recovered."""
JITTER_MARGIN, JITTER_MEMORY_PASSES = 1.25, 32
"""Guards cover the widest jitter of so many passes, times the margin. If starts are uniform, that
falls short once in 1000 times."""
MAX_GUARD_S = 2.0
"""Beyond this a pass would not fit in memory."""


class Lead:
    """The time that a host gets, from the last sample that it has read to its burst, in samples.

    It is found by bisection, between one that was too short and one that has proved long enough.

    Attributes:
        least: No shorter one is tried.
        most: It grows no further, as a burst that is refused for another cause counts as late too.
        chunk: A board hands samples over so many at a time. A trial may have succeeded only because
            a read ended where a chunk did, so a lead that a host limits keeps this to spare.
        too_short: The longest that a host has lately been late for, or 0.
    """

    def __init__(self, least: int, first: int, most: float = math.inf, chunk: int = 0) -> None:
        self.least, self.too_short, self._enough = least, 0.0, float(max(first, least))
        self.most, self.chunk, self._calm_passes = max(most, self._enough), chunk, 0

    @property
    def proven(self) -> int:
        """The lead for a pass that tries nothing new."""
        if not self.too_short:
            return math.ceil(self._enough)
        return math.ceil(self._enough * math.sqrt(LEAD_PRECISION)) + self.chunk

    @property
    def searching(self) -> bool:
        """The two bounds are still far apart."""
        return self._enough > max(LEAD_PRECISION * self.too_short, self.least)

    def trial(self) -> int:
        """Return the lead for a pass that may try a shorter one."""
        if self.searching:
            return max(round(math.sqrt(self.too_short * self._enough)), self.least)
        if self._calm_passes >= CALM_PASSES:
            return max(round(self._enough / LEAD_STEP), self.least)
        return self.proven

    def was_met(self, lead: int) -> None:
        """Note that every host was in time."""
        self._calm_passes += 1
        if lead < self._enough:
            self._enough, self._calm_passes = float(lead), 0
            if lead <= self.too_short:  # The hosts have become quicker.
                self.too_short = 0.0

    def was_missed(self, lead: int) -> None:
        """Note that a host was late."""
        if lead >= self._enough:
            # A host that is only sometimes late would pass the trials of a search. So the bounds
            # are put just close enough together that `searching` stays false.
            self._enough = min(LEAD_STEP * lead, self.most)
            self.too_short = self._enough / LEAD_PRECISION * (1 + 1e-9)
        self.too_short, self._calm_passes = max(self.too_short, lead), 0

    def needs(self, lead: int) -> None:
        """Note that a host is always late for the proven lead, but can make this one."""
        self.too_short = self._enough
        self._enough = float(max(lead, self._enough))


class Guard:
    """The room between slots.

    Attributes:
        symbols: Its length.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._planned, self.symbols = schedule, schedule.guard_symbols()
        self._jitters: deque[int] = deque(maxlen=JITTER_MEMORY_PASSES)
        self._overruns: deque[bool] = deque(maxlen=JITTER_MEMORY_PASSES // 4)

    def was_overrun(self, jitter_samples: int) -> None:
        """Grow at the third overrun in eight passes. One or two may be a stray packet."""
        planned = self._planned
        self._overruns.append(True)
        self._jitters.clear()
        if sum(self._overruns) > 2:
            jitter = min(JITTER_MARGIN * jitter_samples, MAX_GUARD_S * planned.sample_rate_hz)
            self._set(max(planned.guard_symbols(jitter), planned.guard_symbols(), self.symbols))

    def was_kept(self, jitter_samples: int) -> None:
        """Shrink to the jitter that there is, if that saves a third."""
        planned = self._planned
        self._overruns.append(False)
        self._jitters.append(jitter_samples)
        if len(self._jitters) < JITTER_MEMORY_PASSES:
            return
        wanted = planned.guard_symbols(JITTER_MARGIN * max(self._jitters))
        if planned.timed:  # A profile's guard is then a few symbols, and not worth the risk.
            wanted = max(wanted, planned.guard_symbols())
        if 3 * wanted < 2 * self.symbols:
            self._set(wanted)

    def _set(self, symbols: int) -> None:
        if symbols != self.symbols:
            level = logging.WARNING if symbols > self.symbols else logging.INFO
            guard_ms = 1000 * symbols / self._planned.symbol_rate_hz
            self.symbols = symbols
            self._overruns.clear()
            log.log(
                level, "guards are now %.3g ms, to fit how far apart the bursts start", guard_ms
            )
