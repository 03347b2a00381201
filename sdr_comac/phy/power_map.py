"""From a pre-processed reading to a power, and from a sum of powers back: the paper's g and h."""

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats


def to_power(values: ArrayLike, origin: float, span: float) -> Floats:
    """Return p = max(v − origin, 0) / span, in units of P_max: the paper's g, equation (5).

    The paper takes origin = φ_min and span = φ_max − φ_min.

    >>> to_power([-55, 37.5, 130], origin=-55, span=185)
    array([0. , 0.5, 1. ])
    """
    return np.maximum((np.asarray(values, dtype=np.float64) - origin) / span, 0.0)


def to_total(power_sums: ArrayLike, nodes: ArrayLike, origin: float, span: float) -> Floats:
    """Return Σv = K·origin + span·Σp: the paper's h of (12), for an energy divided by M.

    >>> float(to_total(1.5, nodes=3, origin=-55, span=185))
    112.5
    """
    return np.asarray(np.asarray(nodes) * origin + span * np.asarray(power_sums, dtype=np.float64))
