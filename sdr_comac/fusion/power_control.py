"""Power control: the receive levels, between noise below them and nodes shut out above them.

Levels are in dB over the nominal one.
"""

import math
from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.fusion.causes import Cure
from sdr_comac.fusion.measurement import Look
from sdr_comac.link.presence import WARNING_DB, Report
from sdr_comac.link.query import Query
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Observation

MAX_RAISE_DB = 6.0
"""The receiver's gain leaves room for this: see `link.framing.LOAD_DBFS`."""
MAX_BACKOFF_DB = 18.0
"""How far a level falls with no need. Lower, bursts shrink to a converter's few steps; higher,
nodes have less room for fades. Empirical."""
NOISE_SHARE = 0.06
"""The noise's share of the variance to aim for, which adds 3 % to the error."""
COUNT_VARIANCE = 0.004
"""What noise may add to the variance of a count of one node: half a node is then 8σ."""
CUT_PER_WARNING_DB = 0.5
"""A ceiling falls by this for each node that warns that it is near its peak power."""
CREEP_DB = 0.025
"""It rises by this in each result without a warning. So one result in twenty has one."""


class Ceiling:
    """The highest level that the nodes can reach.

    Attributes:
        db: For the next result.
    """

    def __init__(self, start_db: float, floor_db: float, top_db: float) -> None:
        self.db, self._floor_db, self._top_db = start_db, floor_db, top_db
        self._calm_results = 0

    def lower(self, to_db: float) -> None:
        """Go down to this, as far as the floor allows."""
        if to_db < self.db:
            self.db, self._calm_results = max(to_db, self._floor_db), 0

    def creep(self) -> None:
        """Rise a little, and ever faster while nobody warns."""
        self._calm_results += 1
        self.db = min(self.db + CREEP_DB * max(self._calm_results / 20, 1), self._top_db)


class PowerControl:
    """One function's level.

    It is the lower of two. One follows the noise: each result, it moves by half of
    10·log₁₀(noise's variance / (NOISE_SHARE · other variance)). The other is a `Ceiling`.
    """

    def __init__(self, scheme: Scheme, snr_db: float, floor_db: float) -> None:
        self._scheme, self._snr, self._floor_db = scheme, db_to_power(snr_db), floor_db
        self._top_db = MAX_RAISE_DB if scheme.adapts_level else 0.0
        self.ceiling = Ceiling(0.0, floor_db, self._top_db)
        self._wanted_db = self._used_db = 0.0
        """The level that follows the noise, and the latest one that the ceiling has allowed."""
        self._retreat_db = 0.0
        """Is taken off the level for the rest of this result."""
        self._cut_db = 0.0
        """How far under the level the ceiling is to lie from the next result on."""
        self._last: Observation | None = None
        """This result's latest pass that shows what the noise costs."""

    def level_db(self, query: Query, guard_symbols: int, faded: bool = False) -> float:
        """Return the level of the pass that asks this. `faded` nodes may arrive far too weak."""
        wanted_db, signalling = self._wanted_db, self._scheme.signalling
        if query.counts_nodes and not faded:
            # One node's energy E gives its count the variance 2/E + D/E². This solves for E.
            dimensions = signalling.noise_dimensions(query.slot_symbols + guard_symbols)
            energy = (1 + math.sqrt(1 + COUNT_VARIANCE * dimensions)) / COUNT_VARIANCE
            energy *= signalling.nodes_per_slot
            wanted_db = power_to_db(energy / (self._snr * query.slot_symbols))
        elif query.counts_nodes:
            wanted_db = 0.0
        self._used_db = min(max(wanted_db, -MAX_BACKOFF_DB), self.ceiling.db)
        return max(self._used_db - self._retreat_db, self._floor_db - WARNING_DB)

    def learn(self, look: Look, cure: Cure) -> None:
        """Take in one pass. A retreat holds for the rest of the result, whose fades stay alike."""
        presence = look.presence
        warnings = presence.count(Report.LOW_HEADROOM, Report.AT_PEAK, Report.SHORT_OF_POWER)
        cut_db = min(CUT_PER_WARNING_DB * warnings, WARNING_DB / 2)
        if cure is Cure.RAISE_LEVEL:
            if self._scheme.adapts_level:
                raised_db = max(self._wanted_db, self._used_db) + MAX_RAISE_DB
                self._wanted_db = min(raised_db, self._top_db)
        elif cure is Cure.LOWER_LEVEL:
            self._retreat_db += self._scheme.retreat_db
            self._cut_db = max(self._cut_db, 2 * CUT_PER_WARNING_DB + cut_db)
            self._last = None
        elif presence.count(Report.FAR_BEYOND_SPAN):
            self._retreat_db += WARNING_DB / 2
        elif presence.count(Report.BEYOND_SPAN) or self._retreat_db:
            pass  # The scheme will widen its span, or the level has retreated already.
        elif warnings:
            self._retreat_db, self._cut_db = WARNING_DB / 2, cut_db
            self._last = None
        else:
            self._last = look.observation

    def end_result(self) -> None:
        """Move the level for the next result."""
        if self._cut_db:
            self.ceiling.lower(self._used_db - self._cut_db)
        else:
            self.ceiling.creep()
        seen = self._last
        if self._scheme.adapts_level and seen and not seen.query.counts_nodes:
            gain_variance = seen.node_gain_variance * float(seen.square_sums.sum())
            others_db = power_to_db(float(seen.cross_term_variance.sum()) + gain_variance)
            excess_db = power_to_db(float(seen.noise_variance.sum()) / NOISE_SHARE) - others_db
            step_db = min(max(excess_db / 2, -MAX_RAISE_DB), MAX_RAISE_DB / 2)
            self._wanted_db = min(self._used_db + step_db, self._top_db)
        self._retreat_db = self._cut_db = 0.0
        self._last = None


class Levels:
    """Every function's level, and the ceiling of the presence tones.

    Attributes:
        floor_db: No ceiling goes lower. There a node arrives as strong as the noise, so one that
            needs less still costs the others more than it adds.
    """

    def __init__(self, schemes: Sequence[Scheme], snr_db: float, *, enabled: bool) -> None:
        self.enabled, self.floor_db = enabled, min(-snr_db, -2 * WARNING_DB)
        self._controls = [PowerControl(scheme, snr_db, self.floor_db) for scheme in schemes]
        self._tones = Ceiling(MAX_RAISE_DB, self.floor_db, MAX_RAISE_DB)
        self._tone_retreat_db = math.inf

    @property
    def tone_ceiling_db(self) -> float:
        """The most that presence tones may have in the next pass."""
        return min(self._tones.db, self._tone_retreat_db)

    def level_db(self, function: int, query: Query, guard_symbols: int, faded: bool) -> float:
        """Return the level of one function's next part."""
        if not self.enabled:
            return 0.0
        return self._controls[function].level_db(query, guard_symbols, faded)

    def allow_for(self, headrooms_db: Floats) -> None:
        """Leave room for nodes that have just told their headroom, and can reach the floor."""
        within_reach = headrooms_db[headrooms_db >= self.floor_db]
        if self.enabled and len(within_reach):
            for ceiling in (self._tones, *(control.ceiling for control in self._controls)):
                ceiling.lower(float(np.min(within_reach)) - WARNING_DB)

    def learn(self, looks: Sequence[Look], tone_level_db: float, cure: Cure) -> None:
        """Take in a pass with data."""
        if not self.enabled:
            return
        for look in looks:
            self._controls[look.part.function].learn(look, cure)
        # Nobody can tell whether a node's data or its tones were past its peak.
        if cure is Cure.LOWER_LEVEL:
            self._tone_retreat_db = tone_level_db - WARNING_DB
        if cure is Cure.LOWER_LEVEL or looks[0].presence.count(Report.AT_PEAK):
            self._tones.lower(self._tones.db - 2 * CUT_PER_WARNING_DB)

    def end_round(self) -> None:
        """Move the levels for the next round."""
        for control in self._controls:
            control.end_result()
        for _ in range(4):
            self._tones.creep()
        self._tone_retreat_db = math.inf
