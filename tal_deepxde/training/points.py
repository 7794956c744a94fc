"""Random points in the unit box, and the layout of what travels with each point."""

from functools import lru_cache

import numpy as np
from scipy.stats import qmc

# Columns of a point's extras. The user's auxiliary variables follow.
TARGET, WEIGHT, VOLUME, NORMAL, AUXILIARY = 0, 1, 2, slice(3, 5), 5


@lru_cache(maxsize=32)
def _sobol(count: int, dim: int) -> np.ndarray:
    return qmc.Sobol(dim, scramble=False).random_base2((count - 1).bit_length())[:count]


def unit_points(rng: np.random.Generator, count: int, dim: int, sequence: str = "sobol") -> np.ndarray:
    """Independent points, or a Sobol set under a fresh shift."""
    if sequence == "pseudo":
        return rng.random((count, dim))
    points = _sobol(count, dim) + rng.random(dim)
    return points - np.floor(points)


def hats(unit: np.ndarray, count: int) -> np.ndarray:
    """Hat functions that sum to one on [0, 1], as (windows, points). Works on tensors too."""
    centres = np.arange(count, dtype=unit.dtype.name)[:, None]
    distance = abs(unit[None] * (count - 1) - centres)
    return (1 - distance + abs(1 - distance)) / 2
