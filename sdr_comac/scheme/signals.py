"""What a scheme sends, what it is given to detect in, and what it makes of that."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdr_comac.common.arrays import Floats, Integers, Mask, Reading, Samples
from sdr_comac.link.layout import Slots
from sdr_comac.link.query import Query

_ZERO, _ONE = partial(np.zeros, 1), partial(np.ones, 1)


def _nobody() -> Mask:
    return np.zeros(0, np.bool_)


def _flat(frequencies: ArrayLike) -> NDArray[np.complex128]:
    return np.ones(np.shape(frequencies), np.complex128)


class _Reading(NamedTuple):
    """A `Contribution` unpacks to these three alone, which users' schemes may rely on."""

    node: int
    reading: Reading
    weight: float = 1.0


class Contribution(_Reading):
    """What one node has to send, and what it knows in this pass.

    Attributes:
        node: Its index, from 0.
        reading: Its valid reading: a number, or an array for a function of vectors.
        weight: Its weight in a weighted function, and else 1.
        rng: The node's own generator, from the network's seed.
        guard_symbols: This pass's: by how much the nodes' bursts may differ in their start.
        fade: The power gain that the node met in this pass's beacon, over its mean.
        response: A function from frequencies, in cycles per sample from the band's centre, to the
            complex gains that its `samples` will meet if the uplink is as the beacon's path was.
            The node's own inversion is included, so their magnitude is near 1.
    """

    guard_symbols: int = 0
    fade: float = 1.0
    response: Callable[[ArrayLike], NDArray[np.complex128]] = staticmethod(_flat)

    def __new__(cls, node: int, reading: Reading, weight: float = 1.0, **known: Any) -> Self:
        own = super().__new__(cls, node, reading, weight)
        vars(own).update(known)
        return own

    @cached_property
    def rng(self) -> np.random.Generator:
        """Stands in for the node's generator where there is no node, as in a prediction."""
        return np.random.default_rng([self.node, zlib.crc32(np.asarray(self.reading).tobytes())])


class Emission(NamedTuple):
    """What a node sends in one slot. The node inverts the channel and keeps to its peak power.

    Attributes:
        slot: The slot's number, from 0.
        power: The power that is to arrive, with the pass's level as 1.
        tone: Send this frequency, in cycles per sample from the band's centre.
        samples: Send this waveform, of mean power 1, centred on zero frequency and no longer than
            the slot. With neither this nor a tone, the node sends a random-phase sequence.
    """

    slot: int
    power: float
    tone: float | None = None
    samples: Samples | None = None


class ToneGains(NamedTuple):
    """The gain of each tone that was sent, and its relative variance, shaped (slots, senders)."""

    sent: Mask
    gains: Floats
    variances: Floats


class ToneComb(NamedTuple):
    """The nodes' FFT bins, in a window of so many symbols."""

    symbols: int
    bins: Integers


@dataclass(frozen=True)
class Received:
    """A run of slots, as the fusion center received it.

    Attributes:
        windows: A row of samples per slot, mixed down and filtered to the band. A row is a guard
            longer than its slot, and each node's emission starts somewhere within the first guard.
        slots: Its `count` of slots, and the `symbols` of each and of the `guard`.
        unit_power: The sample power with which an emission of power 1 arrives, on average over
            the senders.
        noise: The noise power in a band of one symbol rate, in the same unit.
        senders: How many nodes sent.
    """

    windows: Samples
    slots: Slots
    unit_power: float
    noise: float
    senders: float
    comb: ToneComb | None = field(default=None, repr=False)
    """Not public, like every field that is left out of the repr. Where the nodes' tones lie."""
    tone_gains: ToneGains | None = field(default=None, repr=False)
    """What each tone is to be divided by."""


class LinkBudget(NamedTuple):
    """What a prediction assumes of the link.

    Attributes:
        noise: The noise power per symbol, with the pass's level as 1.
        guard_symbols, jitter_symbols: The room between slots, and the range of the bursts' starts.
    """

    noise: float
    guard_symbols: int = 0
    jitter_symbols: int = 0


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """What a detector made of a run of slots. Powers have the pass's level as 1.

    A detector of your own need fill only `values`, in any shape.

    Attributes:
        values: An entry per slot. The energy detector's is Σp, with the noise's mean removed.
        square_sums, unbiased_square_sums: Σp² in each slot: at the least, and at a best guess.
        cross_term_variance, noise_variance: The parts of each value's random error that come from
            nodes beating with each other, and from noise.
        noise_mean, noise_dimensions: The mean that was removed, and its degrees of freedom.
        foreign: By how much a signal that is not the network's may have raised each value.
        details: Whatever else a scheme's own detector has measured. It is passed on as it is.
    """

    values: Floats
    square_sums: Floats = field(default_factory=_ZERO)
    unbiased_square_sums: Floats = field(default_factory=_ZERO)
    cross_term_variance: Floats = field(default_factory=_ZERO)
    noise_variance: Floats = field(default_factory=_ZERO)
    noise_mean: float = 0.0
    noise_dimensions: float = 1.0
    foreign: Floats = field(default_factory=_ZERO)
    details: Floats = field(default_factory=_ZERO)

    @property
    def variance(self) -> Floats:
        """Each value's random error, independent between slots and passes."""
        return self.cross_term_variance + self.noise_variance


@dataclass(frozen=True, kw_only=True)
class Observation(Statistic):
    """One pass's `Statistic`, with what the rest of the pass showed.

    Attributes:
        query: What was asked.
        nodes, senders: How many nodes sent data, and for each node, whether it did.
        nodes_variance: 0, as the count is exact.
        noise_mean_variance: The error of the noise's mean, which is the same in every slot.
        node_gain_variance, common_gain_variance: Relative errors of the received powers: each
            node's own, and one that all share.
        gain_errors, scatter_variance: The errors of the senders' gains, as a vector by which passes
            are compared, and what they add to each value's variance.
        overdriven: A node sat out, or samples were clipped: a wider span may cure that.
        trusted: Nothing but random error touched the pass.
        beyond_span: Some node's power was above 1.
    """

    query: Query
    nodes: float
    nodes_variance: float = 0.0
    senders: Mask = field(default_factory=_nobody)
    absent: Mask = field(default_factory=_nobody, repr=False)
    """For each node, whether it should have answered and did not."""
    noise_mean_variance: float = 0.0
    node_gain_variance: float = 0.0
    common_gain_variance: float = 0.0
    gains: Floats = field(default_factory=_ONE, repr=False)
    """Each sender's power gain, over their mean, which the values have been divided by."""
    gain_errors: Floats = field(default_factory=_ZERO)
    scatter_variance: Floats = field(default_factory=_ZERO)
    overdriven: bool = False
    trusted: bool = True
    beyond_span: bool = False

    @property
    def total_variance(self) -> Floats:
        """Each value's whole error: the random one, and those of the noise floor and the gains."""
        own = self.node_gain_variance * self.square_sums
        common = self.common_gain_variance * np.square(self.values)
        return self.variance + self.noise_mean_variance + own + common + self.scatter_variance
