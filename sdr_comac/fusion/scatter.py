"""What the nodes' gain errors add to the variance of a slot's sum.

Node k's data arrives with the gain g_k, which the table of nodes estimates for each pass. The sums
are divided by the mean of g. What is left is Σ e_k·p_k, with e_k = g_k/ḡ − 1. No node's error
depends on its reading, so over the ways of pairing them that has the variance

    Σ e² / (K − 1) · Σ (p − p̄)²
"""

from collections import defaultdict, deque
from collections.abc import Hashable

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.random_phase import MIN_MOMENT_SYMBOLS
from sdr_comac.scheme.signals import Statistic

MEMORY_PASSES = 15
"""For averages over passes. Fewer leave it noisy, and more lag when it changes. Empirical."""
OFF_CENTRE_SHARE = 0.5
"""A pass is far from the centre if its mean makes up this share of Σp². Less leaves too few passes
to learn from, and more learns from differences of large numbers. Empirical."""
WORST_SHARE = 1 / 3
"""A count rests on single nodes, so its variance is at least this share of the worst e². Less
misses too often, and more widens the interval for no gain. Empirical."""


class Scatter:
    """Remembers the shape of each function's readings: Σ(p − p̄)² over (Σ|p|)².

    One pass's Σp² is noisy. It also hides a node that is in a fade, just when that costs most.
    """

    def __init__(self) -> None:
        self._shapes: dict[Hashable, deque[Floats]] = defaultdict(
            lambda: deque(maxlen=MEMORY_PASSES)
        )

    def variances(
        self,
        data: Statistic,
        function: int,
        query: Query,
        gains: Floats,
        variance: float,
        trusted: bool,
    ) -> Floats:
        """Return what is added in each slot.

        `gains` has the senders' along its last axis, over their mean. `variance` is Σe²/(K − 1).
        """
        nodes = gains.shape[-1]
        if not query.counts_nodes:
            return variance * self._spread(data, function, query, nodes, variance, trusted)
        occupied = data.values > 3 * np.sqrt(data.noise_variance)
        per_node = max(variance, WORST_SHARE * float(np.square(gains - 1).max()))
        weakest = float(gains.min())
        hidden = _hidden(data, weakest, nodes) * (1 - weakest) ** 2
        in_empty = per_node * np.maximum(data.values, 0.0) + hidden
        return np.where(occupied, per_node * np.maximum(data.values, 1.0), in_empty)

    def _spread(
        self,
        data: Statistic,
        function: int,
        query: Query,
        nodes: int,
        variance: float,
        trusted: bool,
    ) -> Floats:
        """Return Σ(p − p̄)² for each slot. A balanced pair, with one p negative, counts as one."""
        net = data.values
        sizes = np.maximum(net, 0.0) + np.sqrt(data.variance)
        least_squares = np.broadcast_to(data.square_sums, net.shape)
        likely_squares = np.broadcast_to(data.unbiased_square_sums, net.shape)
        balanced = query.power_map == PowerMap.BALANCED
        if balanced:
            net = net[0::2] - net[1::2]
            least_squares = least_squares[0::2] + least_squares[1::2]
            likely_squares = likely_squares[0::2] + likely_squares[1::2]
            # Σ|p − p̄|, from Σ|p| and the part of it that is due to the centre's being off.
            sizes = sizes[0::2] + sizes[1::2]
            sizes = np.sqrt(np.maximum(sizes**2 - OFF_CENTRE_SHARE * net**2, 0.0))
        # Σ(p − p̄)² = Σp² − (Σp)²/K, but the gains have raised Σp² by their mean square.
        mean_square_gain = 1 + variance * (1 - 1 / nodes)
        least = least_squares / mean_square_gain - net**2 / nodes
        likely = likely_squares / mean_square_gain - net**2 / nodes
        shapes = self._shapes[function, query.power_map, query.num_slots]
        # Far from the centre, the spread is a small difference of two large numbers.
        centred = not balanced or net @ net / nodes < OFF_CENTRE_SHARE * likely_squares.sum()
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
