"""Channel inversion at the transmitter."""

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats


def invert_channel(powers: ArrayLike, gains: ArrayLike) -> Floats:
    """Return P/|H|², the power to send so that P arrives: the paper's equation (7).

    `gains` are power gains |H|². An energy detector does not need the phase of H undone.

    >>> invert_channel([0.5, 0.5], gains=[1.0, 0.25])
    array([0.5, 2. ])
    """
    return np.asarray(np.divide(powers, gains), dtype=np.float64)
