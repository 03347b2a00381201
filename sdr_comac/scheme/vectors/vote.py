"""The majority of each component's signs: a node lights one subcarrier of a pair, or neither for 0.

The receiver compares the two energies (A. Şahin, "A demonstration of over-the-air computation for
federated edge learning", arXiv 2209.09954). With one look, K nodes and the noise n, it is wrong
with the probability (K_minority + n) / (K + 2n). Unequal gains only weigh the votes unequally, so
the scheme also works with `inversion = "off"`.
"""

from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.link.varint import Reader
from sdr_comac.scheme.base import Estimate
from sdr_comac.scheme.signals import Contribution, Observation
from sdr_comac.scheme.vectors.base import OfdmScheme, Reception
from sdr_comac.scheme.vectors.grid import Grid


class VectorVoteScheme(OfdmScheme):
    """A value is −1 or 1. Its interval is that alone if the energies differ by more than a tie's
    would at the 5 % level, and else reaches from −1 to 1."""

    needs_equal_gains = False

    def pairs(self, own: Contribution, grid: Grid, query: Query) -> Floats:
        components = np.ravel(own.reading)[Reader(grid.note).unsigned() :][: grid.pairs]
        return np.where(components[:, None] * (1, -1) > 0, 2.0, 0.0)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        from scipy.special import fdtri  # A node has to do without SciPy.

        receptions = [Reception.of(seen, self.medium) for seen in observations]
        energies = np.concatenate([heard.energies for heard in receptions])
        if len(energies) < self.length:
            return Estimate(None, None, None, faults=[Fault.INCOMPLETE])
        # In a tie, the ratio of the two energies has an F distribution.
        ratios = [fdtri(2 * heard.looks, 2 * heard.looks, 0.975) for heard in receptions]
        ratio = np.repeat(ratios, [heard.grid.pairs for heard in receptions])
        plus, minus = energies.T
        positive = [plus > minus, plus > ratio * minus, minus <= ratio * plus]
        value, low, high = np.where(positive, 1.0, -1.0).tolist()
        faults = [Fault.TOO_NOISY] if any(heard.too_noisy for heard in receptions) else []
        return Estimate(value, low, high, faults=faults)
