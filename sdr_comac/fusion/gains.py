"""The one estimator of the nodes' gains, which every pass's presence tones update.

Node k arrives with the power gain c·b·(1 + e). Its correction c is known. The slow part b holds its
amplifiers, and is a random walk whose relative variance grows by q per second. The fast part e is
what inversion leaves of fading: new in each pass, with the variance r. A still channel has r ≈ 0.
A pass measures the gain as y, with the relative noise variance n. With P the relative variance of
b, and u = y/(c·b), a Kalman filter takes

    b ← b·(1 + G·(u − 1))        P ← (1 − G)·P        G = P / (P + r + n)

and the gain in that very pass was c·b·(1 + κ·(u − 1)), with κ = (P + r)/(P + r + n).

Neither q nor r is known, so a bank holds one filter for each guess. They are weighed by how likely
they found y, under the gamma law: that is exact for Rayleigh fading, and normal for small errors.
Before each pass, each node hands a little weight to the guesses that suit the whole network, along
with its estimate (an interacting multiple model). So a gain that jumps is followed at once.
"""

from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats, Integers, Mask

SWITCH_PROBABILITY = 0.1
"""Per pass. Less is slow to share what the network has shown; more forgets that one node moves
while the others are still. Empirical."""
EVIDENCE_MEMORY = 0.99
"""The network's log likelihoods fade by this factor per pass. Faster makes intervals jitter, and
slower is late to see a room calm down. Empirical."""
LEAST_EVIDENCE = -12.0
"""No guess's log likelihood falls further behind the best, so a surprise of 5σ revives any."""

_DRIFTS, _SCATTERS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid(np.geomspace(1e-6, 100, 9), np.geomspace(4e-6, 1, 10))
)
"""q and r of each filter: from a few thousandths of a decibel to Rayleigh fading."""
_UNKNOWN = 1e12
"""The variance of a gain that has not been measured. It dwarfs r, also for a gain 65 dB off."""


class Belief(NamedTuple):
    """What one pass shows of some nodes. The first three have an entry for each of them.

    Attributes:
        gains, variances: Each one's gain in this pass, with the level as 1, and its variance.
        slow, slow_variances, weights, evidence: What the filters would go on from.
    """

    nodes: Integers
    gains: Floats
    variances: Floats
    time_s: float
    slow: Floats
    slow_variances: Floats
    weights: Floats
    evidence: Floats


class GainFilters:
    """The bank, for all nodes.

    Attributes:
        slow, slow_variance: Each node's b, and its P.
        scatter: What each node's gain changes by from pass to pass, as a relative variance.
    """

    def __init__(self, num_nodes: int) -> None:
        shape = (len(_DRIFTS), num_nodes)
        self._slow, self._variances = np.ones(shape), np.full(shape, _UNKNOWN)
        # Beforehand a steady gain is likelier, but only by a factor of 100 over the whole bank.
        self._evidence = -0.15 * np.log(_DRIFTS * _SCATTERS)
        self._weights = np.tile(self._network_weights(), num_nodes)
        self._time_s = np.zeros(num_nodes)
        self.slow, self.slow_variance = np.ones(num_nodes), np.full(num_nodes, _UNKNOWN)
        self.scatter = np.zeros(num_nodes)

    @property
    def known(self) -> Mask:
        """For each node, whether it has been measured."""
        return self.slow_variance < _UNKNOWN

    def forget(self, nodes: Integers) -> None:
        """Have the next measurement of these nodes count alone."""
        self._variances[:, nodes] = self.slow_variance[nodes] = _UNKNOWN

    def weigh(
        self, nodes: Integers, gains: Floats, corrections: Floats, noise: float, time_s: float
    ) -> Belief:
        """Weigh measured gains, whose variance is `noise` times the gain. This changes nothing."""
        # Arrays are shaped (filters, nodes). Mix: each filter takes a little of the bank's b and P.
        kept = (1 - SWITCH_PROBABILITY) * self._weights[:, nodes]
        prior = kept + SWITCH_PROBABILITY * self._network_weights()
        own_share = kept / prior
        bank_slow, bank_variance = self.slow[nodes], self.slow_variance[nodes]
        slow = bank_slow + own_share * (self._slow[:, nodes] - bank_slow)  # b
        variance = bank_variance + own_share * (self._variances[:, nodes] - bank_variance)  # P
        # Predict.
        variance = variance + _DRIFTS * np.abs(time_s - self._time_s[nodes])
        expected = slow * corrections  # c·b
        ratio = gains / expected  # u
        unforeseen = variance + _SCATTERS  # P + r
        total = unforeseen + noise / expected  # P + r + n
        # Weigh, by a gamma density of the mean 1, with Stirling's series for its ln Γ.
        shape = 1 / np.minimum(total, 2.0)
        log_likelihood = shape * (np.log(ratio) - ratio + 1) + np.log(shape) / 2 - 1 / (12 * shape)
        likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=0), -50.0))
        weights = prior * likelihood
        overall = weights.sum(axis=0)
        weights /= overall
        # Update.
        kalman_gain, kappa = variance / total, unforeseen / total
        now = expected * (1 + kappa * (ratio - 1))
        mean = (weights * now).sum(axis=0)
        return Belief(
            nodes=nodes,
            gains=mean,
            variances=(weights * (kappa * noise * now + (now - mean) ** 2)).sum(axis=0),
            time_s=time_s,
            slow=slow * (1 + kalman_gain * (ratio - 1)),
            slow_variances=kalman_gain * (_SCATTERS + noise / expected),
            weights=weights,
            # One node counts against a guess by at most ln 100, as it may be the odd one out.
            evidence=np.log(likelihood / overall + 0.01).clip(max=np.log(100)),
        )

    def accept(self, belief: Belief, usable: Mask) -> None:
        """Go on from what a pass has shown of those of its nodes that are `usable`."""
        nodes, weights = belief.nodes[usable], belief.weights[:, usable]
        slow, variances = belief.slow[:, usable], belief.slow_variances[:, usable]
        changes = _SCATTERS + _DRIFTS * np.abs(belief.time_s - self._time_s[nodes])
        self._slow[:, nodes], self._variances[:, nodes] = slow, variances
        self._weights[:, nodes], self._time_s[nodes] = weights, belief.time_s
        mean = self.slow[nodes] = (weights * slow).sum(axis=0)
        self.slow_variance[nodes] = (weights * (variances + (slow / mean - 1) ** 2)).sum(axis=0)
        self.scatter[nodes] = np.exp((weights * np.log(changes)).sum(axis=0))
        evidence = EVIDENCE_MEMORY * self._evidence
        evidence += belief.evidence[:, usable].sum(axis=1, keepdims=True)
        self._evidence = np.maximum(evidence - evidence.max(), LEAST_EVIDENCE)

    def _network_weights(self) -> Floats:
        weights = np.exp(self._evidence - self._evidence.max())
        return np.asarray(weights / weights.sum())
