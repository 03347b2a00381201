"""The paper's signalling: random-phase sequences, equation (6), and the energy detector, (10)."""

import math

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.link.interference import line_power, pulse_energies
from sdr_comac.phy.energy import LAG_SYMBOLS, detector_for
from sdr_comac.phy.square_sum import square_sum
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme import variance
from sdr_comac.scheme.signals import LinkBudget, Received, Statistic

MIN_MOMENT_SYMBOLS = 64
"""In a shorter slot the fourth moment is too noisy, and the worst case is assumed. Empirical."""
OCCUPIED_COUNT = 0.3
"""A slot whose count is above this may hold a node. Empirical."""


class RandomPhase:
    """All nodes share the band, so they beat with each other: the cross term."""

    min_slot_symbols = 8
    nodes_per_slot = 1.0

    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform

    def tone(self, node: int, slot_symbols: int) -> float | None:
        """Return a node's own frequency: it has none."""
        return None

    def noise_dimensions(self, window_symbols: int) -> float:
        """Return how many independent noise values a slot's window takes in."""
        return window_symbols * detector_for(self._waveform).noise_dimensions

    def detect(self, received: Received, counts: bool = False) -> Statistic:
        """Return Σp = ‖y‖²/M − σ² for each slot, and its error. With `counts`, each p is 0 or 1."""
        detector, slots = detector_for(self._waveform), received.slots
        symbols, unit = slots.symbols, received.unit_power * detector.passed
        moments = detector.moments(received.windows)
        noise = received.noise / unit  # σ², with the level as 1
        floor = noise * detector.noise_bandwidth  # what the band filter leaves of it
        noise_mean = floor * slots.window_symbols / symbols
        sums = moments.energy / (unit * symbols) - noise_mean
        total = np.maximum(sums, 0.0)
        # All that follows is for the error. The cross term has the variance ((Σp)² − Σp²)/M, where
        # `overlap` stands for (Σp)², and `squares` for a Σp² that errs on the low side. They start
        # at the worst case: equal powers, in bursts that overlap wholly.
        overlap = total**2
        squares = total**2 / max(received.senders, 1.0)
        # `likely` is the best guess of Σp². One side of normal readings has Σp² = π·(Σp)²/K.
        likely = total if counts else np.minimum(np.pi * squares, overlap)
        if counts:
            # Half a node is added, as a count that came out low would understate its own variance.
            squares = np.where(total > OCCUPIED_COUNT, total + 0.5, total**2)
            overlap = np.where(total > OCCUPIED_COUNT, squares**2, squares)
        elif symbols >= MIN_MOMENT_SYMBOLS and received.senders > 1:
            # The power's fluctuation shows how much the nodes beat, and so what Σp² is.
            lagged, square = (m / (unit**2 * symbols) for m in (moments.lagged, moments.square))
            ripple = detector.ripple + (LAG_SYMBOLS + 0.5) / symbols  # the filter's, and two edges
            beats = square - lagged - floor * (2 * total + noise_mean)
            likely = measured = square_sum(square, lagged, ripple)
            if slots.guard > symbols / 4:  # Bursts overlap only in part.
                squares = np.clip(measured, squares, overlap)
                overlap = np.minimum(squares + np.maximum(beats - ripple * squares, 0.0), overlap)
            else:
                doubt = 2 * np.maximum(beats, 0.0) / np.sqrt(symbols)
                squares = np.clip(measured - doubt, squares, overlap)
        dimensions = self.noise_dimensions(slots.window_symbols)
        cross_term = variance.cross_term_variance(np.sqrt(overlap), squares, symbols)
        sps = self._waveform.samples_per_symbol
        steady = received.windows[:, slots.guard * sps : symbols * sps]
        lines = line_power(detector, received.windows.ravel(), received.noise, symbols)
        foreign = np.maximum(pulse_energies(detector, steady), lines * slots.window_symbols)
        return Statistic(
            values=sums,
            square_sums=squares,
            unbiased_square_sums=likely,
            cross_term_variance=np.maximum(cross_term, 0.0) * detector.correlation_symbols,
            noise_variance=variance.noise_variance(total, noise, symbols, dimensions),
            noise_mean=noise_mean,
            noise_dimensions=dimensions,
            foreign=foreign / (unit * symbols),
        )

    def predict(self, powers: Floats, symbols: int, link: LinkBudget) -> Statistic:
        """Return what `detect` is expected to give for powers of shape (nodes, slots)."""
        sums, squares = powers.sum(axis=0), np.square(powers).sum(axis=0)
        share = overlap_share(symbols, link.jitter_symbols)
        share *= detector_for(self._waveform).correlation_symbols
        dimensions = self.noise_dimensions(symbols + link.guard_symbols)
        return Statistic(
            values=sums,
            square_sums=squares,
            cross_term_variance=share * variance.cross_term_variance(sums, squares, symbols),
            noise_variance=variance.noise_variance(sums, link.noise, symbols, dimensions),
        )


def overlap_share(symbols: float, jitter_symbols: float) -> float:
    """Return the mean share by which two bursts overlap, if their starts are uniform.

    Only that share beats, so untimed radios have a smaller cross term than the paper's.

    >>> [round(overlap_share(100, jitter), 3) for jitter in (0, 100, 10_000)]
    [1.0, 0.667, 0.01]
    """
    ratio = symbols / jitter_symbols if jitter_symbols else math.inf
    return 1 - 1 / (3 * ratio) if ratio >= 1 else ratio - ratio**2 / 3
