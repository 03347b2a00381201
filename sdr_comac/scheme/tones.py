"""Signalling by tones: each node sends its own frequency of an orthogonal set.

The cross term vanishes, as this is frequency division: the receiver could read each node apart.
"""

import numpy as np

from sdr_comac.common.arrays import Floats, Integers
from sdr_comac.link.thresholds import LINE_THRESHOLD, gamma_limit
from sdr_comac.phy.energy import FLAT_SYMBOL_RATES, detector_for
from sdr_comac.phy.waveform import Waveform, tone_bins, tone_window
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.signals import LinkBudget, Received, Statistic, ToneComb
from sdr_comac.scheme.variance import noise_variance

MIN_FREE_BINS, MIN_NEAR_BINS = 8, 32
"""Unused bins that it takes to measure the noise: in the band, and among the tones."""
RAISED_DEVIATIONS = 2.5
"""The noise among the tones replaces the floor if it is this far above. False alarm: 0.6 %."""
DITHER_ALLOWANCE = 3.0
"""By how much the nodes' dither may raise the noise between the tones. Empirical."""
SPILL_SHARE, SPUR_SHARE = 0.02, 1e-4
"""Of the tones' power, what may lie in all other bins, and in any one of them. Empirical."""
LEAK_SHARE = 0.02
"""A tone whose gain or phase changes by the share d over a window puts (d/2π)² of its power into
the next bin, and less with the square of the distance. This allows for d = 0.9."""
RANK_BINS = 8
"""The level of a count is chosen for slots that each hold K/8 nodes."""


def comb_of(num_nodes: int, slot_symbols: int) -> ToneComb:
    """Return where the nodes' tones lie in a slot."""
    symbols = tone_window(num_nodes, slot_symbols)
    return ToneComb(symbols, tone_bins(np.arange(num_nodes), num_nodes, symbols))


class Tones:
    """Sends and measures `num_nodes` tones."""

    def __init__(self, waveform: Waveform, num_nodes: int) -> None:
        self._waveform, self._num_nodes = waveform, num_nodes
        self.min_slot_symbols = max(RandomPhase.min_slot_symbols, num_nodes)
        self.nodes_per_slot = max(num_nodes / RANK_BINS, 1.0)

    def tone(self, node: int, slot_symbols: int) -> float | None:
        """Return a node's own frequency, in cycles per sample."""
        return float(self._waveform.tone_frequency(node, self._num_nodes, slot_symbols))

    def noise_dimensions(self, window_symbols: int) -> float:
        """Return how many independent noise values a slot's sum takes in: one a tone and piece."""
        return self._num_nodes * (window_symbols // tone_window(self._num_nodes, window_symbols))

    def detect(self, received: Received, counts: bool = False) -> Statistic:
        """Return the sum of the tones' powers for each slot. The other bins show anything else."""
        slots, sps = received.slots, self._waveform.samples_per_symbol
        symbols, used = received.comb or comb_of(self._num_nodes, slots.symbols)
        pieces = slots.symbols // symbols
        windows = received.windows[:, : pieces * symbols * sps].reshape(slots.count, pieces, -1)
        bins = detector_for(self._waveform).bin_powers(windows).mean(axis=1) / received.unit_power
        floor = received.noise / received.unit_power / symbols
        slot_noises, foreign = self._between_tones(bins, used, floor)
        noise = slot_noises[:, None]
        powers = bins[:, used] - noise
        if received.tone_gains:
            sent, gains, gain_variances = received.tone_gains
            powers = powers[:, sent] / gains
            of_noise = noise_variance(np.maximum(powers, 0.0), noise / gains, 1, 1) / pieces
        else:
            gains, gain_variances = np.ones_like(powers), np.zeros_like(powers)
            sums = np.maximum(powers.sum(axis=1, keepdims=True), 0.0)
            of_noise = noise_variance(sums, noise, 1, self._num_nodes) / pieces
        return Statistic(
            values=powers.sum(axis=1),
            square_sums=np.square(powers).sum(axis=1),
            cross_term_variance=(powers**2 * gain_variances).sum(axis=1),
            noise_variance=of_noise.sum(axis=1),
            noise_mean=float((floor / gains).sum(axis=1).mean()),
            noise_dimensions=powers.shape[1] * pieces,
            foreign=foreign / gains.min(axis=1, initial=1.0),
        )

    def _between_tones(self, bins: Floats, used: Integers, floor: float) -> tuple[Floats, Floats]:
        """Return the noise in one bin of each slot, and the power of any foreign signal."""
        symbols = bins.shape[1] // self._waveform.samples_per_symbol
        filtered = self._waveform.samples_per_symbol > 1
        reach = int(FLAT_SYMBOL_RATES * symbols) if filtered else symbols // 2
        free = np.setdiff1d(np.arange(-reach, reach), used, assume_unique=True)
        if len(free) < MIN_FREE_BINS:
            return np.full(len(bins), floor), np.zeros(len(bins))
        between, tones = bins[:, free], bins[:, used]
        # Dither, or a faint interferer, can make it noisier among the tones than in the quiet.
        among = (free > used[0]) & (free < used[-1])
        near = between[:, among] if among.sum() >= MIN_NEAR_BINS else between
        raised, total = near.mean(axis=1), tones.sum(axis=1, keepdims=True)
        noise = np.where(
            raised > floor * (1 + RAISED_DEVIATIONS / near.shape[1] ** 0.5), raised, floor
        )
        broad = DITHER_ALLOWANCE * floor * gamma_limit(len(free)) + SPILL_SHARE * total / symbols
        place = np.searchsorted(used, free)
        sides = used[np.maximum(place - 1, 0)], used[np.minimum(place, len(used) - 1)]
        to_nearest_tone = np.abs(free - sides).min(axis=0)
        leakage = LEAK_SHARE * tones.max(axis=1, keepdims=True) / to_nearest_tone**2
        line = LINE_THRESHOLD * noise[:, None] + SPUR_SHARE * total + leakage
        too_high = (between.mean(axis=1, keepdims=True) > broad) | (between > line)
        return noise, np.where(too_high.any(axis=1), between.max(axis=1), 0.0)

    def predict(self, powers: Floats, symbols: int, link: LinkBudget) -> Statistic:
        """Return what `detect` is expected to give for powers of shape (nodes, slots)."""
        sums = powers.sum(axis=0)
        return Statistic(
            values=sums,
            square_sums=np.square(powers).sum(axis=0),
            noise_variance=noise_variance(
                sums, link.noise, symbols, self.noise_dimensions(symbols)
            ),
        )
