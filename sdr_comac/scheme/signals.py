"""What a scheme sends, what it is given to detect in, and what it makes of that."""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Floats, Integers, Mask, Reading, Samples
from sdr_comac.link.layout import Slots
from sdr_comac.link.query import Query

_ZERO, _ONE = partial(np.zeros, 1), partial(np.ones, 1)


def _nobody() -> Mask:
    return np.zeros(0, np.bool_)


class Contribution(NamedTuple):
    """What one node has to send.

    Attributes:
        node: Its index, from 0.
        reading: Its valid reading: a number, or an array for a function of vectors.
        weight: Its weight in a weighted function, and else 1.
    """

    node: int
    reading: Reading
    weight: float = 1.0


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
        windows: A row of samples per slot, mixed down and filtered to the band. Every node's
            emission lies somewhere within its row.
        slots: Their lengths, in symbols.
        unit_power: The sample power with which an emission of power 1 arrives.
        noise: The noise power per symbol, in the same unit.
        senders: How many nodes sent.
        comb, tone_gains: With tones, where they lie, and what each is to be divided by.
    """

    windows: Samples
    slots: Slots
    unit_power: float
    noise: float
    senders: float
    comb: ToneComb | None = None
    tone_gains: ToneGains | None = None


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
        absent: For each node, whether it should have answered and did not.
        nodes_variance: 0, as the count is exact.
        noise_mean_variance: The error of the noise's mean, which is the same in every slot.
        node_gain_variance, common_gain_variance: Relative errors of the received powers: each
            node's own, and one that all share.
        gains: Each sender's power gain, over their mean, which the values have been divided by.
        gain_errors, scatter_variance: Those gains' errors, as a vector by which passes are
            compared, and what they add to each value's variance.
        overdriven: A node sat out, or samples were clipped: a wider span may cure that.
        trusted: Nothing but random error touched the pass.
        beyond_span: Some node's power was above 1.
    """

    query: Query
    nodes: float
    nodes_variance: float = 0.0
    senders: Mask = field(default_factory=_nobody)
    absent: Mask = field(default_factory=_nobody)
    noise_mean_variance: float = 0.0
    node_gain_variance: float = 0.0
    common_gain_variance: float = 0.0
    gains: Floats = field(default_factory=_ONE)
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
