"""Type-based multiple access: `comac run --scheme examples/type_based.py:TypeBased`.

After G. Mergen and L. Tong, "Type based estimation over multiaccess channels", IEEE Transactions on
Signal Processing, 2006. Each level of a quantiser has a slot, and a node sends in that of its
reading, so the slots' energies are the readings' histogram, or type. This version detects energy,
and rounds at random, which leaves no bias. It computes the mean, on every reference channel.
"""

import numpy as np

from sdr_comac import ComacError
from sdr_comac.kit import Estimate, Query, Scheme


class TypeBased(Scheme):
    def __init__(self, aggregate, medium, *, levels: int = 16):
        if aggregate.name != "mean":
            raise ComacError(f"TypeBased computes the mean, and not {aggregate.label}")
        if not 2 <= levels <= 1000:
            raise ComacError(f"TypeBased takes 2 to 1000 levels, and not {levels}")
        super().__init__(aggregate, medium)
        self.levels, self.step = np.linspace(*aggregate.domain, levels, retstep=True)

    def slots(self, budget):
        count = len(self.levels)
        return Query(num_slots=count, slot_symbols=budget.symbols // count)

    def powers(self, own, query):
        dithered = own.reading + self.step * own.rng.uniform(-0.5, 0.5)
        powers = np.zeros(query.num_slots)
        powers[np.abs(self.levels - dithered).argmin()] = 1
        return powers

    def estimate(self, observations):
        [seen] = observations
        count = seen.values.sum()
        value = self.levels @ seen.values / count
        slopes = (self.levels - value) / count
        rounding = self.step**2 / 4 / seen.nodes  # at its worst, midway between two levels
        reach = 1.96 * np.sqrt(slopes**2 @ seen.total_variance + rounding)
        return Estimate(value, value - reach, value + reach)
