"""The paper's baseline, TDMA: each node sends its quantised reading in a slot of its own.

A packet is the reading's bits and a CRC-16, in π/4-DQPSK with root-raised-cosine pulses, as TETRA
has it: two bits per symbol, after one reference symbol. Differential detection needs neither the
channel's phase nor a preamble. The receiver looks for the time in the slot at which the phase
steps fit the alphabet best, and the CRC says whether it was right.
"""

import binascii
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.link.varint import Reader, unsigned
from sdr_comac.phy.dsp import db_to_power, unit
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Passes, Scheme
from sdr_comac.scheme.functions import pre_at
from sdr_comac.scheme.signals import (
    Contribution,
    Emission,
    LinkBudget,
    Observation,
    Received,
    Statistic,
)

MAX_BITS = 24
CHECK_BITS, TIMING_TRIES = 16, 3
"""So a damaged packet passes for a sound one once in 22,000 times."""
ROLL_OFF, PULSE_REACH_SYMBOLS = 0.35, 2
POWER = 4.0
"""A node is alone in its slot, so it sends 6 dB above the nominal level, or else at its peak."""
WANTED_SNR = 100.0
"""Symbols are stretched until Es/N₀ is 20 dB. In a fade of 6 dB, 7·10⁻⁵ of the bits are wrong."""

MAX_TRIES, RETRY_SNR_DB, RETRY_GAIN_DB = 3, 14.0, 6.0
"""A further try has symbols four times as long, against a deep fade and against multipath."""

Bits = NDArray[np.uint8]


@dataclass(frozen=True)
class Quantiser:
    """2^Q equal cells from `low` to `high`, in natural binary, each decoded to its middle.

    >>> quantiser = Quantiser(0.0, 8.0, bits=2)
    >>> quantiser.decode(quantiser.encode(np.array([0.3, 4.1, 99.0])))
    array([1., 5., 7.])
    """

    low: float
    high: float
    bits: int

    @property
    def step(self) -> float:
        """The width of a cell."""
        return (self.high - self.low) / (1 << self.bits)

    def encode(self, readings: Floats) -> NDArray[np.int64]:
        """Return each reading's cell. A reading outside the cells gets the nearest."""
        cells = np.clip((readings - self.low) / self.step, 0, (1 << self.bits) - 1)
        return cells.astype(np.int64)

    def decode(self, cells: NDArray[np.int64]) -> Floats:
        """Return the middles of cells."""
        return np.asarray(self.low + (cells + 0.5) * self.step, dtype=np.float64)


class TdmaScheme(Scheme):
    """The fusion center decodes every reading, so any function follows from them.

    The interval is the furthest that quantising can have moved the value. A query's parameters are
    the quantiser's bits, and by how much symbols are stretched. Its payload lists the nodes that
    have a slot, unless all have.
    """

    needs_equal_gains, digital, packed_slots = False, True, True

    def slots(self, budget: Budget) -> Query:
        stretch = math.ceil(WANTED_SNR / (POWER * db_to_power(budget.snr_db)))
        symbols = self._packet_symbols(self.medium.bits) + 2 * PULSE_REACH_SYMBOLS
        return Query(self.medium.num_nodes, stretch * symbols, (self.medium.bits, stretch))

    def passes(self, budget: Budget) -> Passes:
        """Ask all nodes, and then at a lower rate those whose packets are lacking."""
        slow = self.slots(replace(budget, snr_db=min(budget.snr_db, RETRY_SNR_DB) - RETRY_GAIN_DB))
        query, observations = self.slots(budget), list[Observation]()
        for _ in range(MAX_TRIES):
            if not (seen := (yield query)):
                return
            observations.append(seen)
            lacking = np.isnan(self._readings(observations)[:, 0])
            nodes = np.flatnonzero(lacking & (seen.senders | seen.absent)).tolist()
            if not nodes:
                return
            query = replace(slow, num_slots=len(nodes), payload=unsigned(*nodes))

    def min_symbols(self) -> int:
        """A packet takes what it needs, whatever the budget."""
        return 1

    def modulate(self, own: Contribution, query: Query) -> Sequence[Emission]:
        quantiser, period = self._format(query)
        if (slot := _slots(query).get(own.node)) is None:
            return []
        cells = quantiser.encode(np.ravel(own.reading))
        payload = (cells[:, None] >> np.arange(quantiser.bits) & 1).astype(np.uint8).ravel()
        bits = np.concatenate([payload, _check(payload, own.node), np.zeros(len(payload) % 2)])
        steps = np.angle((1 - 2 * bits[0::2]) + 1j * (1 - 2 * bits[1::2]))
        impulses = np.zeros(len(steps) * period + 1, np.complex64)
        impulses[::period] = unit(np.concatenate([[0.0], np.cumsum(steps) % (2 * np.pi)]))
        samples = np.convolve(impulses, _pulse(period)).astype(np.complex64)
        return [Emission(slot, POWER, samples=samples)]

    def detect(self, received: Received, query: Query) -> Statistic:
        """Return each node's reading, or NaN where no packet passes the check."""
        quantiser, period = self._format(query)
        length = self.aggregate.length or 1
        values, count = np.full((self.medium.num_nodes, length), np.nan), length * quantiser.bits
        for node, window in zip(_slots(query), received.windows, strict=True):
            for bits in _demodulate(window, period, self._packet_symbols(quantiser.bits) - 1):
                if np.array_equal(bits[count : count + CHECK_BITS], _check(bits[:count], node)):
                    cells = bits[:count].reshape(length, -1) @ (1 << np.arange(quantiser.bits))
                    values[node] = quantiser.decode(cells)
                    break
        return Statistic(values=values)

    def predict(self, inputs: Sequence[Contribution], query: Query, link: LinkBudget) -> Statistic:
        quantiser, _ = self._format(query)
        readings = np.array([np.ravel(own.reading) for own in inputs])
        return Statistic(values=quantiser.decode(quantiser.encode(readings)))

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        seen, values = observations[-1], self._readings(observations)
        decoded = ~np.isnan(values[:, 0])
        nodes = np.flatnonzero(decoded).tolist()
        senders = np.any([each.senders for each in observations], axis=0)
        lost = np.flatnonzero(senders & ~decoded).tolist()
        faults = [Fault.NODES_LOST, Fault.PACKET_LOST] if lost else []
        if not nodes:
            return Estimate(None, None, None, faults=faults, left_out=lost)
        readings, reach = values[nodes], self._format(seen.query)[0].step / 2
        value = self.aggregate.exact(readings, nodes)
        low, high = _bounds(self.aggregate, readings, nodes, reach)
        if value is None or not np.isfinite([low, high]).all():
            return Estimate(None, None, None, faults=[Fault.NOT_FINITE], left_out=lost)
        whole = bool(decoded.all())
        return Estimate(
            value, low.tolist(), high.tolist(), faults=faults, left_out=lost, verified=whole
        )

    def _readings(self, observations: Sequence[Observation]) -> Floats:
        """Return each node's reading, or NaN.

        Noise in a silent slot may pass the CRC, so a node's presence tones must agree that it sent.
        """
        values = np.full_like(observations[0].values, np.nan)
        for seen in observations:
            sound = seen.senders & ~np.isnan(seen.values[:, 0])
            values[sound] = seen.values[sound]
        return values

    def _format(self, query: Query) -> tuple[Quantiser, int]:
        """Return the quantiser, and the samples from one symbol to the next."""
        bits, stretch = (int(parameter) for parameter in query.parameters)
        if not (1 <= bits <= MAX_BITS and 1 <= stretch <= query.slot_symbols):
            raise ValueError("no packet has this format")
        period = stretch * self.medium.waveform.samples_per_symbol
        return Quantiser(*self.aggregate.domain, bits), period

    def _packet_symbols(self, bits: int) -> int:
        return 1 + math.ceil((bits * (self.aggregate.length or 1) + CHECK_BITS) / 2)


@lru_cache(maxsize=2)
def _slots(query: Query) -> dict[int, int]:
    """Return the slot of each node that has one."""
    if not query.payload:
        return {node: node for node in range(query.num_slots)}
    listed = Reader(query.payload)
    return {listed.unsigned(): slot for slot in range(query.num_slots)}


def _check(payload: Bits, node: int) -> Bits:
    """Return the CRC's bits. It covers the node's index, so a packet in a wrong slot fails."""
    crc = binascii.crc_hqx(node.to_bytes(2) + np.packbits(payload).tobytes(), 0xFFFF)
    return np.unpackbits(np.frombuffer(crc.to_bytes(2), np.uint8))


@lru_cache(maxsize=4)
def _pulse(period: int) -> NDArray[np.float32]:
    """Return the root-raised-cosine pulse that gives unit symbols a mean power of 1."""
    t = np.arange(-PULSE_REACH_SYMBOLS * period, PULSE_REACH_SYMBOLS * period + 1) / period + 1e-9
    numerator = np.sin(np.pi * t * (1 - ROLL_OFF))
    numerator += 4 * ROLL_OFF * t * np.cos(np.pi * t * (1 + ROLL_OFF))
    pulse = numerator / (t * (1 - (4 * ROLL_OFF * t) ** 2)) if period > 1 else np.sinc(t)
    return np.asarray(pulse * np.sqrt(period / (pulse @ pulse)), dtype=np.float32)


def _demodulate(window: Samples, period: int, num_steps: int) -> Iterator[Bits]:
    """Yield the bits of the likeliest packets in a window, the best first."""
    symbols = np.convolve(window, _pulse(period), "same").astype(np.complex64)
    steps = symbols[period:] * symbols[:-period].conj()
    fit = np.abs(steps.real) + np.abs(steps.imag)  # a step's product with the nearest letter
    scores, energies = (_running_sums(x, period, num_steps) for x in (fit, np.abs(steps) ** 2))
    # The window may hold the end of a louder neighbour. Over its energy, only a whole packet fits.
    evenest = np.argmax(scores**2 / np.maximum(energies, 1e-300))
    for start in dict.fromkeys([evenest, *np.argsort(-scores)[: TIMING_TRIES - 1]]):
        yield (steps[start::period][:num_steps].copy().view(np.float32) < 0).astype(np.uint8)


def _running_sums(values: NDArray[np.floating], period: int, count: int) -> Floats:
    """Return, from each start, the sum of `count` values that lie a period apart."""
    padded = np.zeros(period + len(values) + -len(values) % period)
    padded[period : period + len(values)] = values
    sums = np.cumsum(padded.reshape(-1, period), axis=0)
    return (sums[count:] - sums[:-count]).ravel()[: len(values) - (count - 1) * period]


def _bounds(
    aggregate: Aggregate, readings: Floats, nodes: list[int], reach: float
) -> tuple[Floats, Floats]:
    """Return the least and the most that the function is, with each reading off by `reach`."""
    cells = np.clip([readings - reach, readings + reach], *aggregate.domain)
    if aggregate.name in ("std", "variance"):
        ends = np.maximum(readings.std() + np.array([-reach, reach]), 0.0)
        ends = ends if aggregate.name == "std" else ends**2
    elif aggregate.name == "histogram":
        inner = np.linspace(*aggregate.limits, aggregate.bins + 1)[1:-1]
        first, last = np.searchsorted(inner, cells, side="right")
        reached = (first <= np.arange(aggregate.bins)) & (np.arange(aggregate.bins) <= last)
        ends = np.array([(reached & (first == last)).sum(axis=0), reached.sum(axis=0)], np.float64)
    else:
        if aggregate.function and not aggregate.length and aggregate.name != "norm_max":
            # Σφ is at its ends where each term is, so each node takes the cell's end that suits.
            weights = np.take(aggregate.weights, nodes) if aggregate.weights else 1.0
            terms = weights * np.array(
                [[pre_at(aggregate.function, x) for x in end[:, 0]] for end in cells]
            )
            cells = np.where((terms[0] > terms[1])[:, None], cells[::-1], cells)
        ends = np.array([aggregate.exact(x, nodes) for x in (*cells, readings)], np.float64)
    return ends.min(axis=0), ends.max(axis=0)
