"""Point sets: tensor-product grids, and random or quasi-random points of the unit box."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import distance_transform_edt
from scipy.stats import qmc

# Stands in for the thickness of the boundary layer at a wall that has none.
NO_LAYER = -1.0
# The terms of a quadratic in three variables, each as the axes that it multiplies: 1, x, y, z, x², y², z², xy, xz, yz.
MONOMIALS = (), (0,), (1,), (2,), (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)

# The search for a lattice looks at about this many points, over all its candidates together.
_LATTICE_SEARCH_POINTS = 2**20
# A large lattice is still chosen among about this many candidates.
_MIN_LATTICE_CANDIDATES = 8


def grid(*axes: ArrayLike) -> np.ndarray:
    """Return the tensor-product grid of these coordinate vectors, with shape (*their lengths, number of axes)."""
    coordinates = np.meshgrid(*axes, indexing="ij")
    return np.stack(coordinates, axis=-1)


def nearest_inside(inside: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find, for each cell of a Boolean grid, the nearest cell that is true.

    The result is an index: `values[nearest_inside(inside)]` extends `values` from the true cells to all others.
    """
    indices = distance_transform_edt(~inside, return_distances=False, return_indices=True)
    return tuple(indices)


def unit_points(rng: np.random.Generator, count: int, dim: int, sequence: str = "sobol") -> np.ndarray:
    """Draw points (count, dim), each of which is uniformly distributed in the unit box.

    Args:
        rng: The source of randomness.
        count: The number of points.
        dim: The number of columns, which may be zero.
        sequence: "pseudo" gives independent points. "sobol" and "lattice" give a fixed low-discrepancy set under a
            random shift modulo 1 (a Cranley-Patterson rotation).
    """
    if sequence == "pseudo" or not dim:
        return rng.random((count, dim))
    points = _lattice(count, dim) if sequence == "lattice" else _sobol(count, dim)
    shifted = points + rng.random(dim)
    wrapped: np.ndarray = shifted - np.floor(shifted)
    return wrapped


@lru_cache(maxsize=32)
def _sobol(count: int, dim: int) -> np.ndarray:
    """Return the first points of the Sobol sequence. SciPy warns unless it is asked for a power of two of them."""
    exponent = int(count - 1).bit_length()
    points: np.ndarray = qmc.Sobol(dim, scramble=False).random_base2(exponent)
    return points[:count]


@lru_cache(maxsize=32)
def _lattice(count: int, dim: int) -> np.ndarray:
    """Return the Korobov lattice with the best figure of merit among some generators. SciPy has no lattices."""
    # Generators g and count − g give mirror images of one lattice, so half of them suffice.
    generators = [g for g in range(1, count // 2 + 2) if math.gcd(g, count) == 1]
    affordable = max(_MIN_LATTICE_CANDIDATES, _LATTICE_SEARCH_POINTS // count)
    stride = math.ceil(len(generators) / affordable)
    candidates = (_korobov_lattice(generator, count, dim) for generator in generators[::stride])
    return min(candidates, key=_figure_of_merit)


def _korobov_lattice(generator: int, count: int, dim: int) -> np.ndarray:
    """Return the points k·(1, g, g², ...)/count mod 1 for k = 0, ..., count − 1, where g is the generator."""
    powers = [pow(generator, exponent, count) for exponent in range(dim)]
    return np.outer(np.arange(count), powers) % count / count


def _figure_of_merit(lattice: np.ndarray) -> float:
    """Return 1 + P₂, where P₂ is the lattice rule's worst error in integrating a smooth periodic function.

    It is the mean over the points of Πⱼ (1 + 2π² B₂(xⱼ)), with the Bernoulli polynomial B₂ (Sloan and Joe, Lattice
    Methods for Multiple Integration, 1994). It is rounded, so that rounding errors do not choose among equals.
    """
    bernoulli = lattice * lattice - lattice + 1 / 6
    products = np.prod(1 + 2 * np.pi**2 * bernoulli, axis=1)
    return round(float(products.mean()), 12)
