"""The turnaround and the guards: from the boards' profiles at first, then as the hosts need.

The constants are empirical.
"""

import logging
from collections import deque
from dataclasses import replace

from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.presence import Report
from sdr_comac.link.timing import Schedule

log = logging.getLogger(__name__)

CALM_PASSES, HASTY_CALM_PASSES, SHRINK = 16, 3, 0.85
"""After so many passes with nobody late, a lead is tried that is so much shorter."""
LEAD_MARGIN, FLOOR_DECAY = 1.15, 0.9995
"""A lead that was too short is not tried again until this margin has decayed, pass by pass."""
PROVEN_TRIES, STRETCH, MAX_STRETCHES, HOST_LEAD_S, MAX_LEAD_S = 2, 4, 3, 0.01, 1.0
"""Unanswered tries go back to the proven lead, and further ones stretch it: to 40 ms or more."""
TIMING_STRIKE, TIMING_STRIKES_ALLOWED = 8, 2
"""Guards grow at the third timing fault, and each sound pass forgives an eighth of one, or all
once they have grown. A fault or two may be a stray packet, and longer guards cost in every pass."""
JITTER_MARGIN, MAX_GUARD_S = 1.25, 2.0
JITTER_MEMORY_PASSES, WORTH_SHRINKING = 32, 0.7


class Pacing:
    """A lead is the time that a host gets, from the last sample that it has read to its burst.

    A node that is late stays silent. So a pass that misses a node is tried again with a longer
    lead, and the node then reports that it was late, and was not just in a fade.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._planned = schedule
        self._proven = self._trial = self._used = self._last = float(schedule.nodes.lead)
        self._own_lead, self._floor = float(schedule.fusion.lead), 0.0
        self._calm_passes = self._silent_passes = self._strikes = 0
        self._jitters: deque[int] = deque(maxlen=JITTER_MEMORY_PASSES)
        self.guard_symbols = schedule.guard_symbols()

    def schedule(self, failures: int) -> Schedule:
        """Return the schedule for a pass whose nodes have not answered so many tries."""
        planned, silent = self._planned, self._silent_passes
        if silent > PROVEN_TRIES:  # With nobody heard, go through the stretches again and again.
            failures = max(failures, PROVEN_TRIES + (silent - PROVEN_TRIES) % (MAX_STRETCHES + 1))
        lead = self._proven if failures else self._trial
        if failures > PROVEN_TRIES:
            lead = max(lead, HOST_LEAD_S * planned.sample_rate_hz) * STRETCH ** (
                failures - PROVEN_TRIES
            )
        self._used = min(lead, max(MAX_LEAD_S * planned.sample_rate_hz, self._proven))
        if (self._used, self._own_lead) == (planned.nodes.lead, planned.fusion.lead):
            return planned
        return replace(
            planned,
            nodes=replace(planned.nodes, lead=round(self._used)),
            fusion=replace(planned.fusion, lead=round(self._own_lead)),
        )

    def learn(self, measured: Measurement, all_heard: bool) -> None:
        """Take in the pass that the last schedule was for."""
        planned, presence = self._planned, measured.presence
        if Fault.LATE_BEACON in measured.faults:
            self._own_lead = min(self._own_lead / SHRINK**2, MAX_LEAD_S * planned.sample_rate_hz)
        self._own_lead = max(self._own_lead * FLOOR_DECAY**CALM_PASSES, planned.fusion.lead)
        if presence is None or spoil(measured.faults, Spoils.PASS | Spoils.PROBES):
            return
        self._silent_passes = 0 if presence.answered else self._silent_passes + 1
        if presence.count(Report.LATE):
            self._floor = LEAD_MARGIN * min(self._last, self._used)
            again = self._used <= self._last  # It was late, and is not, with the same lead.
            self._proven = self._trial = max(self._used, self._floor * again)
            self._calm_passes = 0
        elif all_heard and measured.exchange.beacon.query.num_slots:
            self._shorten()
        self._last = self._used
        self._fit_guard(measured)

    def _shorten(self) -> None:
        planned = self._planned
        self._calm_passes += 1
        self._floor *= FLOOR_DECAY
        hasty = SHRINK**2 * self._trial > max(self._floor, planned.nodes.lead)
        if self._calm_passes >= (HASTY_CALM_PASSES if hasty else CALM_PASSES):
            least = max(self._floor, planned.nodes.lead - planned.spare_lead_samples)
            self._proven, self._calm_passes = self._trial, 0
            self._trial = min(max(SHRINK ** (1 + hasty) * self._trial, least), self._trial)

    def _fit_guard(self, measured: Measurement) -> None:
        planned, faults = self._planned, measured.faults
        if Fault.TIMING in faults and not (measured.disturbed or Fault.CLIPPED in faults):
            self._strikes += TIMING_STRIKE
            self._jitters.clear()
            if self._strikes > TIMING_STRIKES_ALLOWED * TIMING_STRIKE:
                jitter = min(
                    JITTER_MARGIN * measured.jitter_samples, MAX_GUARD_S * planned.sample_rate_hz
                )
                self._set_guard(
                    max(planned.guard_symbols(jitter), planned.guard_symbols(), self.guard_symbols)
                )
            return
        grown = self._strikes > TIMING_STRIKES_ALLOWED * TIMING_STRIKE
        self._strikes = 0 if grown else max(self._strikes - 1, 0)
        if measured.observation and measured.observation.trusted:
            self._jitters.append(measured.jitter_samples)
        if len(self._jitters) == JITTER_MEMORY_PASSES:
            wanted = planned.guard_symbols(JITTER_MARGIN * max(self._jitters))
            # With timestamps a profile's guard is a few symbols, and not worth the risk.
            wanted = max(wanted, planned.guard_symbols() * planned.timed)
            if wanted < WORTH_SHRINKING * self.guard_symbols:
                self._set_guard(wanted)

    def _set_guard(self, symbols: int) -> None:
        if symbols != self.guard_symbols:
            level = logging.WARNING if symbols > self.guard_symbols else logging.INFO
            planned, self.guard_symbols = self._planned, symbols
            guard_ms = 1000 * symbols * planned.waveform.samples_per_symbol / planned.sample_rate_hz
            log.log(
                level, "guards are now %.3g ms, to fit how far apart the bursts start", guard_ms
            )
