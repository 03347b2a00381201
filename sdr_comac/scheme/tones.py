"""Signalling by tones: each node sends its own frequency of an orthogonal set.

The cross term vanishes, as this is frequency division: the receiver could read each node apart.
"""

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.link.layout import REFERENCE_POWER
from sdr_comac.link.thresholds import LINE_THRESHOLD, gamma_limit
from sdr_comac.phy.energy import FLAT_SYMBOL_RATES, detector_for
from sdr_comac.phy.waveform import Waveform, tone_bins
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.signals import LinkBudget, Received, Statistic
from sdr_comac.scheme.variance import noise_variance

MIN_FREE_BINS, MIN_NEAR_BINS = 8, 32
"""Unused bins that it takes to measure the noise: in the band, and among the tones."""
RAISED_DEVIATIONS = 2.5
"""The noise among the tones replaces the floor if it is this far above. False alarm: 0.6 %."""
DITHER_ALLOWANCE = 3.0
"""By how much the nodes' dither may raise the noise between the tones. Empirical."""
SPILL_SHARE, SPUR_SHARE = 0.02, 1e-4
"""Of the tones' power, what may lie in all other bins, and in any one of them. Empirical."""
EQUALISED_VARIANCE = 0.004**2
"""By how much an amplifier's gain differs between a reference and the data. Empirical."""
RANK_BINS = 8
"""A count is sized for the nodes of one bin in this many."""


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
        """Return how many independent noise values a slot's sum takes in: one per tone."""
        return self._num_nodes

    def detect(self, received: Received, counts: bool = False) -> Statistic:
        """Return the sum of the tones' powers for each slot. The other bins show anything else."""
        symbols, noise = received.slots.symbols, received.noise / received.unit_power
        bins = detector_for(self._waveform).bin_powers(received.windows) / received.unit_power
        used = tone_bins(np.arange(self._num_nodes), self._num_nodes, symbols)
        filtered = self._waveform.samples_per_symbol > 1
        reach = int(FLAT_SYMBOL_RATES * symbols) if filtered else symbols // 2
        free = np.setdiff1d(np.arange(-reach, reach), used)
        tones, local, foreign = bins[:, used], np.full(len(bins), noise), np.zeros(len(bins))
        if len(free) >= MIN_FREE_BINS:
            between, total = bins[:, free], tones.sum(axis=1)
            # Dither, or a faint interferer, can make it noisier among the tones than in the quiet.
            among = (free > used[0]) & (free < used[-1])
            near = between[:, among] if among.sum() >= MIN_NEAR_BINS else between
            raised = near.mean(axis=1) * symbols
            limit = noise * (1 + RAISED_DEVIATIONS / np.sqrt(near.shape[1]))
            local = np.where(raised > limit, raised, noise)
            broad = DITHER_ALLOWANCE * noise * gamma_limit(len(free)) + SPILL_SHARE * total
            line = LINE_THRESHOLD * local / symbols + SPUR_SHARE * total
            too_high = (between.mean(axis=1) * symbols > broad) | (between.max(axis=1) > line)
            foreign = too_high * between.max(axis=1)
        powers = tones - local[:, None] / symbols
        if received.references is not None:
            return self._equalised(received, powers, local / symbols, foreign)
        sums = powers.sum(axis=1)
        return Statistic(
            values=sums,
            square_sums=np.square(powers).sum(axis=1),
            noise_variance=noise_variance(np.maximum(sums, 0.0), local, symbols, self._num_nodes),
            noise_mean=noise * self._num_nodes / symbols,
            noise_dimensions=self._num_nodes,
            foreign=foreign,
        )

    def _equalised(
        self, received: Received, powers: Floats, noise: Floats, foreign: Floats
    ) -> Statistic:
        """Divide each tone by its node's gain, which moves steadily between the two references.

        `noise` is that in one bin of each slot.
        """
        assert received.references is not None
        nodes, slots = np.arange(self._num_nodes)[received.sent], received.slots
        bins = detector_for(self._waveform).bin_powers(received.references) / received.unit_power
        used = tone_bins(nodes, self._num_nodes, slots.symbols)
        before, after = np.sqrt(
            np.maximum(bins[:, used] - noise.min(), noise.min()) / REFERENCE_POWER
        )
        late, noise = np.linspace(0, 1, slots.count + 2)[1:-1, None], noise[:, None]
        gains = ((1 - late) * before + late * after) ** 2
        powers = powers[:, nodes] / gains
        of_reference = 2 * noise * (late**2 + (1 - late) ** 2) / (REFERENCE_POWER * gains)
        of_data = noise_variance(np.maximum(powers, 0.0), noise / gains, 1, 1)
        bend = ((after - before) ** 2 / gains) ** 2
        return Statistic(
            values=powers.sum(axis=1),
            square_sums=np.square(powers).sum(axis=1),
            cross_term_variance=(powers**2 * (EQUALISED_VARIANCE + bend)).sum(axis=1),
            noise_variance=(of_data + powers**2 * of_reference).sum(axis=1),
            noise_mean=float((noise / gains).sum(axis=1).mean()),
            noise_dimensions=len(nodes),
            foreign=foreign / gains.min(axis=1, initial=1.0),
        )

    def predict(self, powers: Floats, symbols: int, link: LinkBudget) -> Statistic:
        """Return what `detect` is expected to give for powers of shape (nodes, slots)."""
        sums = powers.sum(axis=0)
        return Statistic(
            values=sums,
            square_sums=np.square(powers).sum(axis=0),
            noise_variance=noise_variance(sums, link.noise, symbols, self._num_nodes),
        )
