"""Kalman filters that follow each node's gain offset b, the natural logarithm of a power gain.

b is a random walk whose steps have the variance q per round, and a probe measures it with its
noise plus a pilot's error of the variance r. Neither q nor r is known, so a bank holds one filter
for each guess, and their likelihoods weigh them. The constants are empirical.
"""

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats

PRIOR_EXPONENT, EVIDENCE_MEMORY = 0.3, 0.995
OUTLIER_ERROR, OUTLIER_DEVIATIONS = 0.12, 5.0
FADING_MEMORY_PASSES = 50
"""Under fading, a node's offset is the mean over about so many passes."""

_DRIFTS, _SCATTERS = (
    grid.reshape(-1, 1)
    for grid in np.meshgrid([1e-8, 2e-7, 1e-6, 5e-6, 3e-5, 2e-4], np.geomspace(5e-6, 1e-2, 9))
)

Nodes = NDArray[np.int64] | NDArray[np.bool_]


class Offsets:
    """The bank, for all nodes. `rounds` is the time."""

    def __init__(self, num_nodes: int) -> None:
        self.rounds = 0
        self._offset, self._variance = np.zeros((2, len(_DRIFTS), num_nodes))
        self._measured_at = np.zeros(num_nodes)
        self._evidence = -PRIOR_EXPONENT * np.log(_DRIFTS * _SCATTERS).ravel()

    def best(self) -> Floats:
        """Return each node's offset."""
        return np.asarray(self._weights() @ self._offset)

    def errors(self, corrections: Floats) -> Floats:
        """Return the mean square of the gain error that these corrections leave."""
        drifted = self._variance + _DRIFTS * (self.rounds - self._measured_at)
        return np.asarray(self._weights() @ (drifted + (self._offset + corrections) ** 2))

    def pilot_variance(self) -> float:
        """Return r."""
        return float(self._weights() @ _SCATTERS.ravel())

    def restart(self, nodes: Nodes, offsets: Floats | float, variance: float) -> None:
        """Forget what was known of some nodes, and start from these offsets."""
        self._offset[:, nodes], self._variance[:, nodes] = offsets, variance + _SCATTERS
        self._measured_at[nodes] = self.rounds

    def update(self, node: int, offset: float, variance: float) -> bool:
        """Take in one measurement, unless it is an outlier. Say whether it was taken."""
        prior = self._variance[:, node] + _DRIFTS.ravel() * (self.rounds - self._measured_at[node])
        total = prior + variance + _SCATTERS.ravel()
        surprise, weights = offset - self._offset[:, node], self._weights()
        if abs(weights @ surprise) > max(
            OUTLIER_ERROR, OUTLIER_DEVIATIONS * np.sqrt(weights @ total)
        ):
            return False
        self._evidence = (
            EVIDENCE_MEMORY * self._evidence - (surprise**2 / total + np.log(total)) / 2
        )
        self._offset[:, node] += surprise * prior / total
        self._variance[:, node] = prior * (1 - prior / total)
        self._measured_at[node] = self.rounds
        return True

    def update_faded(self, nodes: Nodes, surprises: Floats, scatter: Floats) -> None:
        """Take in one faded measurement per node, as the amount by which it exceeds the offset."""
        prior = self._variance[:, nodes] + scatter / FADING_MEMORY_PASSES**2
        gain = prior / (prior + scatter)
        self._offset[:, nodes] = self.best()[nodes] + gain * surprises
        self._variance[:, nodes], self._measured_at[nodes] = prior * (1 - gain), self.rounds

    def _weights(self) -> Floats:
        weights = np.exp(self._evidence - self._evidence.max())
        return np.asarray(weights / weights.sum())
