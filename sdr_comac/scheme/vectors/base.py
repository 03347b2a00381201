"""What the schemes for long vectors share: passes of OFDM rows, and the gains that they show.

Powers on subcarriers are in units of what an average node sends on an average subcarrier.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.errors import ConfigError
from sdr_comac.link.query import Query
from sdr_comac.link.thresholds import ALARM_DEVIATIONS
from sdr_comac.link.varint import unsigned
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Medium, Passes, Scheme
from sdr_comac.scheme.signals import (
    Contribution,
    Emission,
    LinkBudget,
    Observation,
    Received,
    Statistic,
)
from sdr_comac.scheme.vectors.grid import Grid, pass_places

UNIT_POWER = 0.1
"""The unit, over the pass's level. An average node's peaks then lie just under that level."""
MAX_REFERENCE_POWER = 16.0
SEEDS = 1 << 21
UNEVEN_GAIN = 4.0
"""By how much multipath or a fade may lift one subcarrier or one row above the rest. Empirical."""
WEAKEST_GAIN_DEVIATIONS = 4.0
"""A measured gain is divided by only if it is this many of its standard errors."""


class OfdmScheme(Scheme):
    """Sends each component as powers on so many `subcarriers`, in as many passes as that takes."""

    retreat_db = 5.0
    subcarriers = 2

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        if medium.tones:
            raise ConfigError(f"{aggregate.label} on subcarriers needs --sequences random")
        super().__init__(aggregate, medium)
        self.length, self._seed = aggregate.length or 1, 0

    @abstractmethod
    def pairs(self, own: Contribution, grid: Grid, query: Query) -> Floats:
        """Return a node's powers, shaped (pairs, 2)."""

    def min_symbols(self) -> int:
        return 2 * self._pairs_each * self.length

    def slots(self, budget: Budget) -> Query:
        """Return slots like those of a result's longest pass."""
        start, stop = next(self._cuts(budget))
        return self._grid(stop - start, self._looks(budget), budget, b"").query()

    def passes(self, budget: Budget) -> Passes:
        """Send the components in order. A pass's note is the index of its first."""
        for start, stop in self._cuts(budget):
            grid = self._grid(stop - start, self._looks(budget), budget, unsigned(start))
            if not (yield grid.query()):
                return

    def modulate(self, own: Contribution, query: Query) -> Sequence[Emission]:
        grid = Grid.of(query, self.medium)
        powers = grid.scatter(self.pairs(own, grid, query), own.node, _reference_power(grid))
        rng = np.random.default_rng([grid.seed, own.node])
        slots = grid.ofdm.modulate(powers, rng).reshape(grid.slots, -1)
        means = powers.reshape(grid.slots, -1).mean(axis=1).tolist()
        return [
            Emission(slot, UNIT_POWER * mean, samples=slots[slot] * np.float32(mean**-0.5))
            for slot, mean in enumerate(means)
            if mean
        ]

    def detect(self, received: Received, query: Query) -> Statistic:
        grid, sps = Grid.of(query, self.medium), self.medium.waveform.samples_per_symbol
        rows = received.windows[:, : query.slot_symbols * sps].reshape(
            grid.slots, grid.slot_rows, -1
        )
        start = min((received.slots.guard + grid.prefix_symbols) // 2, grid.prefix_symbols)
        energies = grid.ofdm.energies(rows, start) / received.unit_power
        return _statistic(grid, energies, received.noise / received.unit_power, received.senders)

    def predict(self, inputs: Sequence[Contribution], query: Query, link: LinkBudget) -> Statistic:
        raise ConfigError(f"{self.aggregate.label} on subcarriers has no forecast: use simulate")

    @property
    def _pairs_each(self) -> int:
        return math.ceil(self.subcarriers / 2)

    def _looks(self, budget: Budget) -> int:
        return budget.symbols // self.min_symbols()

    def _cuts(self, budget: Budget) -> Iterator[tuple[int, int]]:
        """Yield the start and the stop of the components in each pass, which are equally many."""
        most = max(pass_places(budget.guard_symbols) // (self._pairs_each * self._looks(budget)), 1)
        count = math.ceil(self.length / most)
        for index in range(count):
            yield self.length * index // count, self.length * (index + 1) // count

    def _grid(self, components: int, looks: int, budget: Budget, note: bytes) -> Grid:
        self._seed, pairs = (self._seed + 1) % SEEDS, components * self._pairs_each
        return Grid.fit(self.medium, pairs, looks, budget.guard_symbols, self._seed, note)


def _reference_power(grid: Grid) -> float:
    """Return as much as an average pair holds of all nodes, or what is plenty against noise."""
    return min(2.0 * grid.medium.num_nodes, MAX_REFERENCE_POWER)


def _statistic(grid: Grid, energies: Floats, noise: float, senders: float) -> Statistic:
    """Describe each slot by its mean subcarrier, so that the link can weigh what disturbs it."""
    noise *= grid.ofdm.width / grid.period_symbols
    sums = np.maximum(energies.mean(axis=(1, 2)) - noise, 0.0)
    return Statistic(
        values=sums,
        square_sums=sums**2 / max(senders, 1.0),
        cross_term_variance=sums**2 / grid.looks,
        noise_variance=noise * (2 * sums + noise) / grid.looks,
        noise_mean=noise,
        foreign=np.array([_foreign(energies.reshape(-1, grid.ofdm.width // 2, 2).mean(axis=2))]),
        details=energies.ravel() / UNIT_POWER,
    )


def _foreign(pairs: Floats) -> float:
    """Return the power of a line or a pulse, from pairs' energies of shape (rows, columns).

    Places are scattered, so each row and each column has about the same share of strong pairs.
    Hoeffding's inequality says by how much chance can raise that.
    """
    strong, worst = pairs > UNEVEN_GAIN * np.quantile(pairs, 0.75), 0.0
    for axis in (0, 1):
        chance = ALARM_DEVIATIONS / (2 * math.sqrt(pairs.shape[axis]))
        if (hit := strong.mean(axis=axis) > strong.mean() + chance).any():
            worst = max(worst, float(pairs.mean(axis=axis)[hit].max()))
    return worst


@dataclass(frozen=True)
class Reception:
    """What one pass showed of its pairs.

    Attributes:
        energies: Shaped (pairs, 2): the mean over the looks, noise included.
        floor: The energy of an empty subcarrier: noise, and what the others leak into it.
        gain, gain_error: What a power of 1 arrives as, by the references; its relative rms error.
        looks: As many independent looks would leave the same error, were all nodes' gains equal.
    """

    grid: Grid
    energies: Floats
    floor: float
    gain: float
    gain_error: float
    looks: float

    @classmethod
    def of(cls, seen: Observation, medium: Medium, weights: Floats | None = None) -> Self:
        """Read a pass. `weights`, of the nodes that sent, are those by which their gains count."""
        grid = Grid.of(seen.query, medium)
        looks, references = grid.gather(seen.details)
        gains = (references[:, seen.senders] @ (1.0, -1.0)) / _reference_power(grid)
        count, nodes = gains.shape
        shares = np.full(nodes, 1 / nodes) if weights is None else weights / weights.sum()
        each = gains.mean(axis=0)
        gain = max(float(shares @ each), 1e-12)
        variance = float(gains.var(axis=0, ddof=1).mean() if count > 1 else gains.var())
        error = math.sqrt(variance / count * float(shares @ shares)) / gain
        # Half of the nodes share a sign, or at the worst one node makes up the whole sum.
        scatter = float(shares @ (each / gain - 1) ** 2)
        relative_variance = max(1 / grid.looks + 2 * scatter / nodes, scatter)
        floor = float(references[..., 1].mean())
        return cls(grid, looks.mean(axis=0), floor, gain, error, 1 / relative_variance)

    @property
    def too_noisy(self) -> bool:
        """The references are lost in the noise."""
        return self.gain_error * WEAKEST_GAIN_DEVIATIONS > 1
