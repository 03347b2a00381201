"""What the fusion center asks in one pass, and the powers that a value answers with."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats
from sdr_comac.phy.power_map import to_power, to_total

MAX_SYMBOLS = 1_000_000
"""Of a result that is no long vector."""


class PowerMap(IntEnum):
    """How a pre-processed reading v becomes slot powers, in units of the receive level."""

    NONE = 0
    """The scheme has its own way, or the pass has no data."""
    AFFINE = 1
    """The paper's g: (v − origin) / span, one slot per component."""
    BALANCED = 2
    """max(v − origin, 0) / span, then max(origin − v, 0) / span: two slots per component."""
    SQUARE = 3
    """((v − origin) / span)² in one slot."""
    BINS = 4
    """1 in the slot of v's bin. The first and the last bin are open-ended."""
    ZOOM = 5
    """1 in the slot of v's bin. A value outside the bins sends nothing."""


@dataclass(frozen=True)
class Query:
    """One pass's question, which the beacon carries to the nodes.

    Attributes:
        num_slots: Data slots in the pass.
        slot_symbols: Data symbols in each slot.
        parameters: Two numbers of the scheme's choice. They are rounded to float32, as the beacon
            carries them, so that both ends use the same.
        power_map: A built-in scheme's map from a value to powers. Its parameters are the origin
            and the span; for bins, the lowest and the highest edge.
        payload: Anything more that the scheme has to tell its nodes. Each byte takes 8 symbols.
        repeats: This pass takes the place of the one before, which then counts for nothing.
    """

    num_slots: int = 0
    slot_symbols: int = 0
    parameters: tuple[float, float] = (0.0, 0.0)
    power_map: PowerMap = PowerMap.NONE
    payload: bytes = b""
    repeats: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(float(np.float32(p)) for p in self.parameters))

    @property
    def origin(self) -> float:
        """The value that a power of 0 stands for."""
        return self.parameters[0]

    @property
    def span(self) -> float:
        """What a power of 1 adds to it."""
        return self.parameters[1]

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
        edges = np.linspace(*self.parameters, count).astype(np.float32).astype(np.float64)
        return np.concatenate([[-np.inf], edges, [np.inf]]) if open_ended else edges

    def powers(self, values: ArrayLike) -> Floats:
        """Map values of shape (..., components) to powers of shape (..., num_slots).

        A power may exceed 1: the span is a scale, and only a node's peak power is a limit.

        >>> Query(2, 500, (20.0, 4.0), PowerMap.BALANCED).powers([[21.0], [18.0]])
        array([[0.25, 0.  ],
               [0.  , 0.5 ]])
        """
        v = np.asarray(values, dtype=np.float64)
        if self.counts_nodes:
            slot = np.searchsorted(self.edges(), v, side="right") - 1
            return np.asarray(slot == np.arange(self.num_slots), dtype=np.float64)
        if self.power_map == PowerMap.SQUARE:
            return ((v - self.origin) / self.span) ** 2
        if self.power_map == PowerMap.BALANCED:
            sides = ((v - self.origin)[..., None] * (1.0, -1.0)).reshape(*v.shape[:-1], -1)
            return to_power(sides, 0.0, self.span)
        return to_power(v, self.origin, self.span)

    def total(self, slot_sums: ArrayLike, num_nodes: ArrayLike) -> Floats:
        """Undo `AFFINE` or `BALANCED`: from Σp of shape (..., num_slots), get Σv per component.

        >>> Query(2, 500, (20.0, 4.0), PowerMap.BALANCED).total([0.25, 0.5], num_nodes=2)
        array([39.])
        """
        sums = np.asarray(slot_sums, dtype=np.float64)
        if self.power_map == PowerMap.BALANCED:
            sums = sums[..., 0::2] - sums[..., 1::2]
        return to_total(sums, num_nodes, self.origin, self.span)
