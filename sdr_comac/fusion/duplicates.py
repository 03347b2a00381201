"""Finds two nodes that answer to one name.

A node that is probed by name sends random phases. One sender's envelope is then constant, while
two beat. A notch or a pulse can make one look like two, and a fade can hide one of two, so the
evidence is added up. The constants are empirical.
"""

import logging
from collections.abc import Sequence

import numpy as np

from sdr_comac.fusion.presence import Mask
from sdr_comac.scheme.signals import Statistic

log = logging.getLogger(__name__)

BEAT_SHARE, BEAT_DEVIATIONS, FOURTH_MOMENT_GROWTH = 0.16, 8.0, 2.0
"""Two senders within 10 dB of each other make 1 − Σp²/(Σp)² exceed this. Noise is allowed for."""
SIGHTING, CONFIRMED, MOST = 2, 8, 10
"""Evidence: two senders add the first, and a single one takes 1 away. The second is logged."""
FADED_CHECKS = 3
"""Probes that a name gets on a moving channel, after a node has asked to join."""


def count_senders(probes: Statistic, slot: int) -> int:
    """Return 2 if more than one node has plainly answered a probe, and else 1."""
    power = max(float(probes.values[slot]), 1e-30)
    beats = 1 - probes.unbiased_square_sums[slot] / power**2
    # Σp² rests on fourth moments, whose error outgrows the power's where noise is strong.
    growth = 1 + FOURTH_MOMENT_GROWTH * probes.noise_mean / power
    doubt = BEAT_DEVIATIONS * growth * np.sqrt(probes.noise_variance[slot]) / power
    return 2 if beats > BEAT_SHARE + doubt else 1


class Duplicates:
    """The evidence against each name."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._warned = names, set[int]()
        self._evidence, self._checks = np.zeros((2, len(names)), np.int64)

    @property
    def found(self) -> bool:
        """Two nodes seem to answer to one name."""
        return bool(np.any(self._evidence >= SIGHTING))

    @property
    def unsure(self) -> Mask:
        """For each name, whether it should be probed again."""
        return np.asarray(self._evidence + self._checks > 0)

    def check(self, nodes: Mask | int, moving: bool) -> None:
        """Have these names probed."""
        self._checks[nodes] = FADED_CHECKS if moving else 1

    def note(self, node: int, senders: int) -> None:
        """Take in one undisturbed answer to a name."""
        self._checks[node] = max(self._checks[node] - 1, 0)
        self._evidence[node] = np.clip(
            self._evidence[node] + (SIGHTING if senders > 1 else -1), 0, MOST
        )
        if self._evidence[node] >= CONFIRMED and node not in self._warned:
            self._warned.add(node)
            log.warning("two nodes answer to the name %r", self._names[node])

    def forget(self, nodes: Mask) -> None:
        """Nobody answers to these names any more."""
        self._evidence[nodes] = self._checks[nodes] = 0
