"""Names for the array types that the package passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.complex64]
Floats: TypeAlias = NDArray[np.float64]

Reading: TypeAlias = float | Floats
"""What one node measures in one round: a number, or a vector for `vector_mean`."""
