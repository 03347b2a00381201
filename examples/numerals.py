"""Balanced numerals on subcarriers: `comac run --scheme examples/numerals.py:Numerals`.

After A. Şahin and R. Yang, "Over-the-Air Computation over Balanced Numerals", arXiv 2209.11004. A
component is rounded to `digits` numerals of an odd `base`, each from −(base − 1)/2 to (base − 1)/2.
Every numeral but 0 has a subcarrier in each digit, and the energy there counts the nodes that hold
it. Unlike the paper's, these nodes round at random, and invert their channels' power unless you
pass `--inversion off`. It computes `mean` and `vector_mean`, on every reference channel, from
digits × (base − 1) symbols a component.
"""

import numpy as np

from sdr_comac import ComacError
from sdr_comac.kit import SubcarrierScheme


class Numerals(SubcarrierScheme):
    def __init__(self, aggregate, medium, *, base: int = 5, digits: int = 2):
        if aggregate.name not in ("mean", "vector_mean") or aggregate.weights:
            raise ComacError(f"Numerals computes means without weights, and not {aggregate.label}")
        if base not in range(3, 32, 2) or not 1 <= digits <= 8:
            raise ComacError("Numerals takes an odd base from 3 to 31, and 1 to 8 digits")
        super().__init__(aggregate, medium)
        low, high = aggregate.domain
        self.base, self.subcarriers = base, digits * (base - 1)
        self.places = base ** np.arange(digits)
        self.numerals = np.delete(np.arange(base), base // 2) - base // 2
        self.step = (high - low) / (base**digits - 1)
        self.power = base - 1  # With one subcarrier lit in each digit, the mean is then 1.

    def encode(self, own, components):
        steps = (components - self.aggregate.domain[0]) / self.step
        rounded = np.floor(steps + own.rng.random(len(steps))).astype(int)
        held = rounded[:, None] // self.places % self.base - self.base // 2
        lit = held[:, :, None] == self.numerals
        return np.where(lit, self.power, 0.0).reshape(len(components), -1)

    def decode(self, sums, variances, senders):
        worths = self.step * np.outer(self.places, self.numerals).ravel()
        slopes = worths / (self.power * len(senders))
        rounding = self.step**2 / 4 / len(senders)  # at its worst, midway between two steps
        return np.mean(self.aggregate.domain) + sums @ slopes, variances @ slopes**2 + rounding
