"""A burst on the air. Only the parts that are not silent are filtered and stored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdr_comac.channel.draws import RadioId
from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.common.arrays import Samples
from sdr_comac.phy.dsp import add_mixed

_SILENCE_SAMPLES = 1024


class Piece(NamedTuple):
    """Samples of one ray, and the time of the first."""

    ray: int
    start: int
    samples: Samples


class Leakage(NamedTuple):
    """The carrier that a transmitter leaks from `start` to `end`, and its amplitude per ray."""

    start: int
    end: int
    frequency: float
    amplitudes: Sequence[complex]


class Burst(NamedTuple):
    """A burst at the fusion center's carrier, delayed along each ray of its path.

    Attributes:
        path: Fades and adds up a node's rays. None if that has been done, and on the downlink.
    """

    sender: RadioId
    start: int
    end: int
    num_rays: int
    pieces: Sequence[Piece]
    leakage: Leakage | None
    path: Fading | None

    @property
    def size(self) -> int:
        """How many samples the burst would take if its silences were stored too."""
        return self.num_rays * (self.end - self.start)

    def add_ray(self, total: Samples, time: int, ray: int = 0) -> None:
        """Add one ray to samples that begin at `time`."""
        end = time + len(total)
        if leak := self.leakage:
            first, last = max(time, leak.start), min(end, leak.end)
            if first < last:
                span = total[first - time : last - time]
                add_mixed(span, None, leak.frequency, first, leak.amplitudes[ray])
        for own_ray, start, samples in self.pieces:
            first, last = max(time, start), min(end, start + len(samples))
            if own_ray == ray and first < last:
                total[first - time : last - time] += samples[first - start : last - start]

    def faded(self, path: Fading, start: int, end: int) -> tuple[slice, Samples] | None:
        """Return the place within a span of time that the burst fills, and its rays' sum there."""
        first, last = max(start, self.start), min(end, self.end)
        if first >= last:
            return None
        rays = np.zeros((self.num_rays, last - first), np.complex64)
        for ray in range(self.num_rays):
            self.add_ray(rays[ray], first, ray)
        return slice(first - start, last - start), path(rays, first)


def active_spans(samples: Samples) -> list[tuple[int, int]]:
    """Return the spans between long silences."""
    count = len(samples) // _SILENCE_SAMPLES
    if count < 16 or samples[::_SILENCE_SAMPLES].all():
        return [(0, len(samples))]
    chunks = samples[: count * _SILENCE_SAMPLES].view(np.uint32).reshape(count, -1)
    active = np.concatenate([[False], chunks.max(axis=1) > 0, [True, False]])
    edges = np.minimum(np.flatnonzero(np.diff(active)) * _SILENCE_SAMPLES, len(samples)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
