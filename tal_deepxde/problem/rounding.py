"""When a variation in some values is only their rounding error."""

import numpy as np
from numpy.typing import DTypeLike


def relative_rounding(dtype: DTypeLike) -> float:
    """The relative variation below which values of this float type count as constant."""
    return 1e-6 if np.dtype(dtype) == np.float32 else 1e-12
