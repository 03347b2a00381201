"""Dither, for a burst so weak that rounding to the converter's steps would bias its power."""

import numpy as np

from sdr_comac.common.arrays import Samples

DITHER_BELOW_STEPS = 32
"""An amplitude of fewer converter steps is dithered. Empirical."""
IN_BAND_SHARE = 0.35
"""The share of white noise that the fusion center's band filter passes."""
_SMALL_POWER_STEPS = 0.9
"""Where the two formulas of `less_dither` meet."""


def dither(samples: Samples, step: float, rng: np.random.Generator) -> Samples:
    """Round I and Q up or down at random, so that the expected value is the input."""
    parts = samples.view(np.float32) * np.float32(1 / step)
    parts += rng.random(len(parts), dtype=np.float32)
    return np.asarray(np.floor(parts, out=parts) * np.float32(step)).view(np.complex64)


def less_dither(power_steps: float, oversampling: float = 1.0) -> float:
    """Return the power which, with the dither's share in the band added, is the one asked for.

    Below an amplitude a of one step the dither's power is 4a/π − a², and above it about 1/3.
    Dithering at `oversampling` times the rate spreads that power as much wider.
    """
    share = IN_BAND_SHARE / oversampling
    if power_steps >= _SMALL_POWER_STEPS:
        return power_steps - share / 3
    half = share * 2 / np.pi / (1 - share)
    return float((np.sqrt(half**2 + power_steps / (1 - share)) - half) ** 2)
