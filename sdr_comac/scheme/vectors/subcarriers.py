"""The subcarrier layer for a user's scheme: powers go in, and their sums come out."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Floats, Integers
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.link.varint import Reader
from sdr_comac.scheme.base import Estimate
from sdr_comac.scheme.signals import Contribution, Observation
from sdr_comac.scheme.variance import Z_95
from sdr_comac.scheme.vectors.base import OfdmScheme, Reception
from sdr_comac.scheme.vectors.bounds import sum_quantiles
from sdr_comac.scheme.vectors.grid import Grid


class SubcarrierScheme(OfdmScheme):
    """A `Scheme` that sends each component of a reading as powers on OFDM subcarriers.

    It needs only `encode` and `decode`. A number counts as a vector of one component. The layer
    adds the cyclic prefix, measures gain and noise, repeats each subcarrier as often as `symbols`
    allows, and spreads a long vector over passes.

    Attributes:
        subcarriers: How many each component has; by default 2. Rounded up to an even number, that
            is the least `symbols` per component.
    """

    @abstractmethod
    def encode(self, own: Contribution, components: Floats) -> Floats:
        """Return the powers, shaped (components, subcarriers), for one pass's part of a reading.

        They should average about 1 or less.
        """

    @abstractmethod
    def decode(self, sums: Floats, variances: Floats, senders: Integers) -> tuple[Floats, Floats]:
        """Return each component's value and variance, from those of the powers' sums.

        `senders` has the index of each node that is in the sums.
        """

    def pairs(self, own: Contribution, grid: Grid, query: Query) -> Floats:
        start, count = Reader(grid.note).unsigned(), grid.pairs // self._pairs_each
        powers = np.asarray(self.encode(own, np.ravel(own.reading)[start:][:count]), np.float64)
        if powers.shape != (count, self.subcarriers):
            raise ValueError(f"encode must return {(count, self.subcarriers)}, not {powers.shape}")
        if not 0 <= powers.min() <= powers.max() < math.inf:
            raise ValueError("encode must return finite powers from 0")
        return np.pad(powers, [(0, 0), (0, self.subcarriers % 2)]).reshape(-1, 2)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        receptions = [Reception.of(seen, self.medium) for seen in observations]
        parts = map(self._decoded, receptions, observations)
        value, variance = np.concatenate(list(parts), axis=1)
        if len(value) < self.length:
            return Estimate(None, None, None, faults=[Fault.INCOMPLETE])
        faults = [Fault.TOO_NOISY] if any(heard.too_noisy for heard in receptions) else []
        bounds = value + np.outer([0, -Z_95, Z_95], np.sqrt(variance))
        middle, low, high = (bounds if self.aggregate.length else bounds[:, 0]).tolist()
        return Estimate(middle, low, high, faults=faults)

    def _decoded(self, heard: Reception, seen: Observation) -> Floats:
        """Return one pass's values and variances as two rows."""
        energies = heard.energies.reshape(-1, 2 * self._pairs_each)[:, : self.subcarriers]
        # A few looks say little of their own scatter, so it is taken from bounds on their mean.
        deviations = np.empty_like(energies)
        for column, each in enumerate(energies.T):
            low, _, high = sum_quantiles(each, heard.looks)
            deviations[:, column] = np.maximum(high - each, each - low) / Z_95
        floor_variance = heard.floor**2 / (heard.grid.references * self.medium.num_nodes)
        sums = (energies - heard.floor) / heard.gain
        variances = (deviations**2 + floor_variance) / heard.gain**2
        senders = np.flatnonzero(seen.senders)
        value, variance = self.decode(sums, variances, senders)
        # The gain's error is the same in all sums, so it is carried through `decode` as a whole.
        louder, _ = self.decode(sums * (1 + heard.gain_error), variances, senders)
        return np.array([value, variance + (louder - value) ** 2])
