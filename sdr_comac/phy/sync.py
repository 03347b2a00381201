"""Coarse synchronisation: the edges of the uplink block in the received power envelope."""

import numpy as np
from numpy.typing import NDArray


def rising_edge(envelope: NDArray[np.floating], noise: float, step: float, hold: int) -> int | None:
    """Return where the power first rises by about `step` above `noise` and stays, or None.

    This is Page's cumulative-sum test, on S[n] = Σ min(u − T, T + noise). The threshold T lies an
    eighth of the step above the noise, so that a faded burst passes it, and up to half where noise
    is strong. The limit keeps a short spike from deciding. The edge is where S is lowest before it
    climbs by `hold` samples' worth.

    >>> rising_edge(np.array([0.0] * 30 + [1.0] * 30), noise=0.01, step=1.0, hold=10)
    30
    """
    threshold = noise + min(step / 2, max(3 * noise, step / 8))
    evidence = np.minimum(envelope - threshold, threshold + noise)
    gain = min(noise + step - threshold, threshold + noise)
    total = np.concatenate([[0.0], np.cumsum(evidence, dtype=np.float64)])
    climbed = total - np.minimum.accumulate(total) > hold * gain
    if not climbed.any():
        return None
    return int(total[: climbed.argmax()].argmin())


def falling_edge(
    envelope: NDArray[np.floating], noise: float, step: float, hold: int
) -> int | None:
    """Return where the power last falls back to the noise, or None."""
    edge = rising_edge(envelope[::-1], noise, step, hold)
    return None if edge is None else len(envelope) - edge
