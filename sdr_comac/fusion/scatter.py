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
from sdr_comac.scheme.random_phase import MIN_MOMENT_SYMBOLS
from sdr_comac.scheme.signals import Statistic

COMMON_VARIANCE = 0.005**2
"""By how much the tones' mean gain misses the data's, in amplifiers and filters. Empirical."""
MEMORY_PASSES = 15
OFF_CENTRE_SHARE = 0.5
"""A pass is far from the centre if its mean makes up this share of Σp². Empirical."""
NOISY_SHARE = 0.3
"""Taking the tones' noise out leaves at least this share of the measured scatter. Empirical."""
WORST_SHARE = 1 / 3
"""A count rests on single nodes, so its variance is at least this share of the worst e²."""


class GainScatter:
    """Remembers the shape of each function's readings: Σ(p − p̄)² over (Σ|p|)².

    One pass's Σp² is noisy. It also hides a node that is in a fade, just when that costs most.
    """

    def __init__(self) -> None:
        self._shapes: dict[Any, deque[Floats]] = defaultdict(lambda: deque(maxlen=MEMORY_PASSES))
        self._products = np.zeros((2, 2))

    def fields(
        self, data: Statistic, beacon: Beacon, presence: Presence, soundings: Floats, trusted: bool
    ) -> dict[str, Any]:
        """Return the fields of an `Observation` whose gains are accounted for."""
        layout, query, sent = layout_of(beacon), beacon.query, presence.sent
        tones = np.stack([presence.gains[0, sent], soundings[Sounding.AS_DATA, sent]])
        first, last = (r.window_start + r.symbols / 2 for r in (layout.head, layout.soundings))
        late = (layout.data_middle - first) / (last - first)
        shares, means, nodes = np.array([1 - late, late]), tones.mean(axis=1), tones.shape[1]
        mean = max(float(shares @ means), 1e-9)
        relative = tones / np.maximum(means, 1e-9)[:, None] - 1
        errors = self._between(relative, late, trusted) / np.sqrt(max(nodes - 1, 1))
        # The tones' own noise is no error of the data's gain.
        measured, data = float(errors @ errors), _divided(data, mean)
        variance = max(measured - presence.tone_variance / mean, NOISY_SHARE * measured)
        if query.counts_nodes:
            occupied = data.values > 3 * np.sqrt(data.noise_variance)
            per_node = max(variance, WORST_SHARE * float(np.square(relative).max()))
            weakest = 1 + float(relative.min())
            hidden = _hidden(data, weakest, nodes) * (1 - weakest) ** 2 * ~occupied
            scatter = per_node * np.maximum(data.values, occupied) + hidden
        else:
            scatter = variance * self._spread(data, beacon, nodes, variance, trusted)
        # Between two tones that differ by d, a steady change is known to d/√12 at the worst.
        drift = float(np.diff(means)[0] / mean) ** 2 / 12
        common = presence.tone_variance / (2 * nodes * mean) + drift + COMMON_VARIANCE
        return vars(data) | {
            "gain_errors": errors,
            "scatter_variance": scatter,
            "common_gain_variance": common,
        }

    def _between(self, relative: Floats, late: float, trusted: bool) -> Floats:
        """Return the errors at a share of the way between two tones, and what that may miss.

        That is nothing if the tones' errors have the correlation ρ = 1. At ρ = 0, it is as much
        as makes the whole as large as a tone's error.
        """
        if trusted:
            self._products += (relative @ relative.T - self._products) / MEMORY_PASSES
        (head, tail), ((first, both), (_, last)) = relative, self._products
        unexplained = 1 - max(both, 0.0) ** 2 / max(first * last, 1e-30)
        missed = np.sqrt(max(unexplained, 0.0) * late * (1 - late)) * (tail - head)
        return np.concatenate([head + late * (tail - head), missed])

    def _spread(
        self, data: Statistic, beacon: Beacon, nodes: int, variance: float, trusted: bool
    ) -> Floats:
        """Return Σ(p − p̄)² for each slot. A balanced pair, with one p negative, counts as one."""
        query, net = beacon.query, data.values
        sizes = np.maximum(net, 0.0) + np.sqrt(data.variance)
        squares = np.stack(
            np.broadcast_arrays(data.square_sums, data.unbiased_square_sums, net)[:2]
        )
        if balanced := query.power_map == PowerMap.BALANCED:
            net, squares = net[0::2] - net[1::2], squares[:, 0::2] + squares[:, 1::2]
            # Σ|p − p̄|, from Σ|p| and the part of it that is due to the centre's being off.
            sizes = sizes[0::2] + sizes[1::2]
            sizes = np.sqrt(np.maximum(sizes**2 - OFF_CENTRE_SHARE * net**2, 0.0))
        # The gains raise Σp² by their mean square.
        least, likely = squares / (1 + variance * (1 - 1 / nodes)) - net**2 / nodes
        shapes = self._shapes[beacon.function, query.power_map, query.num_slots]
        # Far from the centre, the spread is a small difference of two large numbers.
        centred = not balanced or net @ net / nodes < OFF_CENTRE_SHARE * squares[1].sum()
        if trusted and centred and query.slot_symbols >= MIN_MOMENT_SYMBOLS:
            shape = likely / np.maximum(sizes**2, 1e-30)
            shapes.append(shape.clip(1 / nodes if balanced else -1.0, 1.0))
        if shapes:
            likely = np.mean(shapes, axis=0) * sizes**2
        # Fading also makes the sizes uncertain, which costs coverage as in Student's t.
        spread = (1 + variance) * np.maximum(np.maximum(least, likely), 0.0)
        return np.repeat(spread / 2, 2) if balanced else spread


def _hidden(data: Statistic, gain: float, nodes: int) -> Floats:
    """Return the probability that a slot's noise hides the node that has this gain.

    Beforehand, its chance to be alone in an outer slot is 1/K, shared among the slots.
    """
    evidence = gain * (data.values - gain / 2) / np.maximum(data.noise_variance, 1e-30)
    return np.asarray(1 / (1 + nodes * len(evidence) * np.exp(np.minimum(-evidence, 100.0))))


def _divided(data: Statistic, gain: float) -> Statistic:
    squared = ("square_sums", "unbiased_square_sums", "cross_term_variance", "noise_variance")
    changes: dict[str, Any] = {key: getattr(data, key) / gain**2 for key in squared}
    return replace(data, values=data.values / gain, noise_mean=data.noise_mean / gain, **changes)
