"""Evenly spread points."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.stats import qmc

NO_LAYER = -1.0  # stands for the length of a wall that has no layer
MONOMIALS = (), (0,), (1,), (2,), (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)  # of a quadric, by their axes
_LATTICE_WORK = 2**20  # points that the search for a lattice looks at


def grid(*axes: Any) -> np.ndarray:
    """All combinations of the axes' values, with shape (*lengths, number of axes)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def nearest_inside(inside: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each cell of a grid, the index of the nearest one that is true."""
    return tuple(distance_transform_edt(~inside, return_distances=False, return_indices=True))


@lru_cache(maxsize=32)
def _sobol(count: int, dim: int) -> np.ndarray:
    return qmc.Sobol(dim, scramble=False).random_base2((count - 1).bit_length())[:count]


@lru_cache(maxsize=32)
def _lattice(count: int, dim: int) -> np.ndarray:
    """Korobov's lattice k·(1, g, g², ...)/count mod 1, for the best of some g.

    The figure of merit is the worst error in integrating a smooth periodic function (Sloan and Joe, Lattice Methods
    for Multiple Integration, 1994). SciPy has no lattices.
    """

    def points(g: int) -> np.ndarray:
        return np.outer(np.arange(count), [pow(g, j, count) for j in range(dim)]) % count / count

    def merit(x: np.ndarray) -> float:
        return round(float(np.prod(1 + 2 * np.pi**2 * (x * x - x + 1 / 6), axis=1).mean()), 12)

    coprime = [g for g in range(1, count // 2 + 2) if math.gcd(g, count) == 1]
    tried = max(8, _LATTICE_WORK // count)
    return min(map(points, coprime[:: -(-len(coprime) // tried)]), key=merit)


def unit_points(rng: np.random.Generator, count: int, dim: int, sequence: str = "sobol") -> np.ndarray:
    """Independent points, or a Sobol set or a lattice under a fresh shift."""
    if sequence == "pseudo" or not dim:
        return rng.random((count, dim))
    points = (_lattice if sequence == "lattice" else _sobol)(count, dim) + rng.random(dim)
    return points - np.floor(points)
