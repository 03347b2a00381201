"""From each node's gain in a pass to its gain in each slot, and what head and tail cannot show.

The table of nodes gives the gain midway between head and tail, and takes the nodes to be
independent. Two things that all share are added here: an error of the level, as when the fusion
center's own amplifiers warm up, and a slope through the burst, as when the nodes' amplifiers droop.
Each is believed as far as it has lately exceeded the noise: by S/(S + N), for the variances S, N.
"""

from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats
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
        slopes, slope_variances: Each one's relative change from head to tail, and its variance.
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

    def weight(self, square: float, noise: float, learn: bool) -> float:
        """Return S/(S + N) for a value of this square. One beyond 4σ is believed by itself."""
        passes = min(self._passes + 1, MEMORY_PASSES)
        mean = self._mean + (square - noise - self._mean) / passes
        if learn:
            self._mean, self._passes = mean, passes
        mean_error = noise * (2 / passes) ** 0.5  # the rms that noise alone gives `mean`
        excess = max(mean - mean_error / 2, square - 16 * noise, 0.0)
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
        level_error = float((head + tail).sum()) / (2 * total) - 1
        level_weight = self._level.weight(level_error**2, noise, learn)
        slopes = 2 * (tail - head) / (tail + head)
        slope_noises = 4 * presence.noise / belief.gains
        common_slope = float((tail - head).sum()) / total
        own_slopes = slopes - common_slope
        if on_tones:
            over_noise = float(np.mean(own_slopes**2 / slope_noises))
            own_weight = self._own_slopes.weight(over_noise, 1.0, learn) if count > 1 else 0.0
            common_noise, bend_share = 4 * noise, 1.0
        else:  # Each node's echoes tilt its band, which does not move its data's gain.
            own_weight = 0.0
            common_noise = max(4 * noise, float(own_slopes @ own_slopes) / count**2)
            bend_share = 0.4  # by which a tone's f² may miss the sequence's B²
        common_weight = self._slope.weight(common_slope**2, common_noise, learn)
        # Midway, a gain |h₀ + h₁·t|² with the slope s lies s²/16 under the mean of its ends. The
        # second term allows for an h that is not straight either, as it turns.
        bends = (bend_share * slopes**2 / 16) ** 2 + slopes**2 * min(turn**2 / 32, 0.75)
        return BurstGains(
            gains=belief.gains * (1 + level_weight * level_error),
            variances=belief.variances / belief.gains**2 + bends + self._mismatch,
            slopes=common_weight * common_slope + own_weight * own_slopes,
            slope_variances=common_weight * common_noise + own_weight * slope_noises,
            common_variance=level_weight * noise + (common_weight * common_slope / 8) ** 2,
        )
