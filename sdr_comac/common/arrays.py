"""Names for the array types that the package passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Samples: TypeAlias = NDArray[np.complex64]
Floats: TypeAlias = NDArray[np.float64]

Reading: TypeAlias = float | Floats
"""What one node measures in one round: a number, or a vector for a function of vectors."""


def rms(numbers: ArrayLike) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(np.square(numbers))))


Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
