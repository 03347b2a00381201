"""How long the nodes' hosts get. Silence alone never lengthens that, as a node may be faded or off.

A node knows that it was late, and says so in the next pass that it makes. One that makes none says
so in a recall: a slot that a beacon announces far ahead, while other passes go on.
"""

import logging

import numpy as np

from sdr_comac.common.arrays import Mask
from sdr_comac.fusion.attendance import AWAITED_PASSES
from sdr_comac.fusion.pacing import LEAD_STEP, Lead
from sdr_comac.link.timing import Schedule

log = logging.getLogger(__name__)

FIRST_LEAD_S = 0.04
"""Before any host is known. Less makes usual hosts wait for a recall, and more lengthens start-up.
Empirical."""
RECALL_STEP, LONGEST_RECALL_S = 6, 1.1
"""Each recall lies so many times further ahead than the last, up to just over the slowest host that
a flowgraph can name. Less spends more air on absent members, and more is slow to find them.
Empirical."""


class Turnaround:
    """Chooses each pass's lead, and when to offer a recall.

    Attributes:
        late_s: For each node, the longest lead that it has said that it was late for.
    """

    def __init__(self, schedule: Schedule, num_nodes: int) -> None:
        self._rate_hz, self._planned = schedule.sample_rate_hz, schedule.nodes.lead
        first = self._planned  # Boards without timestamps have a generous profile already.
        if schedule.timed:
            first = max(first, round(FIRST_LEAD_S * self._rate_hz))
        most = max(2 * LONGEST_RECALL_S * self._rate_hz, 2 * first)
        self.lead = Lead(schedule.nodes.least_lead, first, most, schedule.nodes.chunk)
        self.late_s = np.zeros(num_nodes)
        self._missed: int | None = None
        """The lead of the latest pass that lacked a node, until that is explained."""
        self._failed_trial: int | None = None
        self._silences = self._recalls = self._last_repeats = 0

    def next(self, may_try: bool) -> int:
        """Return the lead for the next pass. The last repeat for a silent node gives it longer.

        The passes before it may have failed only for a shortened lead. So it has the profiles'
        lead, and as much again as may be taken off that.
        """
        if self._silences == AWAITED_PASSES:
            return max(round(LEAD_STEP * self.lead.proven), 2 * self._planned - self.lead.least)
        return self.lead.trial() if may_try and not self._silences else self.lead.proven

    def learn(self, lead: int, absent: Mask, late: Mask) -> None:
        """Take in a pass that all should have answered: who did not, and who said it was late."""
        if late.any() and self._missed is not None:
            self.late_s[late] = np.maximum(self.late_s[late], self._missed / self._rate_hz)
            self.lead.was_missed(self._missed)
            self._missed = self._failed_trial = None
        if not absent.any():
            self.lead.was_met(lead)
            self._count_last_repeats()
            self._silences = 0
            return
        self._missed, self._silences = lead, self._silences + 1
        if lead >= self.lead.proven:
            self._recalls = 0
        else:
            # Some radios never say that they were late. A trial that fails twice was no fade.
            if lead == self._failed_trial:
                self.lead.was_missed(lead)
            self._failed_trial = lead

    def _count_last_repeats(self) -> None:
        """Some radios do not know that they were late. Their nodes keep answering only the last
        repeat. A fade may do so too, so this leads no further than the boards' profiles."""
        if self._silences < AWAITED_PASSES:
            self._last_repeats = 0
            return
        self._last_repeats += 1
        if self._last_repeats > 1 and self.lead.proven < self._planned:
            self.lead.was_missed(self.lead.proven)

    def next_recall(self) -> int:
        """Return how far ahead the next recall is to lie, while a member is silent."""
        self._recalls += 1
        nearest = max(self.lead.proven, FIRST_LEAD_S / 2 / RECALL_STEP * self._rate_hz)
        ahead = nearest * float(RECALL_STEP) ** min(self._recalls, 8)
        return round(min(ahead, max(LONGEST_RECALL_S * self._rate_hz, 2 * self.lead.proven)))

    def recalled(self, lead: int) -> None:
        """Note that a node has answered a recall that lay so far ahead."""
        turnaround_ms = 1000 * self.lead.proven / self._rate_hz
        log.info("a node's host is too slow for a turnaround of %.3g ms", turnaround_ms)
        self.lead.needs(lead)
        self._recalls = self._silences = 0
