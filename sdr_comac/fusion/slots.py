"""From the samples of a run of slots to each slot's Σp and its error."""

from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.fusion.noise import gamma_limit
from sdr_comac.phy.energy import LAG_SYMBOLS, EnergyDetector
from sdr_comac.phy.layout import Slots
from sdr_comac.phy.waveform import tone_bins
from sdr_comac.scheme.variance import (
    cross_variance,
    interference_variance,
    noise_variance,
    tone_variance,
)

MIN_MOMENT_SYMBOLS = 64
"""In a shorter slot the fourth moment is too noisy, and the worst case is assumed."""


@dataclass(frozen=True)
class SlotSums:
    """The like-named fields of an `Observation`, in units of the slots' level."""

    sums: Floats
    square_sums: Floats
    interference_variance: Floats
    noise_variance: Floats
    noise_mean: float
    noise_dimensions: float
    interference: bool = False


def measure_random(
    detector: EnergyDetector,
    windows: Samples,
    slots: Slots,
    *,
    level: float,
    noise: float,
    senders: float,
    unit_powers: bool = False,
) -> SlotSums:
    """Measure random-phase slots. `level` and `noise` (per symbol) are in sample units.

    The interference term needs Σp², which the envelope gives: for u = |y|², E[u] is Σp + σ² and
    Var[u] is (Σp + σ²)² − Σp². The same moments show how far untimed bursts really overlap.
    """
    symbols, window, unit = slots.symbols, slots.window_symbols, level * detector.passed
    moments, noise = detector.moments(windows), noise / unit
    floor = noise * detector.noise_bandwidth
    noise_mean = floor * window / symbols
    sums = moments.energy / (unit * symbols) - noise_mean
    total = np.maximum(sums, 0.0)
    overlap, squares = total**2, total**2 / max(senders, 1.0)
    if unit_powers:
        # Reckon with half a node more, so that a count that came out low is not also trusted more.
        squares = np.where(total > 0.3, total + 0.5, total**2)
        overlap = np.where(total > 0.3, squares**2, squares)
    elif symbols >= MIN_MOMENT_SYMBOLS and senders > 1:
        lagged, square = moments.lagged / (unit**2 * symbols), moments.square / (unit**2 * symbols)
        from_noise = floor * (2 * total + noise_mean)
        # The filter's ripple and a burst's two edges look like beats, even for a single node.
        apparent = detector.ripple + (LAG_SYMBOLS + 0.5) / symbols
        beats = square - lagged - from_noise
        seen = (2 * lagged - square) / (1 - 2 * apparent)
        if slots.guard > symbols / 4:
            squares = np.clip(seen, squares, overlap)
            overlap = np.minimum(squares + np.maximum(beats - apparent * squares, 0.0), overlap)
        else:
            doubt = 2 * np.maximum(beats, 0.0) / np.sqrt(symbols)
            squares = np.clip(seen - doubt, squares, overlap)
    dimensions = window * detector.noise_dimensions
    beating = interference_variance(np.sqrt(overlap), squares, symbols)
    return SlotSums(
        sums=sums,
        square_sums=squares,
        interference_variance=np.maximum(beating, 0.0) * detector.correlation_symbols,
        noise_variance=cross_variance(total, noise, symbols)
        + noise_variance(noise, symbols, dimensions),
        noise_mean=noise_mean,
        noise_dimensions=dimensions,
    )


def measure_tones(
    detector: EnergyDetector,
    windows: Samples,
    slots: Slots,
    *,
    level: float,
    noise: float,
    num_tones: int,
) -> SlotSums:
    """Measure tone slots by the energy on the tones. The bins between them show anything else."""
    symbols, noise = slots.symbols, noise / level
    bins = detector.bin_powers(windows) / level
    used = tone_bins(np.arange(num_tones), num_tones, symbols)
    reach = int(0.65 * symbols) if detector.samples_per_symbol > 1 else symbols // 2
    free = np.setdiff1d(np.arange(-reach, reach), used)
    tones, interference = bins[:, used], False
    local = np.full(len(bins), noise)
    if len(free) >= 8:
        between = bins[:, free]
        mean = between.mean(axis=1) * symbols
        # Nodes' dither, or a faint stranger, can make it noisier among the tones than in the quiet.
        among = (free > used[0]) & (free < used[-1])
        near = between[:, among] if among.sum() >= 32 else between
        raised = near.mean(axis=1) * symbols
        local = np.where(raised > noise * (1 + 2.5 / np.sqrt(near.shape[1])), raised, noise)
        allowed = noise * gamma_limit(len(free)) * 3 + 0.02 * tones.sum(axis=1)
        peak = 22 * local / symbols + 1e-4 * tones.sum(axis=1)
        interference = bool(np.any((mean > allowed) | (between.max(axis=1) > peak)))
    powers = tones - local[:, None] / symbols
    sums = powers.sum(axis=1)
    variances = [
        tone_variance(max(total, 0.0), slot_noise, symbols, num_tones)
        for total, slot_noise in zip(sums, local.tolist(), strict=True)
    ]
    return SlotSums(
        sums=sums,
        square_sums=np.square(powers).sum(axis=1),
        interference_variance=np.zeros(len(sums)),
        noise_variance=np.array(variances),
        noise_mean=noise * num_tones / symbols,
        noise_dimensions=num_tones,
        interference=interference,
    )
