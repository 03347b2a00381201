"""What converters, mixers and delays do to samples."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.arrays import Floats, Samples

DELAY_REACH = 24
"""Samples on each side of an interpolator's centre. It is flat to 0.45 of the sample rate."""
DELAY_STEPS = 500
"""Delays are rounded to this many steps a sample: 1 ns at 2 MS/s."""
_LAGS = np.arange(-DELAY_REACH, DELAY_REACH + 9)
_SILENCE_SAMPLES = 1024


def quantise(samples: Samples, bits: int) -> Samples:
    """Round I and Q to a converter's steps and clip them at its rails. 0 bits changes nothing.

    >>> quantise(np.array([0.3 + 2j], np.complex64), bits=3)
    array([0.25+0.75j], dtype=complex64)
    """
    if not bits:
        return samples
    steps = np.float32(1 << (bits - 1))
    parts = samples.view(np.float32) * steps
    np.rint(parts, out=parts)
    np.minimum(np.maximum(parts, -steps, out=parts), steps - 1, out=parts)
    parts *= 1 / steps
    return parts.view(np.complex64)


def with_image(samples: Samples, image: complex) -> Samples:
    """Add the mirror image that unequal I and Q branches make."""
    if not image:
        return samples
    mirrored = samples.conj()
    mirrored *= np.complex64(image)
    mirrored += samples
    return mirrored


def delay_taps(delays: ArrayLike) -> Floats:
    """Return a windowed sinc for each delay from 0 to 9 samples, all late by `DELAY_REACH`."""
    return np.array([_sinc(round(delay * DELAY_STEPS)) for delay in np.ravel(delays).tolist()])


@cache
def _sinc(delay_steps: int) -> Floats:
    lags = _LAGS - delay_steps / DELAY_STEPS
    window = np.cos(np.minimum(np.abs(lags) / (DELAY_REACH + 1), 1.0) * (np.pi / 2)) ** 2
    return np.asarray(np.sinc(lags) * window)


def active_spans(samples: Samples) -> Iterator[tuple[int, int]]:
    """Yield the spans between long silences, which are not worth filtering."""
    count = len(samples) // _SILENCE_SAMPLES
    if count < 16 or samples[::_SILENCE_SAMPLES].all():
        yield 0, len(samples)
        return
    chunks = samples[: count * _SILENCE_SAMPLES].view(np.int64).reshape(count, -1)
    active = np.concatenate([[False], chunks.max(axis=1) != chunks.min(axis=1), [True, False]])
    active[1:-2] |= chunks[:, 0] != 0
    for first, last in np.flatnonzero(np.diff(active)).reshape(-1, 2).tolist():
        yield first * _SILENCE_SAMPLES, min(last * _SILENCE_SAMPLES, len(samples))
