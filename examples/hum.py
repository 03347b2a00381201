"""An impairment of one's own: `comac run --impairment examples/hum.py:Hum`, in a few seconds."""

import numpy as np

from sdr_comac.kit import Impairment


class Hum(Impairment):
    """A poor power supply, which puts a ripple of 3 % at 100 Hz on each node's amplitude."""

    def __init__(self, site):
        self.depth = 0.03 if (site.role, site.side) == ("node", "transmit") else 0.0
        self.step = 2 * np.pi * 100 / site.sample_rate_hz
        self.phase = site.rng.uniform(0, 2 * np.pi)

    def __call__(self, samples, time):
        angles = self.step * (time + np.arange(len(samples))) + self.phase
        return samples * (1 + self.depth * np.sin(angles))
