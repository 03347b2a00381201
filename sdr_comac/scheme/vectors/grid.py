"""Where a pass's powers lie in time and frequency. Both ends read that from the beacon's query.

A pair is two neighbouring subcarriers, which meet the same gain and the same noise. Each pair is
sent several times, and each of these looks has a place of its own. Places are scattered over the
whole pass, so that a fade or a filter's tilt favours no part of a vector. Among them are
references, in each of which one node alone sends a known power.
"""

import math
from dataclasses import astuple, dataclass, fields
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdr_comac.common.arrays import Floats
from sdr_comac.link.query import Query
from sdr_comac.link.varint import Reader, counted, unsigned
from sdr_comac.phy.ofdm import Ofdm
from sdr_comac.scheme.base import Medium

PASS_SYMBOLS, PASS_GUARDS = 32_768, 12
"""A pass's data lasts `PASS_SYMBOLS`, or `PASS_GUARDS` guards if that is longer. In a room, the
gains would move too far from the pilot's in a longer pass."""
SLOT_SYMBOLS, SLOT_GUARDS = 2048, 12
"""The same for a slot, which has a guard of its own, and one gain for all of its rows."""
PERIOD_GUARDS, MIN_PERIOD_SYMBOLS, MAX_PERIOD_SYMBOLS = 16, 512, 16_384
"""A longer period wastes less on its prefix, but leaves less room for a carrier offset."""
CLOCK_SHARE = 5e-5
"""By how much two radios' sample clocks may differ before a row slips out of its prefix."""
MIN_REFERENCES, REFERENCE_SHARE = 64, 1 / 32
GOLDEN = (math.sqrt(5) - 1) / 2
"""Multiples of this share of a circle cover it the most evenly."""


def pass_places(guard_symbols: int) -> int:
    """Return about how many looks one pass should carry."""
    return max(PASS_SYMBOLS, PASS_GUARDS * guard_symbols) // 2


@dataclass(frozen=True)
class Grid:
    """One pass's places.

    Attributes:
        medium: The network's. All else travels in the query.
        pairs, looks: How many pairs the pass carries, and how often each.
        references: Per node.
        period_symbols, prefix_symbols, slot_rows, slots: Its rows, and how they fill slots.
        seed: Differs from pass to pass. It moves the places, and draws the nodes' phases.
        note: What the pairs stand for, in the scheme's own words.
    """

    medium: Medium
    pairs: int
    looks: int
    references: int
    period_symbols: int
    prefix_symbols: int
    slot_rows: int
    slots: int
    seed: int
    note: bytes

    @classmethod
    def fit(
        cls, medium: Medium, pairs: int, looks: int, guard_symbols: int, seed: int, note: bytes
    ) -> Self:
        """Lay out a pass whose bursts start up to a guard apart."""
        wanted = max(MIN_REFERENCES, REFERENCE_SHARE * pairs * looks)
        references = math.ceil(wanted / medium.num_nodes)
        subcarriers = 2 * (pairs * looks + references * medium.num_nodes + 1)
        period = min(max(PERIOD_GUARDS * guard_symbols, MIN_PERIOD_SYMBOLS), MAX_PERIOD_SYMBOLS)
        period = _power_of_two(max(min(period, subcarriers), guard_symbols))
        rows = math.ceil(subcarriers / Ofdm(period, 0, medium.waveform.samples_per_symbol).width)
        slots = math.ceil(rows / math.ceil(max(SLOT_SYMBOLS, SLOT_GUARDS * guard_symbols) / period))
        slip = math.ceil(CLOCK_SHARE * rows * (period + guard_symbols))
        prefix = min(guard_symbols + 2 * slip, period)
        slot_rows = math.ceil(rows / slots)
        return cls(medium, pairs, looks, references, period, prefix, slot_rows, slots, seed, note)

    @classmethod
    def of(cls, query: Query, medium: Medium) -> Self:
        """Undo `query`."""
        reader = Reader(query.payload)
        grid = cls(medium, *[reader.unsigned() for _ in fields(cls)[1:-1]], reader.counted())  # type: ignore[arg-type, call-arg]
        if grid.query(query.parameters) != query:
            raise ValueError("the grid does not fit the pass's slots")
        return grid

    def query(self, parameters: tuple[float, float] = (0.0, 0.0)) -> Query:
        """Return the query that asks for this pass."""
        payload = unsigned(*astuple(self)[1:-1]) + counted(self.note)
        return Query(
            self.slots, self.slot_rows * self.ofdm.row_symbols, parameters, payload=payload
        )

    @cached_property
    def ofdm(self) -> Ofdm:
        """The shape of a row."""
        sps = self.medium.waveform.samples_per_symbol
        return Ofdm(self.period_symbols, self.prefix_symbols, sps)

    def scatter(self, pairs: Floats, node: int, reference_power: float) -> Floats:
        """Map one node's powers, shaped (pairs, 2), to all subcarriers, shaped (rows, width)."""
        looks, references = self._places()
        powers = np.zeros((self._size, 2))
        powers[looks] = pairs
        powers[references[:, node], 0] = reference_power
        return powers.reshape(-1, self.ofdm.width)

    def gather(self, subcarriers: Floats) -> tuple[Floats, Floats]:
        """Return the looks, shaped (looks, pairs, 2), and the references, (each, nodes, 2)."""
        (looks, references), pairs = self._places(), subcarriers.reshape(-1, 2)
        return pairs[looks], pairs[references]

    @property
    def _size(self) -> int:
        return self.slots * self.slot_rows * self.ofdm.width // 2

    def _places(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        # One place is left out. Otherwise a pattern that repeats along the vector could fall on the
        # same subcarriers in every row.
        order, count = _order(self._size - 1, self.seed), self.pairs * self.looks
        references = order[count:][: self.references * self.medium.num_nodes]
        return order[:count].reshape(self.looks, -1), references.reshape(self.references, -1)


@lru_cache(maxsize=2)
def _order(size: int, seed: int) -> NDArray[np.intp]:
    """Return a permutation by a fixed stride, which no release of a random generator can change."""
    stride = round(GOLDEN * size)
    while math.gcd(stride, size) != 1:
        stride += 1
    return (np.arange(size) * stride + int(size * (seed * math.sqrt(2) % 1))) % size


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
