"""From each node's gain in a pass to its gain in each slot, and what head and tail cannot show.

The table of nodes gives the gain midway between head and tail, and takes the nodes to be
independent. Two things that all share are added here: an error of the level, as when the fusion
center's own amplifiers warm up, and a slope through the burst, as when the nodes' amplifiers droop.
Each is believed as far as it has lately exceeded the noise: by S/(S + N), for the variances S, N.
"""

from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.fusion.gains import Belief
from sdr_comac.fusion.presence import Presence
from sdr_comac.fusion.scatter import MEMORY_PASSES
from sdr_comac.link.layout import Layout, Slots

MISMATCH_VARIANCE = 0.002**2
"""By how much filters and amplifiers treat a node's data otherwise than its presence tones. Less
makes the intervals of tones too narrow, and more too wide. Empirical."""


class BurstGains(NamedTuple):
    """The senders' gains in one pass, with the level as 1.

    Attributes:
        gains, variances: Midway between head and tail, with each one's relative variance.
        slopes, slope_variance: Each one's relative change from head to tail, and the error of that.
        common_variance: The relative variance of an error that all share.
    """

    gains: Floats
    variances: Floats
    slopes: Floats
    slope_variances: Floats
    common_variance: float


def offsets(slots: Slots, layout: Layout) -> Floats:
    """Return each slot's time: −½ at the head, and ½ at the tail."""
    first, last = layout.head.middle(0), layout.tail.middle(0)
    middles = slots.middle(0) + slots.period * np.arange(slots.count)
    return np.asarray((middles - first) / (last - first) - 0.5)


class _Excess:
    """The variance by which something has lately exceeded its noise."""

    def __init__(self) -> None:
        self._mean, self._passes = 0.0, 0

    def share(self, square: float, noise: float, learn: bool) -> float:
        """Return S/(S + N) for a value of this square. One beyond 4σ is believed by itself."""
        passes = min(self._passes + 1, MEMORY_PASSES)
        mean = self._mean + (square - noise - self._mean) / passes
        if learn:
            self._mean, self._passes = mean, passes
        excess = max(mean - noise * (2 / passes) ** 0.5 / 2, square - 16 * noise, 0.0)
        return excess / (excess + noise)


class BurstModel:
    """Remembers what all nodes' bursts have lately had in common."""

    def __init__(self, oversampled: bool) -> None:
        self._mismatch = MISMATCH_VARIANCE if oversampled else 0.0
        self._level, self._slope, self._own_slopes = _Excess(), _Excess(), _Excess()

    def gains(
        self, belief: Belief, presence: Presence, on_tones: bool, turn: float, learn: bool
    ) -> BurstGains:
        """Complete what the table believes of a pass.

        Args:
            on_tones: Head and tail have one frequency, so that they differ by time alone.
            turn: The radians by which the Doppler shift turns from the head to the tail.
        """
        head, tail = presence.gains[:, belief.nodes]
        count, total = len(head), float(belief.gains.sum())
        noise = presence.noise / total  # of the mean gain, relative
        surprise = float((head + tail).sum()) / (2 * total) - 1
        level_share = self._level.share(surprise**2, noise, learn)
        measured = 2 * (tail - head) / (tail + head)
        slope_noises = 4 * presence.noise / belief.gains
        shared = float((tail - head).sum()) / total
        own = measured - shared
        if on_tones:
            scaled = float(np.mean(own**2 / slope_noises))
            own_share = self._own_slopes.share(scaled, 1.0, learn) if count > 1 else 0.0
            shared_noise, squared_share = 4 * noise, 1.0
        else:  # Each node's echoes tilt its band, which does not move its data's gain.
            own_share, shared_noise = 0.0, max(4 * noise, float(own @ own) / count**2)
            squared_share = 0.4  # by which a tone's f² may miss the sequence's B²
        shared_share = self._slope.share(shared**2, shared_noise, learn)
        # A gain |h₀ + h₁·t|² bends by about its slope squared, and h itself by its turn.
        bends = (squared_share * measured**2 / 16) ** 2 + measured**2 * min(turn**2 / 32, 0.75)
        return BurstGains(
            gains=belief.gains * (1 + level_share * surprise),
            variances=belief.variances / belief.gains**2 + bends + self._mismatch,
            slopes=shared_share * shared + own_share * own,
            slope_variances=shared_share * shared_noise + own_share * slope_noises,
            common_variance=level_share * noise + (shared_share * shared / 8) ** 2,
        )
