"""Functions of one's own. Name one in a flowgraph, or as `--function examples/functions.py:rms`."""

import numpy as np

from sdr_comac import Function

# Each node applies `pre` to its reading. The air adds. The fusion center applies `post` to the sum
# and the number of nodes.
rms = Function(pre=lambda x: x**2, post=lambda total, n: np.sqrt(total / n))

# The equivalent level of sound levels in decibels: the mean of their energies.
sound_level = Function(
    pre=lambda level_db: 10 ** (level_db / 10),
    post=lambda total, n: 10 * np.log10(total / n),
)
