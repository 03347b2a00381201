"""Power control: the receive level, between noise below it and nodes shut out above it.

The constants are empirical, unless they say otherwise.
"""

import math
from collections.abc import Collection

from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.query import Query
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.signals import Observation

MAX_RAISE_DB, MAX_CUT_DB = 6.0, 30.0
MAX_BACKOFF_DB = 18.0
"""How far the level falls with no need. Lower still, bursts shrink to a converter's few steps."""
NOISE_SHARE = 0.06
"""The noise's share of the variance to aim for. Less would buy no accuracy for its headroom."""
MAX_STEP_DOWN_DB, MAX_STEP_UP_DB = 6.0, 3.0
COUNT_VARIANCE = 0.004
"""What noise may add to the variance of a count of one node."""
WARNED_RETREAT_DB, MAX_RETREAT_DB = 3.0, 20.0
"""Cuts for the rest of a result, whose fades stay the same: after a node warned, and in all."""
CUT_PER_WARNING_DB, MAX_WARNINGS, SAT_OUT_CUT_DB = 0.5, 6.0, 1.0
CREEP_DB, CREEP_DOUBLES_AFTER_RESULTS = 0.015, 20


class PowerControl:
    """One function's level, in dB over the nominal one.

    The level is the lower of two. One follows the noise: each result, it moves by half of
    10·log₁₀(noise's variance / (NOISE_SHARE · other variance)). The other, a ceiling, falls when
    nodes warn of low headroom and creeps up when none does, so that about one result in twenty has
    a warning. Warnings come 6 dB before a node must sit out, and are some five times as frequent.
    """

    def __init__(self, scheme: Scheme, snr_db: float, *, enabled: bool) -> None:
        self._scheme, self._snr, self.enabled = scheme, db_to_power(snr_db), enabled
        self._top_db = MAX_RAISE_DB if scheme.adapts_level else 0.0
        self._wanted_db = self._ceiling_db = self._used_db = 0.0
        self._retreat_db = self._cut_db = 0.0
        self._last: Observation | None = None
        self._calm_results = 0

    def level_db(self, query: Query, guard_symbols: int) -> float:
        """Return the level of the pass that asks this."""
        if not self.enabled:
            return 0.0
        wanted_db, signalling = self._wanted_db, self._scheme.signalling
        if query.counts_nodes:
            # One node's energy E gives its count the variance 2/E + D/E². This solves for E.
            dimensions = signalling.noise_dimensions(query.slot_symbols + guard_symbols)
            energy = (1 + math.sqrt(1 + COUNT_VARIANCE * dimensions)) / COUNT_VARIANCE
            energy *= signalling.nodes_per_slot
            wanted_db = power_to_db(energy / (self._snr * query.slot_symbols))
        self._used_db = min(max(wanted_db, -MAX_BACKOFF_DB), self._ceiling_db)
        return self._used_db - min(self._retreat_db, MAX_RETREAT_DB)

    def learn(
        self,
        seen: Observation | None,
        faults: Collection[Fault],
        warnings: float,
        beyond_span: bool,
    ) -> None:
        """Take in one pass, in which so many nodes warned of low headroom."""
        if beyond_span or Fault.INTERFERENCE in faults:
            # A wider span cures what lies beyond it. Against an interferer, only more power helps.
            self._retreat_db += WARNED_RETREAT_DB * (Fault.CANNOT_INVERT in faults)
            if Fault.INTERFERENCE in faults and self._scheme.adapts_level:
                self._wanted_db = min(
                    max(self._wanted_db, self._used_db) + MAX_STEP_DOWN_DB, self._top_db
                )
            return
        cut_db = CUT_PER_WARNING_DB * min(warnings, MAX_WARNINGS)
        if spoil(faults, Spoils.LEVEL):
            self._retreat_db += self._scheme.retreat_db
            self._cut_db = max(self._cut_db, SAT_OUT_CUT_DB + cut_db)
        elif warnings and not self._retreat_db:
            self._retreat_db, self._cut_db = WARNED_RETREAT_DB, cut_db
        self._last = None if self._retreat_db else seen

    def end_result(self) -> None:
        """Move the level for the next result."""
        self._calm_results = 0 if self._cut_db else self._calm_results + 1
        if self._cut_db:
            self._ceiling_db = max(self._used_db - self._cut_db, -MAX_CUT_DB)
        else:
            creep_db = CREEP_DB * (1 + self._calm_results / CREEP_DOUBLES_AFTER_RESULTS)
            self._ceiling_db = min(self._ceiling_db + creep_db, self._top_db)
        seen = self._last
        if self._scheme.adapts_level and seen and not seen.query.counts_nodes:
            gains = seen.node_gain_variance * float(seen.square_sums.sum())
            others = float(seen.cross_term_variance.sum()) + gains
            excess_db = power_to_db(float(seen.noise_variance.sum()) / NOISE_SHARE)
            step_db = (excess_db - power_to_db(others)) / 2
            step_db = min(max(step_db, -MAX_STEP_DOWN_DB), MAX_STEP_UP_DB)
            self._wanted_db = min(max(self._used_db + step_db, -MAX_CUT_DB), self._top_db)
        self._retreat_db = self._cut_db = 0.0
        self._last = None
