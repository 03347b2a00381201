"""What others in the band add to a pass's error.

The quiet window and the unused bins of the presence tones show foreign energy, and so do tests in
the data slots. What this pass shows counts as an error of its full size. What recent passes showed
is taken as a Poisson stream of pulses, of which the slots may hold some unseen:

    Var[energy in a window of W symbols] = W · Σ E² / Σ W_seen
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.scheme.signals import Received, Statistic

MEMORY_PASSES = 32
"""Fewer forget rare pulses, and more widen intervals long after they have gone. Empirical."""
SMALL_DEVIATIONS = 1.5
"""Interference up to so many times a pass's own rms error only widens its interval. Less repeats
passes that were good enough, and more lets a rough estimate of it rule the interval. Empirical."""
OBVIOUS_DEVIATIONS = 8.0
"""A burst of so many would not go unseen in a slot, so it is not remembered. Less lets some go
unseen, and more widens every interval for packets that are repeated anyway. Empirical."""
GONE_PROBABILITY = 0.01
"""An interferer is forgotten once so many clean passes in a row would be this unlikely."""


class Sighting(NamedTuple):
    """Foreign power in one window, in sample units, and that window's length in symbols."""

    power: float
    symbols: float


class Doubt(NamedTuple):
    """A variance for each slot, one that all slots share, and whether the pass is spoilt."""

    variance: Floats
    common_variance: float
    spoilt: bool


class InterferenceMonitor:
    """Remembers recent sightings."""

    def __init__(self) -> None:
        self._passes: deque[tuple[float, float, float]] = deque(maxlen=MEMORY_PASSES)
        """Σ E, Σ E² and Σ W of each pass."""
        self._clean_passes = 0

    def judge(
        self, sightings: Sequence[Sighting], received: Received, data: Statistic, new: bool = True
    ) -> Doubt:
        """Weigh a pass's interference against the error of its data, which has the level as 1.

        The first sighting is the quiet window's. They are remembered if they are `new`, which they
        are for only one part of each pass.
        """
        slots, own_variance = received.slots, float(data.variance.sum())
        if data.values.shape != (slots.count,):  # These are no energies, so the harm is not known.
            disturbed = any(each.power for each in sightings) or bool(data.foreign.any())
            return Doubt(np.zeros(1), 0.0, spoilt=disturbed)
        per_energy, window = 1 / (received.unit_power * slots.symbols), slots.window_symbols
        # The foreign energy in one slot. What the quiet window shows may last through all of it.
        # What the presence tones show is taken to last no longer than they do.
        quiet, *in_tones = sightings
        slot_energy = max(
            [quiet.power * window, *(each.power * min(window, each.symbols) for each in in_tones)]
        )
        direct = np.maximum(data.foreign, slot_energy * per_energy) + np.zeros(slots.count)
        # Foreign power X also beats with the nodes: 2·X·Σp/M, or on a tone of its own, 2·X·p.
        beats = np.sqrt(data.square_sums) if slots.tone else np.abs(data.values) / slots.symbols
        seen_variance = direct**2 + 2 * direct * beats
        obvious = OBVIOUS_DEVIATIONS * np.sqrt(own_variance) / per_energy
        small = max(slot_energy, *(each.power * each.symbols for each in sightings)) < obvious
        if new or not self._passes:
            self._remember(sightings if small else [s._replace(power=0.0) for s in sightings])
        energy, square, symbols = np.sum(self._passes, axis=0)
        mean = energy / symbols * window * per_energy
        unseen_variance = square / symbols * window * per_energy**2 + 2 * mean * beats
        spoilt = seen_variance.sum() > SMALL_DEVIATIONS**2 * own_variance
        return Doubt(np.maximum(seen_variance, unseen_variance), float(mean**2), bool(spoilt))

    def _remember(self, sightings: Sequence[Sighting]) -> None:
        energies = np.array([power * symbols for power, symbols in sightings])
        self._clean_passes = 0 if energies.any() else self._clean_passes + 1
        self._passes.append(
            (energies.sum(), energies @ energies, sum(s.symbols for s in sightings))
        )
        hits = [k for k, (energy, _, _) in enumerate(self._passes) if energy]
        if hits and self._clean_passes:
            hit_share = len(hits) / (hits[-1] - hits[0] + 2)
            if len(hits) > 2 and (1 - hit_share) ** self._clean_passes < GONE_PROBABILITY:
                self._passes = deque(list(self._passes)[hits[-1] + 1 :], MEMORY_PASSES)
