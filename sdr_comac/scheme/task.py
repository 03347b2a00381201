"""What every computable function offers to nodes, fusion center and launcher."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

import numpy as np

from sdr_comac.arrays import Floats, Reading
from sdr_comac.result import Value
from sdr_comac.scheme.query import Query

MIN_SLOT_SYMBOLS = 8


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What the receiver made of one pass. Powers are in units of the receive level.

    Attributes:
        query: What was asked.
        sums: Σp in each slot, with the noise's mean removed.
        square_sums: Σp² in each slot.
        interference_variance, noise_variance: The two parts of each sum's random error.
        noise_mean, noise_dimensions: The mean that was removed, and its degrees of freedom.
        noise_mean_variance: The error of that mean, which is the same in every slot.
        node_gain_variance, common_gain_variance: Relative errors of the received powers.
        nodes, nodes_variance: How many nodes sent data.
        members: Who they were, where a roster tells. Passes with different members do not mix.
        spoiled: A node sat out, or samples were clipped: a wider span may cure that.
        trusted: Nothing but random error touched the pass.
        beyond_span: Some node's power was above 1.
    """

    query: Query
    sums: Floats
    square_sums: Floats
    interference_variance: Floats
    noise_variance: Floats
    noise_mean: float = 0.0
    noise_dimensions: float = 1.0
    noise_mean_variance: float = 0.0
    node_gain_variance: float = 0.0
    common_gain_variance: float = 0.0
    nodes: float
    nodes_variance: float = 0.0
    members: bytes = b""
    spoiled: bool = False
    trusted: bool = True
    beyond_span: bool = False

    @property
    def variance(self) -> Floats:
        """Each sum's random error, independent between slots and passes."""
        return self.interference_variance + self.noise_variance


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % interval. `used` says which observations it rests on."""

    value: Value
    low: Value
    high: Value
    used: list[int]
    reasons: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Budget:
    """What one result may spend.

    Attributes:
        symbols: Data symbols over all slots and passes.
        min_slot_symbols: The shortest useful slot: with tones, the number of nodes.
        passes_are_cheap: A pass's overhead is small beside its data.
    """

    symbols: int
    min_slot_symbols: int = MIN_SLOT_SYMBOLS
    passes_are_cheap: bool = True


Passes: TypeAlias = Generator[Query, Observation | None, None]
"""Yields each pass's query, and is sent what was observed: None if every node sat out."""


class Planner(Protocol):
    """Chooses queries, and remembers between results what helps to choose them."""

    def passes(self, budget: Budget) -> Passes:
        """Ask one result's questions."""


class Task(ABC):
    """A function of all nodes' readings, and the way to compute it.

    Attributes:
        label: The name that results carry.
        domain: Readings outside it are not valid.
        num_components: The length of a node's reading, or None for a number.
        needs_count: The value leans on the number of nodes, so a count must be good.
        adapts_level: The receive level may follow the noise. The paper's scheme keeps its own.
    """

    num_components: int | None = None
    needs_count = False
    adapts_level = True

    def __init__(self, label: str, domain: tuple[float, float]) -> None:
        self.label = label
        self.domain = domain

    def accepts(self, reading: Reading) -> bool:
        """Say whether a reading has the right shape and lies in the domain."""
        low, high = self.domain
        if self.num_components is None and isinstance(reading, float):
            return low <= reading <= high
        values = np.ravel(reading)
        fits = len(values) == (self.num_components or 1)
        return fits and bool(np.all((values >= low) & (values <= high)))

    def encode(self, reading: Reading, node: int) -> Floats:
        """Pre-process one node's valid reading into the components that a query maps."""
        return np.ravel(reading).astype(np.float64)

    def truth(self, readings: Sequence[Reading | None]) -> Value:
        """Return the exact function of the valid readings; entry k is node k's."""
        nodes = [k for k, x in enumerate(readings) if x is not None and self.accepts(x)]
        if not nodes:
            return self.value_of_nothing()
        return self.exact(np.array([readings[k] for k in nodes], dtype=np.float64), nodes)

    def value_of_nothing(self) -> Value:
        """Return the value where no node has a reading, or None if there is none."""
        return None

    @abstractmethod
    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        """Compute the function directly from these nodes' valid readings."""

    @abstractmethod
    def min_symbols(self, min_slot_symbols: int) -> int:
        """Return the smallest budget that the task can work with."""

    @abstractmethod
    def planner(self) -> Planner:
        """Return a planner that knows nothing but the domain."""

    @abstractmethod
    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        """Estimate the function from one result's passes, and from nothing else."""
