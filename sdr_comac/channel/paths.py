"""Each node's path to the fusion center and back, as a channel's settings and its seed make it."""

from functools import partial

import numpy as np

from sdr_comac.channel.draws import Draws
from sdr_comac.channel.impairments.doppler import JakesFading
from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.shadow import Shadowed
from sdr_comac.channel.impairments.trace import TraceFading, read_trace
from sdr_comac.channel.spec import AirSpec

GOLDEN_SHARE = (5**0.5 - 1) / 2
"""Steps of this share of a trace stay far from each other, however many there are."""


class MovingPaths:
    """Makes the paths of a channel that has a `trace` or a `doppler_hz`."""

    def __init__(self, spec: AirSpec, draws: Draws) -> None:
        self._spec, self._draws = spec, draws
        self._trace = read_trace(path) if (path := spec.impairments.trace) else None

    def __call__(self, node: int, second_antenna: bool) -> Fading:
        """Return a node's path. A second antenna shares only the direct ray and the shadows."""
        spec, path = self._spec, self._fading(node, second_antenna)
        if not spec.impairments.has_shadows:
            return path
        rng_of = partial(self._draws.shadow, node)
        return Shadowed(path, spec.impairments.shadow_db, spec.rate_hz, rng_of)

    def _fading(self, node: int, second_antenna: bool) -> Fading:
        spec, draws, trace = self._spec, self._draws, self._trace
        amplitude = draws.path_amplitude(node)
        phase = np.exp(2j * np.pi * draws.path(node, False).random())
        if trace:
            # Nodes beyond the trace's links, and second antennas, play them from other times.
            lap, link = divmod(node, len(trace.amplitudes))
            steps = 2 * lap + 1 if second_antenna else 2 * lap
            share = draws.path(link, False).uniform(size=2)[1] + GOLDEN_SHARE * steps
            rays = amplitude * phase * draws.steady_rays()
            return TraceFading(trace, link, rays, share % 1 * trace.times_s[-1], spec.rate_hz)
        count = len(draws.tap_delays)
        direct = np.pad([amplitude * phase * np.sqrt(draws.direct_share)], (0, count - 1))
        scattered = np.full(count, amplitude * np.sqrt((1 - draws.direct_share) / count))
        doppler = spec.impairments.shift_hz / spec.rate_hz
        return JakesFading(direct, scattered, doppler, draws.path(node, second_antenna))
