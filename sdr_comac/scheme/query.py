"""What the fusion center asks in one pass, and the power that a value answers with."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.arrays import Floats


class PowerMap(IntEnum):
    """How a pre-processed reading v becomes slot powers, in units of the receive level."""

    NONE = 0
    """No data: a pass for ranging or calibration."""
    AFFINE = 1
    """The paper's g: (v − origin) / span, one slot a component."""
    BALANCED = 2
    """max(v − origin, 0) / span, then max(origin − v, 0) / span: two slots a component."""
    SQUARE = 3
    """((v − origin) / span)² in one slot."""
    BINS = 4
    """1 in the slot of v's bin. The first and the last bin are open-ended."""
    ZOOM = 5
    """1 in the slot of v's bin. A value outside the bins sends nothing."""


@dataclass(frozen=True)
class Query:
    """One pass's question.

    Attributes:
        power_map: How nodes answer.
        first, second: Origin and span; for `BINS` and `ZOOM`, the lowest and highest edge. Both
            are rounded to float32, as the beacon carries them, so that both ends use the same.
        num_slots: Data slots in the pass.
        slot_symbols: Data symbols in each slot.
    """

    power_map: PowerMap = PowerMap.NONE
    first: float = 0.0
    second: float = 0.0
    num_slots: int = 0
    slot_symbols: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "first", float(np.float32(self.first)))
        object.__setattr__(self, "second", float(np.float32(self.second)))

    @property
    def symbols(self) -> int:
        """Data symbols in the whole pass."""
        return self.num_slots * self.slot_symbols

    @property
    def counts_nodes(self) -> bool:
        """Every power is 0 or 1, so that a slot's sum is a count."""
        return self.power_map in (PowerMap.BINS, PowerMap.ZOOM)

    def edges(self) -> Floats:
        """Return the `num_slots + 1` edges of the bins, each of which holds its lower edge."""
        open_ended = self.power_map == PowerMap.BINS
        count = self.num_slots - 1 if open_ended else self.num_slots + 1
        edges = np.linspace(self.first, self.second, count).astype(np.float32).astype(np.float64)
        return np.concatenate([[-np.inf], edges, [np.inf]]) if open_ended else edges

    def powers(self, values: ArrayLike) -> Floats:
        """Map values of shape (..., components) to powers of shape (..., num_slots).

        A power may exceed 1: the span is a scale, and only a node's peak power is a limit.

        >>> Query(PowerMap.BALANCED, 20.0, 4.0, 2, 500).powers([[21.0], [18.0]])
        array([[0.25, 0.  ],
               [0.  , 0.5 ]])
        """
        v = np.asarray(values, dtype=np.float64)
        if self.counts_nodes:
            slot = np.searchsorted(self.edges(), v.astype(np.float32), side="right") - 1
            return np.asarray(slot == np.arange(self.num_slots), dtype=np.float64)
        offset = (v - self.first) / self.second
        if self.power_map == PowerMap.SQUARE:
            return offset**2
        if self.power_map == PowerMap.BALANCED:
            offset = (offset[..., None] * (1.0, -1.0)).reshape(*v.shape[:-1], -1)
        return np.maximum(offset, 0.0)

    def can_carry(self, values: Floats) -> bool:
        """Say whether `powers` is true to these values. No power is below zero."""
        slack = 1e-6 * (abs(self.first) + self.second)
        lowest = self.first - slack if self.power_map == PowerMap.AFFINE else -np.inf
        return bool(values.min() >= lowest and np.isfinite(values.sum()))

    def total(self, slot_sums: ArrayLike, num_nodes: ArrayLike) -> Floats:
        """Undo `AFFINE` or `BALANCED`: from Σp of shape (..., num_slots), get Σv a component.

        This is the paper's h, for an energy that is already divided by M.

        >>> Query(PowerMap.BALANCED, 20.0, 4.0, 2, 500).total([0.25, 0.5], num_nodes=2)
        array([39.])
        """
        sums = np.asarray(slot_sums, dtype=np.float64)
        if self.power_map == PowerMap.BALANCED:
            sums = sums[..., 0::2] - sums[..., 1::2]
        return np.asarray(num_nodes) * self.first + self.second * sums
