"""Power control: the receive level, between noise below it and nodes shut out above it."""

import math

from sdr_comac.fusion.receiver import Measurement
from sdr_comac.phy.dsp import power_to_db
from sdr_comac.phy.layout import Remark
from sdr_comac.scheme.query import Query

MAX_RAISE_DB = 6.0
MAX_CUT_DB = 30.0
MAX_THRIFT_DB = 18.0
"""How far the level falls with no need. Lower still, bursts shrink to a converter's few steps."""
NOISE_SHARE = 0.06
"""The noise's share of the variance to aim for. Less would buy no accuracy for its headroom."""
COUNT_VARIANCE = 0.004
"""What noise may add to the variance of a count of one node."""
RETREAT_DB, WARNED_RETREAT_DB = 10.0, 3.0
"""Cuts for the rest of a result, whose fades stay the same, after a node sat out or warned."""


class LevelControl:
    """One function's level, in dB over the nominal one.

    The level is the lower of two. One follows the noise. The other, a ceiling, falls when nodes
    warn of low headroom and creeps up when none does, so that about one result in twenty has a
    warning. Warnings come 6 dB before a node must sit out, and are some five times as frequent.
    """

    def __init__(self, *, enabled: bool, follows_noise: bool) -> None:
        self._enabled, self._follows_noise = enabled, follows_noise
        self._top_db = MAX_RAISE_DB if follows_noise else 0.0
        self._wanted_db = self._ceiling_db = 0.0
        self._retreat_db = self._cut_db = 0.0
        self._last: Measurement | None = None
        self._used_db = 0.0
        self._calm_results = 0

    def level_db(self, query: Query, snr: float, dimensions: float, nodes_per_slot: float) -> float:
        """Return a pass's level. `dimensions` is how much noise a slot's window takes in."""
        if not self._enabled:
            return 0.0
        wanted_db = self._wanted_db
        if query.counts_nodes:
            energy = (1 + math.sqrt(1 + COUNT_VARIANCE * dimensions)) / COUNT_VARIANCE
            wanted_db = power_to_db(energy * nodes_per_slot / (snr * query.slot_symbols))
        self._used_db = min(max(wanted_db, -MAX_THRIFT_DB), self._ceiling_db)
        return self._used_db - self._retreat_db

    def learn(self, measured: Measurement) -> None:
        """Take in one pass."""
        roster, reasons = measured.roster, measured.reasons
        if roster is None or "interference" in reasons or roster.remarks[Remark.BEYOND_SPAN]:
            # A wider span cures what lies beyond it, and no level cures an interferer.
            shut_out = roster is not None and "cannot_invert" in reasons
            self._retreat_db += WARNED_RETREAT_DB * shut_out
            return
        warnings = min(roster.remarks[Remark.LOW_HEADROOM], 6.0)
        if {"cannot_invert", "clipped"}.intersection(reasons):
            self._retreat_db += RETREAT_DB
            self._cut_db = max(self._cut_db, 1.0 + warnings / 2)
        elif warnings and not self._retreat_db:
            self._retreat_db, self._cut_db = WARNED_RETREAT_DB, warnings / 2
        self._last = None if self._retreat_db else measured

    def end_result(self) -> None:
        """Move the level for the next result."""
        self._calm_results = 0 if self._cut_db else self._calm_results + 1
        if self._cut_db:
            self._ceiling_db = max(self._used_db - self._cut_db, -MAX_CUT_DB)
        else:
            creep_db = 0.015 * (1 + self._calm_results / 20)
            self._ceiling_db = min(self._ceiling_db + creep_db, self._top_db)
        seen = self._last.observation if self._last else None
        if self._follows_noise and seen and not seen.query.counts_nodes:
            gains = seen.node_gain_variance * float(seen.square_sums.sum())
            others = float(seen.interference_variance.sum()) + gains
            excess_db = power_to_db(float(seen.noise_variance.sum()) / NOISE_SHARE)
            step_db = min(max((excess_db - power_to_db(others)) / 2, -6.0), 3.0)
            self._wanted_db = min(max(self._used_db + step_db, -MAX_CUT_DB), self._top_db)
        self._retreat_db = self._cut_db = 0.0
        self._last = None
