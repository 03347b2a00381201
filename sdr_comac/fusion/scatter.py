"""Gain errors on a moving channel: measured in each pass, and put in its interval.

Node k's data arrives with the gain g_k, which its tones just before and just after the data show.
The sums are divided by the mean of g. What is left is Σ e_k·p_k, with e_k = g_k/ḡ − 1. No node's
error depends on its reading, so over the ways of pairing them that has the variance

    Σ e² / (K − 1) · Σ (p − p̄)²
"""

from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.fusion.presence import Presence
from sdr_comac.link.beacon import Beacon
from sdr_comac.link.layout import Sounding, layout_of
from sdr_comac.link.query import PowerMap
from sdr_comac.scheme.signals import Statistic

COMMON_VARIANCE = 0.005**2
"""By how much the tones' mean gain misses the data's, in amplifiers and filters. Empirical."""
MEMORY_PASSES, ENOUGH_PASSES = 15, 5
WORST_SHARE = 1 / 3
"""A count rests on single nodes, so its variance is at least this share of the worst e²."""


class GainScatter:
    """Remembers how far each function's readings usually lie apart.

    One pass's Σp² is noisy. It also hides a node that is in a fade, just when that costs most.
    """

    def __init__(self) -> None:
        self._usual: dict[Any, deque[Floats]] = defaultdict(lambda: deque(maxlen=MEMORY_PASSES))

    def fields(
        self, data: Statistic, beacon: Beacon, presence: Presence, soundings: Floats, trusted: bool
    ) -> dict[str, Any]:
        """Return the fields of an `Observation` whose gains are accounted for."""
        layout, query, sent = layout_of(beacon), beacon.query, presence.sent
        tones = np.stack([presence.gains[0, sent], soundings[Sounding.AS_DATA, sent]])
        first, last = layout.head.middle(0), layout.soundings.middle(0)
        late = (layout.data_middle - first) / (last - first)
        shares, means, nodes = np.array([1 - late, late]), tones.mean(axis=1), tones.shape[1]
        mean = max(float(shares @ means), 1e-9)
        relative = tones / np.maximum(means, 1e-9)[:, None] - 1
        errors = (np.sqrt(shares / max(nodes - 1, 1))[:, None] * relative).ravel()
        variance, data = float(errors @ errors), _divided(data, mean)
        if query.counts_nodes:
            counts = np.maximum(data.values, data.values > 3 * np.sqrt(data.noise_variance))
            scatter = max(variance, WORST_SHARE * float(np.square(relative).max())) * counts
        else:
            scatter = variance * self._spread(data, beacon, nodes, 1 + variance, trusted)
        # Between two tones that differ by d, a steady change is known to d/√12 at the worst.
        drift = float(np.diff(means)[0] / mean) ** 2 / 12
        common = presence.tone_variance / (2 * nodes * mean) + drift + COMMON_VARIANCE
        return vars(data) | {
            "gain_errors": errors,
            "scatter_variance": scatter,
            "common_gain_variance": common,
        }

    def _spread(
        self, data: Statistic, beacon: Beacon, nodes: int, gain_square: float, trusted: bool
    ) -> Floats:
        """Return Σ(p − p̄)² for each slot. A balanced pair, with one p negative, counts as one."""
        query, net = beacon.query, data.values
        squares = np.stack(
            np.broadcast_arrays(data.square_sums, data.unbiased_square_sums, net)[:2]
        )
        balanced = query.power_map == PowerMap.BALANCED
        if balanced:
            net, squares = net[0::2] - net[1::2], squares[:, 0::2] + squares[:, 1::2]
        least, likely = squares / gain_square - net**2 / nodes
        unit = {PowerMap.NONE: 1.0, PowerMap.SQUARE: query.span**4}.get(
            query.power_map, query.span**2
        )
        usual = self._usual[beacon.function, query.power_map, query.num_slots]
        if trusted:
            usual.append(likely * unit)
        if len(usual) >= ENOUGH_PASSES:
            likely = np.median(usual, axis=0) / unit
        spread = np.maximum(np.maximum(least, likely), 0.0)
        return np.repeat(spread / 2, 2) if balanced else spread


def _divided(data: Statistic, gain: float) -> Statistic:
    squared = ("square_sums", "unbiased_square_sums", "cross_term_variance", "noise_variance")
    changes: dict[str, Any] = {key: getattr(data, key) / gain**2 for key in squared}
    return replace(data, values=data.values / gain, noise_mean=data.noise_mean / gain, **changes)
