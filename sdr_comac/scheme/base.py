"""The interface of a scheme: one way to compute a function over the air."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.phy.waveform import Waveform
from sdr_comac.result import Value
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.signals import (
    Contribution,
    Emission,
    LinkBudget,
    Observation,
    Received,
    Statistic,
)
from sdr_comac.scheme.tones import Tones

Passes: TypeAlias = Generator[Query, Observation | None, None]
"""Yields each pass's query, and is sent what was observed: None if every node sat out."""


@dataclass(frozen=True)
class Medium:
    """What a scheme is told of its network.

    Attributes:
        num_nodes: How many nodes it has.
        waveform: Its `samples_per_symbol` is 4, or 1 on a channel with no flaw of timing.
        tones: Each node is to send its own tone, and not random phases.
        bits: Of a reading, for a scheme that quantises.
    """

    num_nodes: int
    waveform: Waveform = field(default_factory=Waveform)
    tones: bool = False
    bits: int = 12

    def signalling(self) -> RandomPhase | Tones:
        """Return how powers are sent and measured."""
        return Tones(self.waveform, self.num_nodes) if self.tones else RandomPhase(self.waveform)


@dataclass(frozen=True)
class Budget:
    """What one result may spend.

    Attributes:
        symbols: Data symbols over all slots and passes.
        snr_db: Per symbol, of one node at the nominal level.
        guard_symbols: By how much the nodes' bursts may differ in their start.
    """

    symbols: int
    snr_db: float = 20.0
    guard_symbols: int = 0


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % interval, or None for all three.

    Attributes:
        used: The indices of the observations that it rests on; by default all.
        faults: Why it is not to be called `ok`.
        left_out: The nodes that sent, but whose readings it lacks.
        verified: Every node's reading has passed a check, so no disturbance of the pass matters.
    """

    value: Value
    low: Value
    high: Value
    used: Sequence[int] | None = None
    faults: Sequence[Fault] = ()
    left_out: Sequence[int] = ()
    verified: bool = False


class Scheme(ABC):
    """One way to compute one function. The fusion center and each node make one of their own.

    A scheme whose nodes send powers needs only `slots`, `powers` and `estimate`. One with another
    waveform replaces `modulate`, `detect` and `predict`, and needs no `powers`. The constructor
    raises `ComacError` for a function that the scheme cannot compute. Its keyword-only arguments
    are the scheme's options.

    Attributes:
        aggregate: What is computed.
        medium: What it is computed on.
        needs_equal_gains: Each node must arrive with just the power that it means to. One that
            cannot then sits out, and a wrong gain is a fault. If False, it sends what it can.
        adapts_level: Power control may move the receive level to where noise stops mattering.
        retreat_db: By how much power control lowers the level for a node that had to sit out.
        digital: Its own checks show whether interference has done harm.
    """

    needs_equal_gains = True
    adapts_level = False
    retreat_db = 10.0
    digital = False

    # These, `sends_powers` and `leaves_open` are for the package's own schemes, and not public.
    packed_slots = False
    """It finds each slot's signal within the window, so slots lie closer and windows overlap. It
    also asks again for the nodes that are `absent`, so no pass is repeated."""
    refines = True
    """More symbols for its last query narrow the interval. If False, a result that misses its
    tolerance is started again."""
    option_words: tuple[str, ...] = ()
    """The options that it was made with, as its definition has them."""

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        self.aggregate, self.medium = aggregate, medium
        self.signalling = medium.signalling()

    @property
    def sends_powers(self) -> bool:
        """It keeps the built-in waveform and detector, so that a slot can be sent in pieces."""
        return type(self).modulate is Scheme.modulate and type(self).detect is Scheme.detect

    @abstractmethod
    def slots(self, budget: Budget) -> Query:
        """Return the slots that the next pass needs. The fusion center calls this."""

    def passes(self, budget: Budget) -> Passes:
        """Yield one result's queries, and be sent each one's `Observation`. By default, one."""
        yield self.slots(budget)

    def min_slots(self) -> int:
        """Return how many slots a result needs at the least. Too small a budget is refused."""
        return self.slots(Budget(1 << 20)).num_slots

    def min_symbols(self) -> int:
        """Return the smallest budget that a result can do with."""
        return self.min_slots() * self.signalling.min_slot_symbols

    def powers(self, own: Contribution, query: Query) -> Floats:
        """Return the power that is to arrive from a node in each slot. The pass's level is 1."""
        return query.powers(np.ravel(own.reading))

    def modulate(self, own: Contribution, query: Query) -> Sequence[Emission] | None:
        """Return what a node sends, or None if the scheme cannot carry its reading."""
        powers = np.asarray(self.powers(own, query), dtype=np.float64)
        if powers.shape != (query.num_slots,) or not 0 <= powers.min() <= powers.max() < np.inf:
            return None
        tone = self.signalling.tone(own.node, query.slot_symbols)
        return [Emission(k, float(powers[k]), tone) for k in np.flatnonzero(powers).tolist()]

    def detect(self, received: Received, query: Query) -> Statistic:
        """Measure the data slots. By default, this is the energy detector."""
        return self.signalling.detect(received, query.counts_nodes)

    def predict(self, inputs: Sequence[Contribution], query: Query, link: LinkBudget) -> Statistic:
        """Return what `detect` is expected to give, with its error. A sweep's theory uses this."""
        powers = np.array([self.powers(own, query) for own in inputs])
        return self.signalling.predict(powers, query.slot_symbols, link)

    def leaves_open(self, seen: Observation) -> bool:
        """Say whether a query has left a decision open, which another pass may settle."""
        return False

    @abstractmethod
    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        """Estimate the function from one result's passes, and from nothing else."""
